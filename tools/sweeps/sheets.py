"""CSV files: written so that a spreadsheet runs nothing, and read as spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.settings import read_text

MOST_BYTES = 2**26
MOST_TITLE_LINES = 20
_FORMULA = re.compile(r"\s*[=+\-@']")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
Cell = str | float | None


def sheet_bytes(rows: Sequence[Mapping[str, Cell]]) -> bytes:
    """A header and the rows. Text that a spreadsheet would run gets an apostrophe before it."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(rows[0])
    for row in rows:
        writer.writerow(
            f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
            for cell in row.values()
        )
    return text.getvalue().encode(errors="replace")


@dataclass(frozen=True)
class Row:
    """The cells of a line, by column. A column that the file lacks reads as empty."""

    place: str
    cells: Mapping[str, str]

    def text(self, column: str) -> str:
        return self.cells.get(column, "").removeprefix("'")

    def fault(self, column: str, wanted: str) -> InputError:
        return InputError(f"{self.place}: {column} must be {wanted}, not {self.text(column)!r:.60}")

    def number(self, column: str) -> float:
        """No measure here reaches the thousands, so a comma is a decimal one."""
        try:
            value = float(self.text(column).replace(",", ".").replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.fault(column, "a number")
        return value

    def count(self, column: str) -> int:
        wanted = "a whole number, 0 or more, with no thousands separator"
        if _GROUPED.fullmatch(self.text(column)):
            raise self.fault(column, wanted)
        if not 0 <= (value := self.number(column)) < 2**53 or not value.is_integer():
            raise self.fault(column, wanted)
        return int(value)


def read_sheet(path: Path, required: Sequence[str]) -> list[Row]:
    """The rows under the header, which is the first line that names every `required` column."""
    lines = read_text(path, MOST_BYTES).split("\n")
    start, delimiter = _find_header(path, lines, required)
    csv.field_size_limit(MOST_BYTES)
    reader = csv.reader(
        (f"{line}\n" for line in lines[start:]), delimiter=delimiter, skipinitialspace=True
    )
    rows = []
    try:
        header = _columns(next(reader))
        if twice := [name for name in header if name and header.count(name) > 1]:
            raise InputError(f"{path}: has two columns named {twice[0]}")
        for line in reader:
            place, cells = f"{path}: line {start + reader.line_num}", [c.strip() for c in line]
            if any(cells[len(header) :]):
                raise InputError(f"{place} has {len(cells)} cells, and the header {len(header)}")
            if any(cells):
                rows.append(Row(place, dict(zip(header, cells, strict=False))))
    except csv.Error as error:
        raise InputError(f"{path}: line {start + reader.line_num} is not CSV: {error}") from None
    return rows


def _columns(header: Iterable[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", name.strip().strip('"').lower()) for name in header]


def _find_header(path: Path, lines: list[str], required: Sequence[str]) -> tuple[int, str]:
    missing = list(required)
    for number, line in enumerate(lines[:MOST_TITLE_LINES]):
        for delimiter in ",;\t|":
            names = _columns(line.split(delimiter))
            missing = min(missing, [name for name in required if name not in names], key=len)
            if not missing:
                return number, delimiter
    raise InputError(f"{path}: needs a CSV header with the columns {', '.join(missing)}")
