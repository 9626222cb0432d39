"""Between the antennas: path samplers, the doubly selective channel, phase noise and noise."""
