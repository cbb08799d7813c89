"""Unit commitment as a MILP on HiGHS: the tests' oracle, a benchmark peer and the last resort."""

from ucjax.exact.lp import dispatch
from ucjax.exact.milp import solve

__all__ = ["dispatch", "solve"]
