"""What a real radio adds: oscillators, the sampler and other impairments."""
