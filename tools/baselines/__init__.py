"""The codes and decoders that ours are compared against."""

from pathlib import Path


def reference_files() -> dict[str, Path]:
    """The bundled tables of their measured error rates, by name."""
    return {path.stem: path for path in sorted(Path(__file__).parent.glob("references/*.csv"))}
