"""From bits to time samples and back: constellations, transforms, windows, waveforms."""
