"""`assign`: the entry point of the equilibrium solver."""

from collections.abc import Callable, Mapping
from typing import Any

from trafficeq.arrays import give_back_memory
from trafficeq.equilibrium.classes import Demand, as_classes, warn_if_overridden
from trafficeq.equilibrium.loop import Row, solve
from trafficeq.equilibrium.problem import Problem
from trafficeq.equilibrium.progress import ProgressLine
from trafficeq.equilibrium.report import make_result
from trafficeq.equilibrium.result import Result, check_result
from trafficeq.equilibrium.settings import Logit, Settings
from trafficeq.errors import ConvergenceWarning, InputError, advice, keyword, warn
from trafficeq.network import Network
from trafficeq.threads import Workers
from trafficeq.utility import UtilityLike


def assign(
    net: Network,
    demand: Demand,
    *,
    utility: UtilityLike | None = None,
    parameters: Mapping[str, float] | None = None,
    value_of_time: Any = None,
    choice: Logit | None = None,
    method: str = Settings.method,
    gap: float = Settings.gap,
    eps: float | None = None,
    oracle: str = Settings.oracle,
    delay: str = Settings.delay,
    elasticity: float | str = Settings.elasticity,
    demand_curve: str = Settings.demand_curve,
    start: Result | None = None,
    unreachable: str = Settings.unreachable,
    max_iterations: int = Settings.max_iterations,
    time_limit: float | None = None,
    threads: int | None = None,
    callback: Callable[[Row], object] | None = None,
    progress: bool | None = None,
) -> Result:
    """Find the flows at which no driver can lower their cost by changing route.

    Parameters
    ----------
    net
        The road network.
    demand
        A table of `origin`, `destination` and `trips`, or a list of `UserClass`.
    utility
        The cost of a path. It is a formula of `time` and link columns, such as
        ``"time + 3*toll + 0.5*toll**2"``, or a function whose arguments are so named. It may also
        name columns of the demand, such as a deadline for each pair. The default is ``"time"``,
        with a warning if that ignores tolls.
    parameters
        Values for names in the utilities, as in ``{"a": 3}``. They come before link columns of
        the same name, and the result keeps them.
    value_of_time
        A frozen SciPy distribution of the `vot` in a utility such as ``"time + toll/vot"``.
    choice
        A `Logit`, for drivers who err. By default all drivers take a least-cost path.
    method
        How flow is moved in each iteration: ``"pairwise"``, ``"fw"``, ``"cfw"``, ``"bfw"`` or
        ``"msa"``. Only the first reaches tight gaps.
    gap
        The relative gap at which to stop.
    eps
        The relative error that the search for least-cost paths may make in attributes other than
        time. By default it shrinks as the gap closes. Zero is exact. Any other number is held
        fixed, which may keep the gap from closing.
    oracle
        The search for least-cost paths: ``"bounds"``, or the far slower ``"buckets"``.
    delay
        The link delay function: ``"bpr"``, ``"conical"``, ``"akcelik"``, or a formula of `flow`
        and link columns.
    elasticity
        If it is below zero, the elasticity of each pair's trips at the cost in the demand's `cost`
        column. It may be the name of a column of the demand.
    demand_curve
        The shape of elastic demand: ``"exponential"`` or ``"linear"``.
    start
        An earlier result to start from. Tolls, capacities, links and demand may have changed.
    unreachable
        What to do with a pair that has trips and no path: ``"raise"`` an error, or ``"skip"`` it
        and list it in `Result.skipped`.
    max_iterations, time_limit
        When to give up. The time limit is in seconds.
    threads
        How many threads to use; by default, one for each core. The result does not depend on it.
    callback
        It is called with each row of the history, as a dict. If it returns true, the run stops.
    progress
        Whether to show a progress line. By default it shows only in a terminal or a notebook.

    Returns
    -------
    Result
        The flows, with a gap that is never below their true gap. A run that stops short, as on
        Ctrl-C, still returns its flows, and gives a `ConvergenceWarning`.

    Raises
    ------
    InputError
        If the network, the demand or an option is unsound, or two options cannot be combined.

    References
    ----------
    Tsaggouris, G. and Zaroliagis, C. (2006). Multiobjective optimization: improved FPTAS for
    shortest paths and non-linear objectives with applications.

    Bar-Gera, H. (2010). Traffic assignment by paired alternative segments. Transportation
    Research Part B, 1022-1046.

    Leurent, F. (1993). Cost versus time equilibrium over a network. European Journal of
    Operational Research, 71(2), 205-221.

    Examples
    --------
    A toll of 2 is worth 4 minutes to these drivers, so they fill the tolled road until it is only
    4 minutes faster than the free one.

    >>> links = {"from_node": 1, "to_node": 2, "free_flow_time": [10, 20], "toll": [2, 0]}
    >>> net = te.Network(pd.DataFrame(links | {"capacity": [500, np.inf]}))
    >>> demand = pd.DataFrame({"origin": [1], "destination": [2], "trips": [1000]})
    >>> result = te.assign(net, demand, utility="time + toll**2")
    >>> result.links[["flow", "time"]].round(1)
        flow  time
    0  707.1  16.0
    1  292.9  20.0
    """
    warn_if_overridden(demand, utility)
    classes = as_classes(net, demand, utility, parameters, value_of_time)
    settings = Settings(
        method=method,
        gap=gap,
        eps=eps,
        oracle=oracle,
        delay=delay,
        elasticity=elasticity,
        demand_curve=demand_curve,
        unreachable=unreachable,
        max_iterations=max_iterations,
        time_limit=time_limit,
        threads=threads,
    )
    problem = Problem(net, classes, settings, choice)
    return run(problem, start=start, callback=callback, progress=progress)


def run(
    problem: Problem,
    *,
    start: Result | None = None,
    callback: Callable[[Row], object] | None = None,
    progress: bool | None = None,
) -> Result:
    """Solve a problem, and warn if the run stops short."""
    if start is not None:
        check_result(start, "start")
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function of one row, not {callback!r}.")
    settings, observe = problem.settings, callback or (lambda row: False)
    with ProgressLine(progress, settings.gap) as line, Workers(settings.threads) as workers:
        result = make_result(problem, solve(problem, start, observe, line), workers)
    give_back_memory(problem.size)
    if not result.converged:
        warn(
            f"The run stopped at gap {result.gap:.2e}, short of {problem.settings.gap:g}: "
            f"{_why_stopped(result.status)}.",
            ConvergenceWarning,
        )
    return result


def _why_stopped(status: str) -> str:
    resume = advice(python="start=result", shell="trafficeq assign --start DIR")
    return {
        "callback": "the callback stopped it",
        "interrupted": f"it was interrupted. To go on, use {resume}",
        "stalled": "the gap has stopped falling. Use a looser target, or a smaller eps",
    }.get(status) or f"it reached {keyword(status)}. Raise that, or go on with {resume}"
