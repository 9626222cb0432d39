"""What the receiver knows: from received samples to an Observation."""
