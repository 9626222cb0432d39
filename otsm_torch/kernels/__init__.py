"""Numba loops and their autograd wrappers. They know no radio."""
