"""The demand table: one row for each period."""

import re

from ucjax.io.tables import headers, periods
from ucjax.io.tables.columns import DEMAND_COLUMNS
from ucjax.io.tables.spreadsheets import Sheet, unescaped
from ucjax.io.tables.table import Dialect, Extra, Table
from ucjax.model.errors import InputError

_RENEWABLE = re.compile(r"\s*renewable[ _]?(min|max)\s*(?::(.+)|\(MW\))?\s*", re.I | re.DOTALL)
_WORDS = "wind", "solar", "pv", "hydro", "renewable", "renewables", "windonshore", "windoffshore"
_SOURCES = {
    word + suffix: word
    for word in (*_WORDS, "onshorewind", "offshorewind", "solarpv")
    for suffix in ("", "forecast", "power", "generation", "available")
}


def open_table(sheet: Sheet, dialect: Dialect) -> Table:
    """The table, without its row of totals."""
    table = Table(sheet, DEMAND_COLUMNS, dialect, _renewable_column)
    table.require("demand")
    table.drop_totals()
    return table


def _renewable_column(header: str) -> Extra | None:
    if match := _RENEWABLE.fullmatch(unescaped(header)):
        return Extra(f"{match[1].lower()}:{unescaped(match[2] or 'renewable')}", "power")
    name, unit = headers.split(header, _SOURCES)
    return Extra(f"max:{name}", "power", unit) if name else None


class Reader:
    """The table's columns, in order of time."""

    def __init__(self, table: Table) -> None:
        self.table, self.timeline = table, periods.timeline(table, table.rows)

    def column(self, name: str) -> list[float]:
        """A column's values; zeros if the table lacks it."""
        table = self.table
        return [table.needed(row, name) if name in table else 0.0 for row in self.timeline.rows]

    def renewables(self) -> dict[str, tuple[list[float], list[float]]]:
        """Each source's minimum and maximum."""
        names = dict.fromkeys(name.partition(":")[2] for name in self.table.labels if ":" in name)
        self.table.require(*(f"max:{name}" for name in names))
        return {name: (self.column(f"min:{name}"), self.column(f"max:{name}")) for name in names}

    def allows_surplus(self) -> bool:
        """Whether output may exceed demand."""
        values = {self.table.number(row, "allow_surplus") for row in self.timeline.rows} - {None}
        if len(values) > 1 or not values <= {0, 1}:
            raise InputError(f"{self.table.source}: allow_surplus must be all 0 or all 1")
        return values == {1}
