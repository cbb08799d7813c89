"""Where a problem's data came from, so that a message can name the place."""

import dataclasses
from collections.abc import Mapping, Sequence

import numpy as np

from ucjax.model.errors import InputError
from ucjax.model.problem import Problem

MAX_MAGNITUDE = 1e12


@dataclasses.dataclass(frozen=True)
class Places:
    """Places and fields in the words of a case's files."""

    units: Sequence[str]
    periods: Sequence[str]
    labels: Mapping[str, str] = dataclasses.field(default_factory=dict)  # by field
    source: str = "the problem"
    others: Mapping[tuple[str, str], str] = dataclasses.field(default_factory=dict)  # by kind, name

    @classmethod
    def of(cls, problem: Problem) -> "Places":
        """The places of a problem that came from no file."""
        periods = [f"period {t + 1}" for t in range(problem.periods)]
        return cls([f"unit {name!r}" for name in problem.unit_names], periods)

    def label(self, field: str) -> str:
        """What the file calls a field."""
        return self.labels.get(field, field)

    def each(self, kind: str, names: Sequence[str]) -> list[str]:
        """The places of stores, lines or the like."""
        return [self.others.get((kind, name), f"{self.source}, {kind} {name!r}") for name in names]


def refuse(
    wrong: np.ndarray,
    values: np.ndarray,
    places: Sequence[str],
    label: str,
    cause: str,
    by_period: bool = True,
) -> None:
    """Raise at the first wrong value. The last axis has the `places`, and periods come before."""
    for index in np.argwhere(wrong):
        when = f" in period {index[-2] + 1}" if by_period and len(index) > 1 else ""
        value = np.broadcast_to(values, wrong.shape)[tuple(index)]
        raise InputError(f"{places[index[-1]]}: {label} is {value:g}{when}, {cause}")


def check_numbers(
    values: np.ndarray,
    places: Sequence[str],
    label: str,
    *,
    signed: bool = False,
    limit: bool = False,
    by_period: bool = True,
    why: str = "",
) -> None:
    """Refuse NaN, a negative value unless `signed`, and a huge one unless it is a `limit`."""
    values = np.asarray(values, float)
    faults = {
        "which is not a number": np.isnan(values),
        f"beyond the limit of {MAX_MAGNITUDE:g}": (np.abs(values) > MAX_MAGNITUDE) & (not limit),
        f"but must not be negative{why}": (values < 0) & (not signed),
    }
    for cause, wrong in faults.items():
        refuse(wrong, values, places, label, cause, by_period)
