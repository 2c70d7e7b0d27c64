"""Counting what a block refuses of its input from outside."""

import logging
from collections import Counter
from functools import cached_property
from typing import Any

from sparclink.blocks import Block

log = logging.getLogger("sparclink")


class BadInput(Counter[str]):
    """What was wrong with the input, by heading. The first of each is announced."""

    def note(self, heading: str, address: str, count: int = 1) -> None:
        if heading not in self:
            log.warning("Bad input at %s (%s); counting it, and going on.", address, heading)
        self[heading] += count


class CountsBadInput(Block):
    """A block that takes input from outside. It reports what it refused as `bad_input`."""

    @cached_property
    def _bad_input(self) -> BadInput:
        return BadInput()

    def report(self) -> dict[str, Any]:
        return {"bad_input": dict(self._bad_input)} if self._bad_input else {}
