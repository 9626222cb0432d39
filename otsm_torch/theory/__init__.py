"""Figures that need no counting of errors: bounds and spectra."""
