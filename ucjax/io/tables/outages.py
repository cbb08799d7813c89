"""The outages table: a row for each time that a unit is out of service or derated."""

import datetime
import math
import re

import numpy as np

from ucjax.io.assembly import number_of, numbered
from ucjax.io.documents import shown
from ucjax.io.files import warn
from ucjax.io.records import Case, Unit
from ucjax.io.tables import headers, stamps
from ucjax.io.tables.columns import OUTAGE_COLUMNS
from ucjax.io.tables.periods import Timeline
from ucjax.io.tables.rows import without_comments
from ucjax.io.tables.spreadsheets import Row, Sheet, unescaped
from ucjax.io.tables.table import Dialect, Table
from ucjax.model.errors import InputError


def apply(case: Case, sheet: Sheet, dialect: Dialect, timeline: Timeline) -> None:
    """Take the outages into the units' availability and maximum."""
    table = Table(sheet, OUTAGE_COLUMNS, dialect)
    if not table.rows:
        return
    table.require("unit", "from", "to")
    if headers.key(table.labels.get("derate", "")) == "mw":
        warn(f"{table.source}: MW is read as the capacity lost. For what is left, use remaining")
    units = numbered([unit.name for unit in case.units])
    for row in without_comments(table, table.rows):
        name = unescaped(table.cell(row, "unit"))
        unit = case.units[number_of(name, units, "thermal unit", table.place(row, "unit"))]
        first, after = (_edge(table, row, column, timeline) for column in ("from", "to"))
        if after <= first:
            raise InputError(f"{table.place(row)}: the outage ends before it begins")
        during = (np.arange(case.periods) >= first) & (np.arange(case.periods) < after)
        if during.any():
            _take_out(table, row, unit, during)
        else:
            warn(f"{table.place(row)}: the outage lies outside the horizon")


def _take_out(table: Table, row: Row, unit: Unit, during: np.ndarray) -> None:
    values, lost, left = unit.values, table.number(row, "derate"), table.number(row, "remaining")
    if lost is not None and left is not None:
        raise InputError(f"{table.place(row)}: give the MW lost or the MW remaining, not both")
    if not 0 <= (lost or left or 0) <= np.max(values["p_max"]):
        raise InputError(
            f"{table.place(row)}: {lost or left:g} MW is not between 0 and the unit's maximum"
        )
    if lost is not None:
        values["p_max"] = np.maximum(values["p_max"] - lost * during, 0)
    elif left is not None:
        values["p_max"] = np.where(during, np.minimum(values["p_max"], left), values["p_max"])
    out = during & ((lost is None and left is None) | (values["p_max"] < values.get("p_min", 0)))
    for t in np.flatnonzero(out & (np.asarray(values.get("must_run", 0)) == 1)).tolist():
        raise InputError(
            f"{table.place(row)}: {shown(unit.name)} is both out of service and must-run "
            f"in period {t + 1}"
        )
    if lost is None and left is None:
        values["available"] = values.get("available", 1.0) * ~during


def _edge(table: Table, row: Row, column: str, timeline: Timeline) -> float:
    """The first period of an outage, or the first after it, counted from 0.

    A period's number or a date includes that period or day. A time of day is the very moment.
    """
    cell, ends, place = table.cell(row, column), column == "to", table.place(row, column)
    if cell == "":
        return math.inf if ends else -math.inf
    if (count := stamps.count(cell)) is not None and count < 19e6 and count % 1 == 0:
        return count - timeline.first_number + ends
    clock, start = stamps.clock(cell), timeline.start
    moment = None if clock is not None else _moment(cell, timeline)
    if clock is None and moment is None:
        raise InputError(f"{place}: {shown(cell)} is neither a period's number nor a time")
    if start is None:
        raise InputError(f"{place}: the demand table has no dates, so give periods by number")
    if moment is None:
        if len(timeline.rows) * timeline.minutes > stamps.DAY:
            raise InputError(
                f"{place}: the horizon has several days, so {shown(cell)} needs a date"
            )
        minutes = (clock or 0) - 60 * start.hour - start.minute
    else:
        if (moment.tzinfo is None) != (start.tzinfo is None):
            moment = moment.replace(tzinfo=start.tzinfo)
        minutes = stamps.minutes_of(moment) - stamps.minutes_of(start)
        minutes += stamps.DAY * (ends and isinstance(cell, str) and ":" not in cell)
    periods = minutes / timeline.minutes
    return math.ceil(periods - 1e-6) if ends else math.floor(periods + 1e-6)


def _moment(cell: object, timeline: Timeline) -> datetime.datetime | None:
    """A date such as 02/03/2030 is read as the demand table's are, or else as the nearer one."""
    usual, other = (stamps.stamp(cell, first != timeline.day_first) for first in (False, True))
    if not (usual and other and timeline.start and re.match(r"\s*\d{1,2}[-/]", str(cell))):
        return usual or other
    middle = stamps.minutes_of(timeline.start) + len(timeline.rows) * timeline.minutes / 2
    reach = len(timeline.rows) * timeline.minutes / 2 + stamps.DAY
    within = [x for x in (usual, other) if abs(stamps.minutes_of(x) - middle) <= reach]
    return [*within, usual][0]
