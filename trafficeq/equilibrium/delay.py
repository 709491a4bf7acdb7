"""Delay functions: a link's time as a function of its flow.

BPR is built into the kernels. Every other function is a formula over `flow` and link columns,
so adding one is a line in `FORMULAS`. In a formula, `flow` includes the link's fixed
`background_flow`.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trafficeq.arrays import Floats, Ints
from trafficeq.errors import InputError, suggest
from trafficeq.jit import inline, kernel
from trafficeq.network import Network
from trafficeq.network.columns import name_rows
from trafficeq.utility.expression import Expression, apply, derivative, name, number, substitute
from trafficeq.utility.native import Native, compile_formula, evaluate
from trafficeq.utility.parser import parse


class Named(NamedTuple):
    """A delay formula, with values for the link columns that the user need not give."""

    formula: str
    defaults: dict[str, float]


_SPARE = "conical_alpha*(1 - flow/capacity)"
_CONICAL_BETA = "(2*conical_alpha - 1)/(2*conical_alpha - 2)"
_EXCESS = "(flow/capacity - 1)"
FORMULAS = {
    "conical": Named(  # Spiess (1990)
        f"free_flow_time*(2 + sqrt(({_SPARE})**2 + ({_CONICAL_BETA})**2)"
        f" - {_SPARE} - {_CONICAL_BETA})",
        {"conical_alpha": 4.0},
    ),
    "akcelik": Named(  # Akcelik (1991)
        f"free_flow_time + akcelik_period/4*({_EXCESS}"
        f" + sqrt({_EXCESS}**2 + 8*akcelik_j*flow/capacity**2))",
        {"akcelik_j": 0.4, "akcelik_period": 60.0},
    ),
}

BPR, QUARTIC = 0, 1  # in place of a formula's address; a quartic's parameters are its coefficients
_FREE, _RISE, _PER_CAPACITY, _BETA, _BACKGROUND = range(5)  # BPR's parameters
_TRIAL_FLOWS = np.concatenate([[0], np.geomspace(1e-3, 1, 12)])  # shares of all the traffic


class Compiled(NamedTuple):
    """A delay function as kernels take it."""

    address: int
    slope_address: int
    parameters: Floats  # [link, parameter]


class Curves(NamedTuple):
    """The delay functions of the network's links, and then of elastic demand's virtual links."""

    roads: Compiled
    excess: Compiled


class Loads(NamedTuple):
    """By link: flow in passenger-car equivalents, time, and the slope of time in flow."""

    flow: Floats
    time: Floats
    slope: Floats


@dataclass(frozen=True)
class Delay:
    """The delay function of every link. `expression` is None for BPR."""

    expression: Expression | None
    columns: tuple[str, ...]
    parameters: Floats

    @cached_property
    def _code(self) -> list[Native]:
        formulas = (self.expression, derivative(self.expression, "flow")) if self.expression else ()
        return [compile_formula(formula, "flow", self.columns) for formula in formulas]

    @property
    def compiled(self) -> Compiled:
        """How a kernel calls it. The addresses are valid for as long as this object lives."""
        time, slope = [code.address for code in self._code] or (BPR, BPR)
        return Compiled(time, slope, self.parameters)

    def times(self, flow: Floats) -> Floats:
        """The time of each link at these flows."""
        return loads_at(Curves(self.compiled, self.compiled), flow).time

    @cached_property
    def is_quartic(self) -> bool:
        """Whether every link's time is a polynomial of degree 4 or less."""
        return self.expression is None and bool(np.isin(self.parameters[:, _BETA], range(5)).all())

    def quartics(self, links: Ints, flow: Floats, group: Ints, groups: int) -> Floats:
        """If so, for groups of links the five coefficients of their time, in flow beyond this."""
        terms = np.zeros((groups, 5))
        _add_quartics(self.parameters, links, flow, group, terms)
        return terms

    def integral(self, flow: Floats) -> float:
        """Beckmann's sum over links of the integral of time from no flow to `flow`."""
        used = np.flatnonzero(flow != 0)
        flow, loaded = flow[used], replace(self, parameters=self.parameters.take(used, axis=0))
        if self.expression is not None:
            from scipy.integrate import quad

            def total(share: float) -> float:
                return float((flow * loaded.times(share * flow)).sum())

            return float(quad(total, 0, 1, epsabs=0, epsrel=1e-12, limit=60, full_output=True)[0])
        free, rise, per_capacity, beta, background = loaded.parameters.T
        upper, lower = (
            x * np.power(x * per_capacity, beta, out=np.zeros(len(x)), where=x > 0)
            for x in (flow + background, background)
        )
        return float((free * flow + rise * (upper - lower) / (beta + 1)).sum())

    def marginal(self) -> "Delay":
        """What one more vehicle adds to the assigned traffic's total time: t + flow * t'."""
        expression, parameters = self.expression, self.parameters.copy()
        if expression is None:
            if not parameters[:, _BACKGROUND].any():
                parameters[:, _RISE] *= 1 + parameters[:, _BETA]
                return Delay(None, self.columns, parameters)
            expression = parse("free + rise*((flow + background)*per_capacity)**beta")
        flow = name("flow")
        added = apply("if_less", 0, flow, apply("*", flow, derivative(expression, "flow")), 0)
        return Delay(apply("+", expression, added), self.columns, parameters)


def make_delay(net: Network, delay: str) -> Delay:
    """The delay function with this name or formula, on the network's links."""
    if not isinstance(delay, str):
        raise InputError(f"delay must be a name or a formula, as text, not {delay!r}.")
    links = net.links
    capacity, free = links["capacity"].to_numpy(), net.arrays.column("time")
    background = net.arrays.background_flow
    if delay.lower() == "bpr":
        rise = np.where(np.isfinite(capacity), free * links["alpha"].to_numpy(), 0.0)
        per_capacity = np.divide(1, capacity, out=np.ones(len(free)), where=rise > 0)
        beta = np.where(rise > 0, links["beta"].to_numpy(), 1.0)
        parameters = np.column_stack([free, rise, per_capacity, beta, background])
        return Delay(None, ("free", "rise", "per_capacity", "beta", "background"), parameters)

    formula, defaults = FORMULAS.get(delay.lower(), Named(delay, {}))
    expression = parse(formula)
    if expression.op == "name" and expression.value not in ("flow", *links.columns):
        raise InputError(f"Unknown delay function {delay!r}. {suggest(delay, ['bpr', *FORMULAS])}")
    if (
        delay.lower() == "conical"
        and "conical_alpha" in links
        and net.arrays.column("conical_alpha").min() <= 1
    ):
        raise InputError("The conical delay function needs conical_alpha above 1 on every link.")
    known = {column: number(value) for column, value in defaults.items() if column not in links}
    total_flow = apply("+", name("flow"), name("background_flow"))
    expression = substitute(expression, known | {"flow": total_flow})
    columns = tuple(column for column in expression.names if column != "flow")
    special = {"capacity": capacity, "free_flow_time": free, "background_flow": background}
    values = [
        special[column] if column in special else net.arrays.column(column) for column in columns
    ]
    return Delay(expression, columns, np.column_stack(values) if values else free[:, None].copy())


def check_delay(delay: Delay, net: Network, traffic: float) -> None:
    """Refuse a formula that is negative, not finite or falling, at flows up to `traffic`."""
    if delay.expression is None:
        return
    before = np.zeros(len(delay.parameters))
    for flow in _TRIAL_FLOWS * traffic:
        time = delay.times(np.full(len(before), flow))
        if (wrong := ~(np.isfinite(time) & (time >= before - 1e-9 * (1 + before)))).any():
            raise InputError(
                "A delay function must be finite, not negative, and never fall as flow grows. "
                f"At a flow of {flow:.4g} that fails on links {name_rows(net.links, wrong)}."
            )
        before = time


def loads_at(curves: Curves, flow: Floats) -> Loads:
    """Times and slopes at these flows."""
    loads = Loads(np.array(flow, float), np.empty(len(flow)), np.empty(len(flow)))
    _refresh(curves, loads)
    return loads


@kernel
def _refresh(curves: Curves, loads: Loads) -> None:
    for link in range(len(loads.flow)):
        set_flow(curves, loads, link, loads.flow[link])


@kernel
def _add_quartics(
    parameters: Floats, links: Ints, flow: Floats, group: Ints, terms: Floats
) -> None:
    for k, link in enumerate(links):
        power, base = int(parameters[link, _BETA]), flow[k] + parameters[link, _BACKGROUND]
        factor = parameters[link, _RISE] * parameters[link, _PER_CAPACITY] ** power
        terms[group[k], 0] += parameters[link, _FREE]
        for degree in range(power, -1, -1):  # by the binomial theorem
            terms[group[k], degree] += factor
            factor *= base * degree / (power - degree + 1)


@inline
def set_flow(curves: Curves, loads: Loads, link: int, flow: float) -> float:
    """Put a flow on a link, and bring its time and slope up to date. Returns the time."""
    flow = max(flow, 0.0)  # rounding may leave a little less than nothing
    roads = len(curves.roads.parameters)
    if link < roads and curves.roads.address == QUARTIC:
        time, slope = _by_quartic(curves.roads.parameters, link, flow)
    elif link >= roads + len(curves.excess.parameters):  # a filler, which is no link
        flow = time = slope = 0.0
    elif link >= roads:
        time, slope = _by_formula(curves.excess, link - roads, flow)
    elif curves.roads.address != BPR:
        time, slope = _by_formula(curves.roads, link, flow)
    else:
        time, slope = _by_bpr(curves.roads.parameters, link, flow)
    loads.flow[link], loads.time[link], loads.slope[link] = flow, time, slope
    return time


@inline
def _by_bpr(parameters: Floats, link: int, flow: float) -> tuple[float, float]:
    rise, beta = parameters[link, _RISE], parameters[link, _BETA]
    ratio = (flow + parameters[link, _BACKGROUND]) * parameters[link, _PER_CAPACITY]
    if beta == 4:
        power_below = ratio * ratio * ratio
    elif beta == 1:
        power_below = 1.0
    elif ratio > 0:
        power_below = ratio ** (beta - 1)
    else:  # the slope may be infinite here; the steps then bracket instead
        return parameters[link, _FREE] + rise * (beta == 0), 0.0
    slope = rise * beta * power_below * parameters[link, _PER_CAPACITY]
    return parameters[link, _FREE] + rise * power_below * ratio, slope


@inline
def _by_quartic(terms: Floats, link: int, flow: float) -> tuple[float, float]:
    time, slope = terms[link, 4], 0.0
    for k in range(3, -1, -1):
        time, slope = time * flow + terms[link, k], slope * flow + time
    return time, slope


@inline
def _by_formula(delay: Compiled, row: int, flow: float) -> tuple[float, float]:
    time = evaluate(delay.address, flow, delay.parameters, row)
    slope = evaluate(delay.slope_address, flow, delay.parameters, row)
    return max(time, 0.0), slope if slope < np.inf else 0.0
