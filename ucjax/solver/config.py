"""The solver's settings."""

import dataclasses
import math
import numbers

from jax.sharding import Mesh

from ucjax.brkga.engine import Shares
from ucjax.model.errors import InputError

DECODERS = ("priced", "paper")
LOAD_ORDERS = ("printed", "swapped")


@dataclasses.dataclass(frozen=True, kw_only=True)
class Config:
    """Settings that shape the compiled program. Hashable: pass it as a static argument.

    A setting left at None scales with the problem; docs/command.md gives the rules.
    """

    restarts: int = 2
    decoder: str = "priced"
    population: int | None = None
    generations: int | None = None
    elite_share: float = 0.2
    mutant_share: float | None = None
    crossover_bias: float = 0.7
    dual_iterations: int | None = None
    # The next five belong to the paper's decoder.
    chi: float = 0.4
    up_penalty: float = 1.0
    down_penalty: float = 1.0
    load_order: str = "printed"
    redispatch: bool = False  # replace its dispatch by the optimal one
    mesh: Mesh | None = None  # restarts are sharded over all of its devices

    def __post_init__(self) -> None:
        for name, choices in (("decoder", DECODERS), ("load_order", LOAD_ORDERS)):
            if getattr(self, name) not in choices:
                self._refuse(name, " or ".join(choices))
        counts = {"restarts": 1, "population": 2, "generations": 1, "dual_iterations": 1}
        for name, low in counts.items():
            value = getattr(self, name)
            if value is None and name != "restarts":
                continue
            if not isinstance(value, numbers.Integral) or not low <= int(value) <= 10**7:
                self._refuse(name, f"a whole number from {low} to 10,000,000")
        for name in ("elite_share", "mutant_share", "crossover_bias", "chi"):
            if getattr(self, name) is not None and not 0 <= getattr(self, name) <= 1:
                self._refuse(name, "between 0 and 1")
        for name in ("up_penalty", "down_penalty"):
            if not 0 <= getattr(self, name) < math.inf:
                self._refuse(name, "zero or more")
        if not 0 < self.elite_share < 1:
            self._refuse("elite_share", "above 0 and below 1")
        if self.elite_share + (self.mutant_share or 0) > 1:
            self._refuse("mutant_share", f"at most 1 - elite_share = {1 - self.elite_share:g}")

    def _refuse(self, name: str, rule: str) -> None:
        raise InputError(f"{name} must be {rule}, not {getattr(self, name)!r}")

    def _chosen(self, **defaults: float) -> "Config":
        unset = {name: value for name, value in defaults.items() if getattr(self, name) is None}
        return dataclasses.replace(self, **unset)  # type: ignore[arg-type]


def plain(config: Config, genes: int) -> Config:
    """Fill unset fields with the paper's settings."""
    mutant_share = min(0.2, 1 - config.elite_share)
    return config._chosen(population=2 * genes, generations=10 * genes, mutant_share=mutant_share)


def scaled(config: Config, periods: int, units: int, brief: bool = False) -> Config:
    """Fill unset fields for a problem of this size. A `brief` search is one of many."""
    cells = periods * units
    iterations = max(min(12 * units, 3_000_000 // cells), min(2 * units // 5, 400), 250)
    config = config._chosen(dual_iterations=iterations)
    if config.decoder == "paper":
        return plain(config, units)
    # Few units leave little to search, and with many the prices have decided nearly everything.
    generations = max(min(cells // 3, 1_300_000 // cells), min(units // 7, 140), 72)
    generations //= 3 if brief else 1
    mutant_share = min(0.4, 1 - config.elite_share)
    return config._chosen(population=20, generations=generations, mutant_share=mutant_share)


def shares(config: Config) -> Shares:
    """The make-up of a generation, for a filled configuration."""
    assert config.population is not None and config.mutant_share is not None
    elite = min(max(round(config.elite_share * config.population), 1), config.population - 1)
    # The priced decoder's mutants are its local search, which needs at least one.
    mutants = max(round(config.mutant_share * config.population), config.decoder == "priced")
    mutants = min(int(mutants), config.population - elite)
    return Shares(config.population, elite, mutants, config.crossover_bias)
