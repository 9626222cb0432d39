"""The Monte Carlo engine: counts, intervals, the search for an SNR, and workers."""
