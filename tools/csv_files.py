"""CSV files: written so that a spreadsheet runs nothing, and read as spreadsheets save them."""

import csv
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from unicodedata import normalize

from sparclink.blocks.core.errors import InputError
from sparclink.blocks.core.numbers import parse_number, unit_in_name
from sparclink.blocks.core.settings import read_text

MAX_BYTES = 2**26
MAX_TITLE_LINES = 200
MAX_NAME_LENGTH = 100
_FORMULA = re.compile(r"\s*[=+\-@']")
_GROUPED = re.compile(r"[1-9]\d{0,2}[.,]\d{3}")
_TOTAL = re.compile(r"((grand |sub)?totals?|sums?|mean|average)\W*", re.IGNORECASE)
_NUMBER = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
Cell = str | float | None
Required = Sequence[Sequence[str]]
"""Groups of columns. A header must have one of each group."""


def csv_bytes(rows: Sequence[Mapping[str, Cell]]) -> bytes:
    """A header and the rows. Text that a spreadsheet would run gets an apostrophe before it."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    header = list({column: None for row in rows for column in row})
    writer.writerow(map(_quoted, _distinct(header)))
    writer.writerows([_quoted(row.get(column)) for column in header] for row in rows)
    return text.getvalue().encode(errors="replace")


def _distinct(columns: Iterable[str]) -> Iterator[str]:
    """Names on one line, of which no two read as the same, as `N` and `n` would."""
    taken = set()
    for column in columns:
        name = " ".join(column.split())
        while column_name(name) in taken:
            name += "_"
        taken.add(column_name(name))
        yield name


def _quoted(cell: Cell) -> Cell:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def column_name(name: str) -> str:
    """One spelling for all that people write, such as `snr_db` for `SNR dB` and `SNR [dB]`."""
    return re.sub(r"[\s\-()\[\]]+", "_", cleaned(name).strip("#\"'\ufeff )]").lower())


def cleaned(cell: str) -> str:
    """Text without what spreadsheets and keyboards add to it."""
    return normalize("NFC", cell).replace("\xa0", " ").strip()


@dataclass(frozen=True)
class Row:
    """The cells of a line, by column. A column that the file lacks reads as empty."""

    place: str
    cells: Mapping[str, str]

    @classmethod
    def of(cls, place: str, cells: Mapping[str, Cell]) -> "Row":
        """The row that these cells would be, once written and read."""
        known = {column: cell for column, cell in cells.items() if cell is not None}
        return cls(place, {column_name(key): str(_quoted(cell)) for key, cell in known.items()})

    def text(self, column: str) -> str:
        return self.cells.get(column, "").removeprefix("'")

    def has_total_label(self) -> bool:
        """Whether it has a label such as `Total`."""
        return any(map(_TOTAL.fullmatch, self.cells.values()))

    def fault(self, column: str, wanted: str) -> InputError:
        return InputError(f"{self.place}: {column} must be {wanted}, not {self.text(column)!r:.60}")

    def number(self, column: str) -> float:
        """No measure here reaches the thousands, so a comma is a decimal one."""
        text = self.text(column).replace(",", ".").replace("\N{MINUS SIGN}", "-")
        try:
            value = parse_number(text, unit_in_name(column))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.fault(column, "a number")
        return float(value)

    def optional(self, column: str) -> float | None:
        return self.number(column) if self.text(column) else None

    def count(self, column: str) -> int:
        wanted = "a whole number, 0 or more, with no thousands separator"
        if _GROUPED.fullmatch(self.text(column)):
            raise self.fault(column, wanted)
        if not 0 <= (value := self.number(column)) < 2**53 or not value.is_integer():
            raise self.fault(column, wanted)
        return int(value)


def read_csv(path: Path, required: Required, aliases: Mapping[str, str] | None = None) -> list[Row]:
    """The rows under the header, which is the first line that has the `required` columns.

    A later such line begins another table, as where files were joined. A row of units under a
    header is passed over, and so are rules and comments. `aliases` has a regular expression for
    the other names of a column.
    """
    lines = read_text(path, MAX_BYTES).split("\n")
    start, delimiter = _find_header(path, lines, required, aliases or {})
    csv.field_size_limit(MAX_BYTES)
    reader = csv.reader(
        (f"{line}\n" for line in lines[start:]), delimiter=delimiter, skipinitialspace=True
    )
    rows = []
    header: list[str] = []
    header_line = 0
    try:
        for line in reader:
            place = f"{path}: line {start + reader.line_num}"
            cells = [cleaned(cell) for cell in line]
            has_numbers = any(map(_NUMBER.match, cells))
            if not _missing(names := _names(cells, aliases or {}), required):
                header = _checked_header(path, names)
                header_line = reader.line_num
            elif not has_numbers and (reader.line_num == header_line + 1 or _is_remark(cells)):
                continue
            elif any(cells[len(header) :]):
                raise InputError(f"{place} has {len(cells)} cells, and the header {len(header)}")
            else:
                rows.append(
                    Row(place, dict(zip_longest(header, cells[: len(header)], fillvalue="")))
                )
    except csv.Error as error:
        raise InputError(f"{path}: line {start + reader.line_num} is not CSV: {error}") from None
    return rows


def _names(cells: Iterable[str], aliases: Mapping[str, str]) -> list[str]:
    names = [column_name(cell) if len(cell) <= MAX_NAME_LENGTH else "" for cell in cells]
    for column, pattern in aliases.items():
        if column not in names:
            names = [column if re.fullmatch(pattern, name) else name for name in names]
    return names


def _missing(names: Sequence[str], required: Required) -> list[str]:
    return [" or ".join(group) for group in required if not any(each in names for each in group)]


def _checked_header(path: Path, names: list[str]) -> list[str]:
    if twice := [name for name in names if name and names.count(name) > 1]:
        raise InputError(f"{path}: has two columns named {twice[0]}")
    return names


def _is_remark(cells: Sequence[str]) -> bool:
    """Whether the line is empty, a rule or a comment."""
    text = "".join(cells)
    return text.startswith("#") or not text.strip("-=:+")


def _find_header(
    path: Path, lines: list[str], required: Required, aliases: Mapping[str, str]
) -> tuple[int, str]:
    missing = _missing([], required)
    for number, line in enumerate(lines[:MAX_TITLE_LINES]):
        for delimiter in ",;\t|":
            names = _names(line.split(delimiter), aliases)
            missing = min(missing, _missing(names, required), key=len)
            if not missing:
                return number, delimiter
    raise InputError(f"{path}: needs a CSV header with the columns {', and '.join(missing)}")
