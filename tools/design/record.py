"""Writes a code file."""

import re
import textwrap

import tomli_w

from sparclink.blocks.sparc.catalogue import Code


def code_text(code: Code) -> str:
    """The keys that are not at their default, with each list of numbers filled into lines."""
    text = tomli_w.dumps({"version": code.version, **code.model_dump(exclude_defaults=True)})
    text = re.sub(r"\[\n +(\d+),\n +([\d.e+-]+),\n    \]", r"[\1, \2]", text)
    return re.sub(r"(?m)(^    [\d.e+-]+,\n)+", lambda numbers: _filled(numbers[0]), text)


def _filled(numbers: str) -> str:
    return textwrap.indent(textwrap.fill(" ".join(numbers.split()), 92), "    ") + "\n"
