"""The units table: one row for each thermal unit."""

import math
import re

from ucjax.io.documents import shown
from ucjax.io.files import warn
from ucjax.io.records import Points, Unit, check_hours
from ucjax.io.starts import hot_and_cold
from ucjax.io.tables import measures, numbers
from ucjax.io.tables.columns import UNIT_COLUMNS, UNSUPPORTED
from ucjax.io.tables.headers import Column
from ucjax.io.tables.spreadsheets import Row, Sheet, unescaped
from ucjax.io.tables.table import Dialect, Table
from ucjax.model.errors import InputError
from ucjax.model.problem import UNIT_FIELDS

COLUMNS = {**UNIT_COLUMNS, **{name: Column("other") for name in UNSUPPORTED}}
_FUEL = "cost_quadratic", "cost_linear", "cost_fixed"
_STARTS = "hot_start_cost", "cold_start_cost", "cold_start_hours"
_SHARES = {
    "p_min_pu": "p_min",
    "ramp_limit_up": "ramp_up",
    "ramp_limit_down": "ramp_down",
    "ramp_limit_start_up": "startup_limit",
    "ramp_limit_shut_down": "shutdown_limit",
}
_BEFORE = "up_time_before", "down_time_before"
_CLASHES = (
    *_SHARES.items(),
    ("initial_status", "initial_on"),
    *((first, second) for first in ("initial_status", "initial_hours") for second in _BEFORE),
    ("initial_status", "initial_hours"),
    *((letter, field) for letter in "abc" for field in _FUEL),
)
# The columns that `convert` always writes, in their order.
_WRITTEN = ["name", "p_max", "p_min", *_FUEL]


def open_table(sheet: Sheet, dialect: Dialect) -> Table:
    """The table, with its columns checked."""
    table = Table(sheet, COLUMNS, dialect)
    table.require("p_max")
    for first, second in _CLASHES:
        if first in table and second in table:
            names = f"{table.labels[first]!r} and {table.labels[second]!r}"
            raise InputError(f"{table.source}: columns {names} overlap. Remove one")
    return table


class Reader:
    """Turns the table's rows into units."""

    def __init__(self, table: Table, cold_start: str) -> None:
        self.table, self.cold_start = table, cold_start
        self.rows = self._without_total(self._without_comments(table.rows))
        self.names = self._names()
        self.rows = [row for row in self.rows if self._is_active(row)]
        self.columns = {field: field for field in UNIT_FIELDS} | self._bare_letters()
        self.status_is_flag = self._status_is_flag()

    @property
    def labels(self) -> dict[str, str]:
        """What the table calls each field."""
        columns = [*self.columns.items(), *((field, name) for name, field in _SHARES.items())]
        labels = self.table.labels
        found = {field: labels[name] for field, name in columns if name in labels}
        ramps = dict.fromkeys(("ramp_up", "ramp_down"), labels["ramp"]) if "ramp" in labels else {}
        return {**ramps, **found, "curve_power": "cost_curve", "curve_cost": "cost_curve"}

    def units(self) -> list[Unit]:
        """Every unit, with a warning for what is left to a default or looks unintended."""
        table = self.table
        without_curve = [row for row in self.rows if table.cell(row, "cost_curve") == ""]
        for field in _FUEL:
            table.warn_blanks(self.columns[field], without_curve)
        for name in ("p_min", "min_up", "min_down", "initial_status", "initial_power"):
            table.warn_blanks(name, self.rows)
        units = [self._unit(row) for row in self.rows]
        _warn_of_ramps(units)
        return units

    def _without_comments(self, rows: list[Row]) -> list[Row]:
        """`# Old coal` is commented out, and `#1` is a name."""
        marked = [row for row in rows if re.match(r"\s*#(?!\d)", str(row[1][0]))]
        # Release f7b297e wrote such names unescaped, in tables that have these columns.
        labels = list(self.table.labels.values())
        converted = labels[:6] == _WRITTEN and "initial_hours" in labels
        for row in marked:
            fate = "is read as a unit; to leave it out, delete it" if converted else "is skipped"
            warn(f"{self.table.place(row)}: {shown(row[1][0])} begins with # and {fate}")
        return rows if converted else [row for row in rows if row not in marked]

    def _without_total(self, rows: list[Row]) -> list[Row]:
        def size(row: Row) -> float:
            return self.table.number(row, "p_max") or 0

        for row in rows[-1:] + rows[:1] if rows[1:] else ():
            named = any(self.table.cell(row, name) != "" for name in self.table.of_measure("name"))
            priced = any(self.table.cell(row, name) != "" for name in (*_FUEL, "b", "cost_curve"))
            if self.table.is_total(row) or not (named or priced):
                others = [other for other in rows if other is not row]
                whole = sum(map(size, others))
                complete = "initial_hours" in self.table and self.table.cell(row, "initial_hours")
                if math.isclose(whole, size(row) or whole, rel_tol=1e-3) and not complete:
                    warn(f"{self.table.place(row)}: ignored the row of totals")
                    return others
        return rows

    def _names(self) -> dict[int, str]:
        """The names by row number: from the first column that tells all units apart."""
        table = self.table
        columns = {
            column: [unescaped(table.cell(row, column)) for row in self.rows]
            for column in sorted(table.of_measure("name"), key=lambda c: table.labels[c] != "name")
        }
        found = list(columns.values())
        if found[1:]:
            found.append([" ".join(parts) for parts in zip(*found)])
        unique = [names for names in found if len(set(names) - {""}) == len(names)]
        # Words make better names than the numbers of an index.
        unique.sort(key=lambda names: all(name.isdecimal() for name in names))
        numbered = [f"G{i + 1}" for i in range(len(self.rows))]
        return {row[0]: name for row, name in zip(self.rows, [*unique, *found, numbered][0])}

    def _is_active(self, row: Row) -> bool:
        if self.table.number(row, "active") == 0:
            warn(f"{self.table.place(row, 'active')}: the unit is not active, so it is left out")
            return False
        return True

    def _bare_letters(self) -> dict[str, str]:
        """Decide whether `a` or `c` is the quadratic term. Half the literature has it each way."""
        table = self.table
        if not any(letter in table for letter in "abc"):
            return {}
        table.require(*"abc")

        def could_be_quadratic(letter: str) -> bool:
            # At full output a real unit's quadratic term is at most a few times its linear one.
            return all(
                abs(table.number(row, letter) or 0) * table.needed(row, "p_max")
                <= 5 * abs(table.number(row, "b") or 0)
                for row in self.rows
            )

        fits = [letter for letter in "ac" if measures.is_squared(table.units[letter])]
        fits = fits or [letter for letter in "ac" if could_be_quadratic(letter)]
        if len(fits) != 1 and any(
            table.number(row, "a") != table.number(row, "c") for row in self.rows
        ):
            raise InputError(
                f"{table.source}: the data does not tell whether column a or c is the quadratic "
                f"term. Name the columns {', '.join(_FUEL)}"
            )
        letters = "cba" if fits == ["c"] else "abc"
        for field, letter in zip(_FUEL, letters):
            table.columns[letter] = COLUMNS[field]
        warn(
            f"{table.source}: read columns a, b, c as {letters[0]}*P^2 + b*P + {letters[2]}, "
            f"so {letters[0]} is the quadratic term"
        )
        return dict(zip(_FUEL, letters))

    def _status_is_flag(self) -> bool:
        """Whether initial_status says on or off, rather than signed hours."""
        table = self.table
        cells = {unescaped(table.cell(row, "initial_status")) for row in self.rows} - {""}
        if not cells or any(numbers.truth(cell) is None for cell in cells):
            return False
        flag = cells != {"1"}
        reading = "on or off since long ago" if flag else "hours, so each unit started an hour ago"
        warn(
            f"{table.source}: read {table.labels['initial_status']!r} as {reading}. "
            "Use initial_on and initial_hours to be exact"
        )
        return flag

    def _unit(self, row: Row) -> Unit:
        table, name = self.table, self.names[row[0]]
        place = f"{table.place(row)} ({shown(name)})"
        self._refuse_unsupported(row)
        size = table.needed(row, "p_max")
        found = {field: table.number(row, column) for field, column in self.columns.items()}
        values = {field: value for field, value in found.items() if value is not None}
        for column, field in (*_SHARES.items(), ("p_max_pu", "p_max")):
            if (share := table.number(row, column)) is not None:
                values[field] = share * size if math.isfinite(share) else share
        if (ramp := table.number(row, "ramp")) is not None:
            values = {"ramp_up": ramp, "ramp_down": ramp, **values}
        curve = self._points(row, "cost_curve")
        if not curve and not any(field in values for field in _FUEL):
            raise InputError(
                f"{place}: the unit has no cost. Give {', '.join(_FUEL)} or cost_curve"
            )
        if vom := table.number(row, "vom"):
            values["cost_linear"] = values.get("cost_linear", 0) + vom
        self._initial_state(row, place, values)
        unit = Unit(name, place, values, curve, self._starts(row, place, values.get("min_down", 1)))
        if table.number(row, "committable") == 0:
            values.update(must_run=1, initial_on=1, cost_fixed=0)
        return unit

    def _refuse_unsupported(self, row: Row) -> None:
        for column, (what, harmless) in UNSUPPORTED.items():
            value = self.table.number(row, column)
            if value is not None and value != harmless and not math.isinf(value):
                raise InputError(
                    f"{self.table.place(row, column)}: ucjax cannot honour {what}. "
                    "To solve without it, remove the column"
                )

    def _initial_state(self, row: Row, place: str, values: dict[str, float]) -> None:
        table = self.table
        up, down = (table.number(row, column) for column in _BEFORE)
        if self.status_is_flag:
            values["initial_on"] = numbers.truth(unescaped(table.cell(row, "initial_status"))) or 0
        elif (status := table.number(row, "initial_status")) is not None:
            if status == 0:
                raise InputError(
                    f"{place}: initial_status is 0. Give hours on as a positive number, "
                    "or hours off as a negative one"
                )
            values.update(initial_on=float(status > 0), initial_hours=abs(status))
        elif up or down:
            values.update(initial_on=float(bool(up)), initial_hours=up or down or 0)
        elif up is None and "committable" in table and "initial_on" not in values:
            values.update(initial_on=1, initial_hours=1)  # PyPSA's default, which exports omit
        if values.get("initial_power", 0) > 0:
            values.setdefault("initial_on", 1.0)
        elif values.get("initial_on") and "initial_power" not in values and "ramp_up" in values:
            warn(
                f"{table.source}: running units have ramp limits but no initial_power, "
                "so they begin at their minimum"
            )

    def _starts(self, row: Row, place: str, min_down: float) -> Points:
        hot, cold, hours = (self.table.number(row, column) for column in _STARTS)
        listed = self._points(row, "start_costs_by_lag")
        if hot is None or cold is None:
            only = cold if hot is None else hot
            if only is None:
                return listed
            starts = [(min_down, only)]
        else:
            if hours is None:
                raise InputError(f"{place}: hot and cold start costs need cold_start_hours")
            check_hours(hours, f"{place}: {self.table.labels['cold_start_hours']}")
            starts = hot_and_cold(min_down, hot, cold, hours, self.cold_start)
        if listed:
            raise InputError(
                f"{place}: give start_costs_by_lag or hot and cold start costs, not both"
            )
        return starts

    def _points(self, row: Row, column: str) -> Points:
        """Read "100:2500 | 200:4800"."""
        text = str(self.table.cell(row, column))
        if not text or numbers.is_missing(text):
            return []
        place = self.table.place(row, column)
        measures.scale(COLUMNS[column].measure, self.table.units[column], place)
        try:
            pairs = [pair.replace(",", ".").split(":") for pair in re.split(r"[|;]", text)]
            return [(float(x), float(y)) for x, y in pairs]
        except ValueError:
            raise InputError(
                f"{place}: {shown(text)} is not a list like 100:2500 | 200:4800"
            ) from None


def _warn_of_ramps(units: list[Unit]) -> None:
    """Name the first unit whose ramp or start limit will not act as its author may expect."""
    frozen, capped = [], []
    for unit in units:
        low, high = unit.values.get("p_min", 0), unit.values["p_max"]
        up, down = (unit.values.get(field, math.inf) for field in ("ramp_up", "ramp_down"))
        start = unit.values.get("startup_limit", math.inf)
        if min(up, down) == 0 and high > low:
            frozen.append(
                f"{unit.place}: a ramp limit of 0 holds the output where it is. "
                "If it means no limit, as in MATPOWER, leave the cell empty"
            )
        elif start < math.inf and min(start, high) > low + up + 1e-6:
            capped.append(
                f"{unit.place}: the start limit is {start:g} MW, but minimum plus ramp caps a "
                f"start at {low + up:g} MW. There is no ramp_at_switch to turn that off"
            )
    for messages in (frozen, capped):
        if messages:
            warn(messages[0] + (f" (also {len(messages) - 1} more)" if messages[1:] else ""))
