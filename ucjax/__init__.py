"""Unit commitment in JAX: a verified schedule with a proven gap.

These names, `ucjax.exact` and `ucjax.report` are the public surface. All else may change.
"""

from ucjax.io.cases import load
from ucjax.model.errors import InputError, InputWarning
from ucjax.model.problem import Problem
from ucjax.model.verify import verify
from ucjax.solver.config import Config
from ucjax.solver.loop import init, step
from ucjax.solver.pure import Result, solve

__all__ = [
    "Config",
    "InputError",
    "InputWarning",
    "Problem",
    "Result",
    "init",
    "load",
    "solve",
    "step",
    "verify",
]
