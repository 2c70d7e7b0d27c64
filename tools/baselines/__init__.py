"""The codes and decoders that ours are compared against."""

from pathlib import Path


def reference_files() -> dict[str, list[Path]]:
    """The bundled tables of their measured error rates. `nr` has every rate in Gaussian noise."""
    paths = sorted(Path(__file__).parent.glob("references/*.csv"))
    gaussian = [path for path in paths if "rayleigh" not in path.stem]
    return {path.stem: [path] for path in paths} | {"nr": gaussian}
