"""From an Observation to LLRs: the classical detectors."""
