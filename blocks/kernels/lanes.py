"""The widths of vectors, apart from the compiler so that they can be known without numba."""

LANES = 16
"""The floats in a vector. It is part of the code format, so it is the same on every processor."""

WIDE = 2 * LANES
"""The 16-bit values in a vector."""
