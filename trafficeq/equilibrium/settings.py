"""The settings of a run, checked once."""

from dataclasses import dataclass
from numbers import Real

from trafficeq.equilibrium.elastic import CURVES
from trafficeq.errors import InputError, check_choice, check_number
from trafficeq.paths.oracle import ORACLES

METHODS = ("pairwise", "fw", "cfw", "bfw", "msa")
_STEEPEST = -5.0  # beyond measured elasticities; the ceiling is then 148 times the trips


@dataclass(frozen=True)
class Settings:
    """How a run is made, as saved with its result. See `assign` for the meanings."""

    method: str = "pairwise"
    gap: float = 1e-6
    eps: float | None = None
    oracle: str = "bounds"
    delay: str = "bpr"
    elasticity: float = 0.0
    demand_curve: str = "exponential"
    unreachable: str = "raise"
    max_iterations: int = 1000
    time_limit: float | None = None
    threads: int | None = None
    system_optimum: bool = False  # drivers are made to weigh marginal times

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        check_choice("oracle", self.oracle, ORACLES)
        check_choice("demand_curve", self.demand_curve, CURVES)
        check_choice("unreachable", self.unreachable, ("raise", "skip"))
        check_number("gap", self.gap)
        check_number("max_iterations", self.max_iterations, least=1, whole=True)
        if self.eps is not None:
            check_number("eps", self.eps)
        if self.time_limit is not None:
            check_number("time_limit", self.time_limit)
        if self.threads is not None:
            check_number("threads", self.threads, least=1, whole=True)
        if not (isinstance(self.elasticity, Real) and _STEEPEST <= self.elasticity <= 0):
            raise InputError(
                f"elasticity must lie between {_STEEPEST:g} and 0, since trips fall as their "
                f"cost rises, not {self.elasticity!r}."
            )
        for option, value in vars(self).items():
            if hasattr(value, "item"):  # a NumPy scalar, which JSON would refuse
                object.__setattr__(self, option, value.item())
