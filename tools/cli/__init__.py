"""The commands, and their options."""

from .main import main

__all__ = ["main"]
