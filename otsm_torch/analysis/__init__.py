"""Measuring a link: its spectrum, its bounds and its BER."""
