"""The blocks that a graph file can name."""

import importlib
import importlib.util
import re
import sys
from pathlib import Path
from types import ModuleType

from sparclink.blocks import Block, CodedBlock, InputError
from sparclink.blocks.core.randomness import RandomBlock
from sparclink.blocks.core.table import unknown


def type_name(kind: type) -> str:
    """`SerSink` is `ser_sink`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", kind.__name__).strip("_").lower()


def bundled_blocks() -> dict[str, type[Block]]:
    """Every block that `sparclink.blocks` and `sparclink.flowgraphs` export."""
    packages = map(importlib.import_module, ("sparclink.blocks", "sparclink.flowgraphs"))
    exports = [getattr(package, name) for package in packages for name in package.__all__]
    kinds = [
        each for each in exports if _is_block(each) and each not in (Block, CodedBlock, RandomBlock)
    ]
    return {type_name(kind): kind for kind in sorted(kinds, key=type_name)}


def find(name: str, folder: Path, allow_python: bool) -> type[Block]:
    """A bundled block, or a user's: `file.py:Class` in `folder`, or `module:Class`."""
    source, colon, attribute = name.strip().rpartition(":")
    if not colon:
        known = bundled_blocks()
        for each, kind in known.items():
            if attribute.lower() in (each, kind.__name__.lower()):
                return kind
        raise InputError(f"{unknown('type', name, known)}, or file.py:Class")
    if not allow_python:
        raise InputError(
            f"{name} is Python, and would be run; if you trust it, give --allow-python"
        )
    try:
        file = (folder / source).resolve()
        names = vars(
            _import_file(file) if file.suffix == ".py" else importlib.import_module(source)
        )
    except Exception as error:
        raise InputError(f"{source} cannot be loaded: {type(error).__name__}: {error}") from None
    theirs: dict[str, type[Block]] = {key: each for key, each in names.items() if _is_block(each)}
    if attribute not in theirs:
        raise InputError(f"{source}: {unknown('block', attribute, theirs)}")
    return theirs[attribute]


def _import_file(file: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(f"sparclink_user_{file.stem}", file)
    assert spec and spec.loader
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _is_block(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, Block)
