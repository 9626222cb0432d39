"""Between the antennas: path models, propagation and noise."""
