"""The codes and decoders that ours are compared against."""

from pathlib import Path

REFERENCES = Path(__file__).parent / "references"
"""Their measured error rates, a CSV file for each curve."""


def reference_names() -> list[str]:
    return sorted(path.stem for path in REFERENCES.glob("*.csv"))
