"""The example that `ucjax init` writes: a small invented fleet and one day."""

import math
from pathlib import Path

from ucjax.io.cases import TABLE_FILES, table_folder
from ucjax.io.tables import spreadsheets
from ucjax.model.errors import InputError

_UNITS = """\
name,p_max,p_min,cost_quadratic,cost_linear,cost_fixed,min_up,min_down,hot_start_cost,\
cold_start_cost,cold_start_hours,shutdown_cost,ramp_up,ramp_down,must_run,initial_status,initial_power
Nuclear,400,320,0,8,600,24,24,20000,30000,24,0,40,40,1,200,380
Coal,300,110,0.004,22,700,8,6,3500,7000,6,400,90,90,0,12,150
Combined cycle,250,90,0.006,31,450,4,3,1200,2200,4,150,140,140,0,-5,0
Gas turbine 1,90,20,0.02,48,180,1,1,150,250,2,0,90,90,0,-10,0
Gas turbine 2,90,20,0.02,51,160,1,1,150,250,2,0,90,90,0,-10,0
"""


def write(folder: Path) -> None:
    """Write units.csv and demand.csv. Files that are already there are never touched."""
    for name in TABLE_FILES:
        if (folder / name).exists():
            raise InputError(f"{folder / name}: it already exists. Choose another folder")
    units, demand = table_folder(folder)
    header, *rows = (line.split(",") for line in _UNITS.splitlines())
    spreadsheets.write_csv(
        units, [header, *([name, *map(float, values)] for name, *values in rows)]
    )
    day: list[list[object]] = [["period", "demand", "reserve", "renewable_max:Solar"]]
    for hour in range(24):
        load = 10 * round(
            76 - 20 * math.cos((hour - 4) * math.pi / 12) - 5 * math.cos((hour - 2) * math.pi / 6)
        )
        sun = round(max(0, 160 * math.sin((hour - 6) * math.pi / 12)))
        day.append([hour + 1, load, load // 10, sun])
    spreadsheets.write_csv(demand, day)
