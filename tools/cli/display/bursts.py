"""What `rx` says about bursts: a line for each, their counts, and why none was decoded."""

import logging
import sys
from collections.abc import Mapping
from typing import Any

from rich.console import RenderableType

from sparclink.blocks import Failure, InputError
from sparclink.blocks.radio.reports import burst_log
from sparclink.flowgraphs import Result

from .watch import display


class Report:
    """The radio's share of the output of `rx`. `radio` holds its options."""

    def __init__(self, radio: Mapping[str, Any], quiet: bool, as_json: bool) -> None:
        self._lines = _BurstLines(as_json)
        self._watch = bool(radio.get("monitor"))
        if not quiet and (as_json or not self._watch):
            burst_log.setLevel(logging.INFO)
            burst_log.addHandler(self._lines)

    def progress(self, result: Result) -> RenderableType:
        """What a terminal shows, four times a second, above the progress bar."""
        if self._watch:
            return display(result["receiver"].get("monitor"), describe(result))
        return describe(result)

    def totals(self, result: Result) -> dict[str, Any]:
        """The keys for --json."""
        receiver = {key: value for key, value in result["receiver"].items() if key != "monitor"}
        return {"bursts": counts(result), "receiver": receiver, "reports": self._lines.kept}


class _BurstLines(logging.Handler):
    """Prints each burst's line, or keeps its figures for the JSON."""

    def __init__(self, keep: bool) -> None:
        super().__init__()
        self._keep = keep
        self.kept: list[dict[str, Any]] = []

    def emit(self, record: logging.LogRecord) -> None:
        if self._keep:
            self.kept.append(vars(record)["burst"])
        else:
            print(record.getMessage(), file=sys.stderr)  # which the progress display redirects


def counts(result: Result) -> dict[str, int]:
    verdicts = result["log"]
    receiver = result["receiver"]
    return {
        "ok": verdicts.get("ok", 0),
        "failed": verdicts.get("failed", 0),
        "missing": receiver.get("missing", 0),
        "dropped": result.blocks["receiver"].dropped + receiver.get("skipped", 0),
        "cut_short": receiver.get("cut_short", 0),
        "foreign": sum(receiver.get("strangers", {}).values()),
    }


def describe(result: Result) -> str:
    """The start of the progress line and of the summary."""
    words = {"dropped": "dropped for want of time", "cut_short": "cut short"}
    parts = [f"{n:,} {words.get(what, what)}" for what, n in counts(result).items() if n]
    if parts:
        return f"bursts: {', '.join(parts)}"
    samples = result["receiver"].get("samples")
    return f"no burst in {samples:,} samples" if samples else ""


def explain(result: Result) -> None:
    """Where nothing arrived, fail with the likely cause."""
    if advice := result["receiver"].get("advice"):
        raise (InputError if result["receiver"]["strangers"] else Failure)(advice) from None
    if not result["deframer"].get("good"):
        raise Failure(
            "bursts were found, but none could be decoded; set their SNR beside what the code "
            "needs (`sparclink codes`), and check the gain for clipping"
        ) from None
