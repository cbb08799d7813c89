"""A table: a sheet with its header found, its columns named and its numbers understood."""

import dataclasses
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ucjax.io.documents import shown, warn_ignored
from ucjax.io.files import read_bytes, warn
from ucjax.io.tables import headers, numbers, spreadsheets
from ucjax.io.tables.headers import Column, Columns
from ucjax.io.tables.spreadsheets import Row, Sheet
from ucjax.model.errors import InputError

_HEADER_ROWS = 100  # the header must come within so many rows
_WITH_UNIT = re.compile(r"(.*\d) ?(%|[kmg]wh?(?:/\w+)?|h|hrs?|hours|min)")
_UNIT = re.compile(r"(?:(?:[kmg]wh?|h|hrs?|hours|min|k?[$€£]|usd|eur|%|start)(?:\^?[2²])?[/*·]?)*")

# Gives a name and a measure to a header that is not a known column, or None to ignore it.
Extra = Callable[[str], tuple[str, str] | None]


@dataclasses.dataclass(frozen=True)
class Dialect:
    """What the user has said about the files. None means "detect it"."""

    encoding: str | None = None
    decimal: str | None = None


def open_sheet(path: Path, columns: Columns, dialect: Dialect, title: str) -> Sheet:
    """The rows of a CSV file, or a workbook's sheet of this name, or its only sheet."""
    data = read_bytes(path)
    if spreadsheets.is_workbook(path, data):
        sheets = spreadsheets.read_workbook(path, data)
        return next(iter(sheets.values())) if len(sheets) == 1 else find_sheet(path, sheets, title)
    known = headers.lookup(columns)
    return spreadsheets.read_csv(path, data, dialect.encoding, lambda row: _score(row, known))


def find_sheet(path: Path, sheets: dict[str, Sheet], name: str) -> Sheet:
    """The sheet of this name, in any letter case."""
    synonyms = {"units": ("unit", "generators", "fleet"), "demand": ("demands", "load", "loads")}
    for wanted in (name, *synonyms.get(name, ())):
        for title, sheet in sheets.items():
            if headers.key(title) == wanted:
                return sheet
    raise InputError(f"{path}: there is no sheet named {name!r}, only {shown(list(sheets))}")


def _score(row: list[Any], known: dict[str, str]) -> int:
    return len({headers.split(str(cell), known)[0] for cell in row[:2000]} - {None})


class Table:
    """Rows under a header. Cells are fetched by row and by a column's known name."""

    def __init__(
        self, sheet: Sheet, columns: Columns, dialect: Dialect, extra: Extra = lambda _: None
    ) -> None:
        self.source, self.delimiter = sheet.source, sheet.delimiter
        self.columns, self.labels = dict(columns), dict[str, str]()
        self.units: dict[str, str] = {}
        self._index: dict[str, int] = {}
        known = headers.lookup(columns)
        scores = [_score(row, known) for _, row in sheet.rows[:_HEADER_ROWS]]
        if not any(scores):
            # The caller's own columns may be all there is.
            first = sheet.rows[0][1] if sheet.rows else []
            if not first or not all(str(c)[:1].isalpha() and extra(str(c)) for c in first):
                known_names = ", ".join(columns)
                raise InputError(
                    f"{self.source}: found no header row. Known columns: {known_names}"
                )
        top = scores.index(max(scores))
        header = [str(cell) for cell in sheet.rows[top][1]]
        self.rows = [row for row in sheet.rows[top + 1 :] if not _is_remark(row[1], header)]
        for position, text in enumerate(header):
            self._name_column(position, text, known, extra)
        self._take_units_row()
        for row in self.rows:
            self._check_width(row, header)
        self.decimal = dialect.decimal or self._evident_mark()

    def _name_column(self, position: int, text: str, known: dict[str, str], extra: Extra) -> None:
        name, unit = headers.split(text, known)
        if name is None and text.strip() and (found := extra(text)):
            name = found[0]
            self.columns[name] = Column(found[1])
        if name is None:
            if text.strip():
                warn_ignored(self.source, "column", text.strip(), self.columns)
            elif any(
                str(cell).strip() for _, row in self.rows for cell in row[position : position + 1]
            ):
                warn(f"{self.source}: ignored column {position + 1}, which has no header")
        elif name in self._index:
            raise InputError(
                f"{self.source}: columns {self.labels[name]!r} and {text!r} both mean {name}. "
                "Remove one"
            )
        else:
            self._index[name], self.labels[name], self.units[name] = position, text.strip(), unit

    def _take_units_row(self) -> None:
        """A row such as ",MW,MW,h" under the header gives units of measure, not data."""
        numeric = [name for name in self._index if self.columns[name].measure != "text"]
        cells = {name: str(self.cell(row, name)) for row in self.rows[:1] for name in numeric}
        units = {name: text.lower().replace(" ", "").strip("()[]-") for name, text in cells.items()}
        if any(units.values()) and all(_UNIT.fullmatch(unit) for unit in units.values()):
            self.units.update({name: unit for name, unit in units.items() if unit})
            del self.rows[0]

    def _check_width(self, row: Row, header: list[str]) -> None:
        cells = row[1]
        if any(str(cell).strip() for cell in cells[len(header) :]):
            cause = "Is there an unquoted comma in a number or a name?"
        elif self.delimiter and len(cells) <= max(self._index.values()):
            cause = "Is the row cut off? An empty cell needs its delimiter"
        else:
            return
        raise InputError(
            f"{self.place(row)}: {len(cells)} cells under {len(header)} headers. {cause}"
        )

    def __contains__(self, column: str) -> bool:
        return column in self._index

    def require(self, *columns: str) -> None:
        """Refuse a table that lacks one of these columns, or has no rows."""
        for column in columns:
            if column not in self:
                found = ", ".join(self.labels.values())
                raise InputError(f"{self.source}: there is no {column} column; found {found}")
        if not self.rows:
            raise InputError(f"{self.source}: there are no rows under the header")

    def place(self, row: Row, column: str | None = None) -> str:
        """Where a row or cell is, for a message."""
        return f"{self.source}, row {row[0]}" + (
            f", column {self.labels[column]!r}" if column else ""
        )

    def cell(self, row: Row, column: str) -> Any:
        """A raw cell; "" if it is blank or the table has no such column."""
        position = self._index.get(column, len(row[1]))
        value = row[1][position] if position < len(row[1]) else ""
        return value if str(value).strip() else ""

    def number(self, row: Row, column: str) -> float | None:
        """A cell's value in MW, hours or money, or None if it is blank."""
        cell = self.cell(row, column)
        if cell == "":
            return None
        measure, place = self.columns[column].measure, self.place(row, column)
        if measure == "flag" and (flag := numbers.truth(str(cell))) is not None:
            return flag
        text, unit = self._split(cell)
        unit = unit or self.units[column]
        value = (
            float(cell)
            if isinstance(cell, int | float)
            else numbers.parse(text, self._mark(text, place))
        )
        if value is None:
            hint = ": a formula with no saved value" if text.startswith("=") else ""
            raise InputError(f"{place}: {shown(cell)} is not a number{hint}")
        if measure == "reserve" and unit == "%":
            return value * self.needed(row, "demand") / 100
        scale = headers.factor(measure, unit, place)
        return value if scale == 1 else float(f"{value * scale:.14g}")

    def warn_blanks(self, column: str, rows: list[Row]) -> None:
        """Say where a column that is there leaves a value to its default."""
        blank = [row for row in rows if self.cell(row, column) == ""]
        if blank and column in self:
            more = f" (and {len(blank) - 1} more)" if blank[1:] else ""
            warn(f"{self.place(blank[0], column)}: the cell is empty{more}, so the default is used")

    def needed(self, row: Row, column: str) -> float:
        """A cell's value, which must be there."""
        value = self.number(row, column)
        if value is None:
            raise InputError(
                f"{self.place(row, column)}: the cell is empty. Are the series of unequal length?"
            )
        return value

    @staticmethod
    def _split(cell: Any) -> tuple[str, str]:
        text = numbers.tidy(str(cell)[:200])
        match = _WITH_UNIT.fullmatch(text)
        return (match[1], match[2]) if match else (text, "")

    def _texts(self) -> dict[str, list[tuple[Row, str]]]:
        """The numbers that are written as text, by column."""
        numeric = [name for name in self._index if self.columns[name].measure != "text"]
        return {
            name: [
                (row, self._split(c)[0])
                for row in self.rows
                if isinstance(c := self.cell(row, name), str)
            ]
            for name in numeric
        }

    def _evident_mark(self) -> str | None:
        """The decimal mark that the table's own numbers show, if they do."""
        texts, seen = self._texts(), dict[str, str]()
        for name, cells in texts.items():
            for row, text in cells:
                if (mark := numbers.telling_mark(text)) and mark not in seen:
                    seen[mark] = f"{text} in row {row[0]}, column {self.labels[name]!r}"
        if len(seen) > 1:
            raise InputError(
                f"{self.source}: mixes decimal points ({seen['.']}) and commas ({seen[',']})"
            )
        doubtful = [
            text for cells in texts.values() for _, text in cells if numbers.is_ambiguous(text)
        ]
        if seen or not doubtful:
            return next(iter(seen), None)
        if self.delimiter == "," and all("." in text for text in doubtful):
            return "."
        marks = {numbers.mark_by_size(text for _, text in cells) for cells in texts.values()} - {
            None
        }
        if len(marks) != 1:
            return None
        mark = str(marks.pop())
        warn(
            f"{self.source}: read {doubtful[0]} as {numbers.parse(doubtful[0], mark):g}, "
            "by the size of its neighbours"
        )
        return mark

    def _mark(self, text: str, place: str) -> str:
        if self.decimal is None and numbers.is_ambiguous(text):
            low, high = sorted(numbers.parse(text, mark) or 0 for mark in ".,")
            raise InputError(
                f"{place}: {text} may be {low:g} or {high:g}. "
                "Say which with --decimal point or --decimal comma"
            )
        return self.decimal or "."


def _is_remark(cells: list[Any], header: list[str]) -> bool:
    """A comment line, or the header again, as where two exports were joined."""
    texts = [str(cell).strip() for cell in cells]
    comment = texts[0].startswith("#") and not any(re.search(r"\d", text) for text in texts[1:])
    return comment or texts == [text.strip() for text in header]
