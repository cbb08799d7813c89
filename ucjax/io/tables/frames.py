"""pandas tables as sheets, so that they are read by the same rules as files."""

import math
from typing import Any

from ucjax.io.tables.spreadsheets import Sheet, escaped


def is_frame(value: Any) -> bool:
    """Whether this is a pandas DataFrame or Series. It does not import pandas."""
    return any(kind.__module__.startswith("pandas") for kind in type(value).__mro__)


def sheet_of(frame: Any, title: str) -> Sheet:
    """The sheet of a DataFrame or Series. Its index is a column, unless it only numbers rows."""
    import pandas as pd

    if isinstance(frame, pd.Series):
        frame = frame.to_frame(title)
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()

    def cell(value: Any) -> Any:
        if isinstance(value, pd.Timestamp | pd.Timedelta):
            return value.to_pydatetime() if hasattr(value, "tz") else value.to_pytimedelta()
        value = value.item() if hasattr(value, "item") else value
        if value is None or value is pd.NA or value is pd.NaT:
            return ""
        if isinstance(value, str):
            return escaped(value) if value.startswith(("'", "#")) else value
        return "" if isinstance(value, float) and math.isnan(value) else value

    index = frame.index
    labelled = index.names != [None] or not pd.api.types.is_integer_dtype(index)
    levels = [index.get_level_values(i) for i in range(index.nlevels * labelled)]
    header = [level.name or "" for level in levels] + [str(name) for name in frame.columns]
    columns = [*levels, *(frame.iloc[:, i] for i in range(frame.shape[1]))]
    rows = ([cell(value) for value in row] for row in zip(*columns))
    return Sheet(f"the {title} table", [(0, header), *enumerate(rows, 1)])
