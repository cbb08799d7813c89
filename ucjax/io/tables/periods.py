"""The period column: it must count hours, one at a time."""

import datetime
import math
import re
import warnings
from collections.abc import Iterator
from typing import Any

from dateutil import parser

from ucjax.io.documents import shown
from ucjax.io.tables import headers, numbers
from ucjax.io.tables.spreadsheets import Row
from ucjax.io.tables.table import Table
from ucjax.model.errors import InputError

_COUNT = re.compile(r"(?:h|t|p|he|hour|period)?[ _]?(\d+(?:[.,]\d+)?(?:e\+?\d+)?) ?h?")
_CLOCK = re.compile(r"(\d{1,2}):(\d\d)(?::\d\d)? ?([ap]m)?(?: ?- ?\d{1,2}:\d\d.*)?")
_EPOCH = datetime.datetime(2000, 1, 1)
_HOURLY = ("", "h", "hr", "hrs", "hour", "hours", "1h", "60min")
_OTHER_STEP = re.compile(r"min|day|week|sec|\dh|half|quarter|^s$")


def in_order(table: Table, rows: list[Row]) -> list[Row]:
    """The rows in order of time. Any step other than one hour is refused."""
    column = next((name for name in ("period", "date") if name in table), None)
    if column is None:
        return rows
    unit = table.units[column]
    if unit not in _HOURLY and _OTHER_STEP.search(unit):
        raise InputError(
            f"{table.source}: column {table.labels[column]!r} is not in hours. Resample to hours"
        )
    readings = list(_readings(table, rows, column))
    for hours in readings:
        if _first_bad_step(hours) is None:
            return rows
    for hours in readings:
        if _first_bad_step(sorted(hours)) is None:
            return [row for _, row in sorted(zip(hours, rows), key=lambda pair: pair[0])]
    # The reading that goes furthest is the one that the author meant.
    hours = max(readings, key=lambda hours: _first_bad_step(hours) or 0)
    i = _first_bad_step(hours) or 0
    before, after = (shown(str(table.cell(row, column))) for row in rows[i - 1 : i + 1])
    raise InputError(
        f"{table.place(rows[i], column)}: "
        f"the step from {before} to {after} is {hours[i] - hours[i - 1]:.4g} h, "
        "but periods must be consecutive hours. Resample to hours, "
        "or give UTC offsets across a clock change"
    )


def _first_bad_step(hours: list[float]) -> int | None:
    steps = zip(hours, hours[1:])
    return next((i for i, (a, b) in enumerate(steps, 1) if not abs(b - a - 1) < 0.01), None)


def _readings(table: Table, rows: list[Row], column: str) -> Iterator[list[float]]:
    """The rows' times in hours, under each way in which the column can be read."""
    cells = [table.cell(row, column) for row in rows]
    counts = [_count(cell) for cell in cells]
    if None not in counts:
        hours = [count or 0.0 for count in counts]
        days = column == "date" or headers.key(table.labels[column]) in ("datetime", "timestamp")
        if days or min(hours) > 20_000:
            # Excel counts days, and Unix counts seconds.
            yield [24 * day for day in hours]
            yield [second / 3600 for second in hours]
        if column != "date":
            yield hours
            if max(hours) <= 24:
                yield _unwrapped(hours)
        return
    failed, read = None, False
    for day_first in (False, True):
        stamps = [_stamp(cell, day_first) for cell in cells]
        if None in stamps:
            failed = stamps.index(None)
        else:
            read = True
            yield [stamp or 0.0 for stamp in stamps]
    if not read and failed is not None:
        place = table.place(rows[failed], column)
        raise InputError(f"{place}: {shown(cells[failed])} is not an hour's number or a time")


def _unwrapped(hours: list[float]) -> list[float]:
    """Hours of the day, counted on past midnight."""
    counted = hours[:1]
    for before, after in zip(hours, hours[1:]):
        counted.append(counted[-1] + (after - before) % 24)
    return counted


def _count(cell: Any) -> float | None:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds() / 3600
    text = numbers.tidy(str(cell)[:100])
    if match := _CLOCK.fullmatch(text):
        hour = int(match[1]) % 12 + 12 * (match[3] == "pm") if match[3] else int(match[1])
        return hour + int(match[2]) / 60
    if re.fullmatch(r"\d{1,3},\d{3}|[1-9]\d{0,2}\.\d{3}", text) and not text.endswith("000"):
        return float(re.sub(r"\D", "", text))
    if match := _COUNT.fullmatch(text):
        value = float(match[1].replace(",", "."))
        return value if math.isfinite(value) else None
    return None


def _stamp(cell: Any, day_first: bool) -> float | None:
    text = str(cell)[:100]
    midnight = bool(re.search(r"[ T]24:00", text))
    try:
        if not isinstance(cell, datetime.datetime):
            with warnings.catch_warnings(action="ignore"):
                cell = parser.parse(
                    re.sub(r"([ T])24:00", r"\g<1>00:00", text), dayfirst=day_first, default=_EPOCH
                )
        offset = cell.utcoffset() or datetime.timedelta()
        return float(
            (cell.replace(tzinfo=None) - _EPOCH - offset).total_seconds() / 3600 + 24 * midnight
        )
    except (ValueError, ArithmeticError):
        return None
