"""From bits to symbols and back: constellations and index modulation."""
