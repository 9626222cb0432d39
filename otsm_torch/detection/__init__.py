"""What a receiver may know, and the classical detectors."""
