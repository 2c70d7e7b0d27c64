"""Heavy libraries, imported when they are used."""

import importlib
from typing import Any

from .errors import InputError


def require(module: str, extra: str) -> Any:
    """A module from one of the package's extras, or a message that says how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"this needs {module.partition('.')[0]}: in a checkout, run pip install '.[{extra}]'"
        ) from None
