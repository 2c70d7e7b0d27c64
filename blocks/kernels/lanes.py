"""The width of a vector, apart from the compiler so that it can be known without numba."""

LANES = 16
"""The floats in a vector. It is part of the code format, so it is the same on every processor."""
