"""Column headers: the names we know, their synonyms, and the units of measure they may carry."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from ucjax.model.errors import InputError


class Column(NamedTuple):
    """What a column measures, and what else it may be called."""

    measure: str
    synonyms: str = ""


Columns = Mapping[str, Column]

UNIT_COLUMNS: Columns = {
    "name": Column(
        "text", "unit generator gen id plant unitname unitid genid genuid generatorname"
    ),
    "p_max": Column(
        "power",
        "maxoutput pnom capacity maxpower maximumoutput max maximum pgmax poweroutputmaximum "
        "maxcapacity",
    ),
    "p_min": Column(
        "power",
        "minoutput minpower minimumoutput min minimum pgmin poweroutputminimum minstablelevel",
    ),
    "p_min_pu": Column("share"),
    "cost_quadratic": Column("money", "quadratic quadraticcost marginalcostquadratic c2"),
    "cost_linear": Column("money", "linear linearcost marginalcost variablecost cost c1"),
    "cost_fixed": Column("money", "fixed fixedcost noloadcost noload standbycost constant c0"),
    "a": Column("money"),
    "b": Column("money"),
    "c": Column("money"),
    "cost_curve": Column("text", "piecewiseproduction"),
    "min_up": Column("hours", "tminup minuptime minimumuptime timeupminimum uptime mut tup ton ut"),
    "min_down": Column(
        "hours", "tmindown mindowntime minimumdowntime timedownminimum downtime mdt tdown toff dt"
    ),
    "hot_start_cost": Column("money", "startcost startupcost hotstart hotcost hotstartupcost hsc"),
    "cold_start_cost": Column("money", "coldstart coldcost coldstartupcost csc"),
    "cold_start_hours": Column(
        "hours", "coldstarttime coldhours coldstarth coldstarthrs tcold cshr csh"
    ),
    "start_costs_by_lag": Column("text"),
    "shutdown_cost": Column("money", "stopcost"),
    "ramp": Column("ramp", "ramprate ramplimit"),
    "ramp_up": Column("ramp", "rampuplimit rampuprate ru"),
    "ramp_down": Column("ramp", "rampdownlimit rampdownrate rd"),
    "startup_limit": Column("power", "rampstartuplimit startlimit startupramp"),
    "shutdown_limit": Column("power", "rampshutdownlimit stoplimit shutdownramp"),
    "must_run": Column("flag"),
    "initial_status": Column("hours", "status initialstate initstatus inistate initstate"),
    "initial_on": Column("flag", "unitont0"),
    "initial_hours": Column("hours"),
    "initial_power": Column("power", "initialoutput poweroutputt0 p0 pinit"),
}
PERIOD_COLUMNS: Columns = {
    "period": Column(
        "text",
        "hour hours hr h t time timestamp datetime snapshot timeperiod hourending interval step",
    ),
    "date": Column("text", "day"),
}
DEMAND_COLUMNS: Columns = {
    **PERIOD_COLUMNS,
    "demand": Column("power", "load systemload totalload loaddemand totaldemand pload pset"),
    "reserve": Column("reserve", "reserves spinningreserve reserverequirement"),
    "allow_surplus": Column("flag"),
}

_POWER = {"mw": 1.0, "mwh": 1.0, "mwe": 1.0, "kw": 1e-3, "kwh": 1e-3, "gw": 1e3, "gwh": 1e3}
_FACTORS = {
    "power": _POWER,
    "reserve": _POWER,
    "hours": {
        **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 1.0),
        "min": 1 / 60,
        "minutes": 1 / 60,
        "days": 24.0,
    },
    "ramp": {**_POWER, "mw/h": 1.0, "mw/hr": 1.0, "mw/hour": 1.0, "mw/min": 60.0},
    "share": {"pu": 1.0, "p.u.": 1.0, "%": 0.01},
}
# A cost per some other quantity, or in thousands or cents, cannot be taken at face value.
_ODD_MONEY = re.compile(r"kw|gw|btu|gj|min|day|^[km](?![a-z]*r\b)|1000|000|cent|^ct?/|¢|%")
_BRACKETED = re.compile(r"(.*?)[(\[](.*)[)\]]\W*", re.DOTALL)
_SUFFIXED = re.compile(r"(.+?)[ _,/]+(?:in )?((?:[kmg]wh?|hrs?|hours|h|%|[$€£]|usd|eur)(?:/\S+)?)")


def key(text: str) -> str:
    """A name without case, accents, spaces or punctuation."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", text[:200]).lower())


def lookup(columns: Columns) -> dict[str, str]:
    """Each column's name, by every key that means it."""
    return {key(word): name for name, c in columns.items() for word in (name, *c.synonyms.split())}


def split(header: str, known: Mapping[str, str]) -> tuple[str | None, str]:
    """The known column that a header names, if any, and the unit of measure written in it."""
    text = unicodedata.normalize("NFKC", header[:200]).strip().lower()
    for pattern in (_BRACKETED, _SUFFIXED):
        match = pattern.fullmatch(text)
        # In "cold start hours" the last word belongs to the name.
        if match and key(match[1]) in known and not (key(match[2]) and key(text) in known):
            return known[key(match[1])], match[2].replace(" ", "")
    return known.get(key(text)), "%" if text.endswith("%") else ""


def factor(measure: str, unit: str, place: str) -> float:
    """What turns values in `unit` into MW, hours or money."""
    if (
        not unit
        or measure in ("text", "flag")
        or (measure == "money" and not _ODD_MONEY.search(unit))
    ):
        return 1.0
    if unit not in _FACTORS.get(measure, {}):
        known = ", ".join(_FACTORS.get(measure, ["one currency, with MW and hours"]))
        raise InputError(f"{place}: cannot convert from {unit!r}. Give the values in {known}")
    return _FACTORS[measure][unit]
