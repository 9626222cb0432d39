"""Whole pieces of work, one a file. Each has settings, does its work, and returns its results."""
