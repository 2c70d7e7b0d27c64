"""Reading settings. The code is in `core.settings`; this is its public import path."""

from .core.settings import bundled, check, describe, locate, read_text, read_toml
from .core.table import Table, unknown

__all__ = ["Table", "bundled", "check", "describe", "locate", "read_text", "read_toml", "unknown"]
