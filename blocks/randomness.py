"""Keyed random numbers. The code is in `core.randomness`; this is its public import path."""

from .core.randomness import generator

__all__ = ["generator"]
