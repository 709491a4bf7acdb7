"""What a trip pays, as a formula of attributes that add up along its path.

In a utility or a query, a toll column stands for all that is paid in it: its link tolls, and the
charges that belong to it. That amount is the sum of two parts.

- The first is one additive attribute, which has the column's name. It holds the link tolls that no
  charge replaces, the prices of entry-exit tables, and the linear terms of the charges' formulas.
- The second is the rest of each formula. Its attributes are link columns that are zero outside the
  charge, and a count of the charged links, which only tells whether the trip used any.

So a search needs only additive attributes and a non-decreasing formula, as it does without charges.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import reduce
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from trafficeq.arrays import Flags, Floats, Ints
from trafficeq.network import Network
from trafficeq.network.charges import Charge
from trafficeq.network.graph import Graph, arc_values
from trafficeq.pricing.stays import StayPrices
from trafficeq.threads import ONE_THREAD, Workers
from trafficeq.utility import Utility
from trafficeq.utility.expression import (
    ZERO,
    Expression,
    apply,
    derivative,
    name,
    number,
    substitute,
)
from trafficeq.utility.parser import parse

if TYPE_CHECKING:
    from trafficeq.paths.pathset import PathSet


class PricedGraph(NamedTuple):
    """A graph with its entry-exit tables compiled in, and each attribute's value on each arc."""

    graph: Graph
    attributes: dict[str, Floats]


class Payments:
    """The attributes and formulas of one network's prices."""

    def __init__(self, net: Network) -> None:
        self._net = net
        self._by_link: dict[str, Floats] = {}
        self._counts: set[str] = set()
        self._tables = {c.name: StayPrices(net, c) for c in net.charges if c.table is not None}
        self._formulas = {c.name: self._formula(c) for c in net.charges if c.formula is not None}
        self._paid = {c.column: self._fold(c.column) for c in net.charges}

    def expand(self, utility: Utility) -> Utility:
        """The utility with each toll column replaced by what is paid in it."""
        return Utility(substitute(utility.expression, self._paid), utility.label)

    def paid(self, column: str) -> Utility:
        """What a trip pays in a column, or simply its sum of a column that has no charges."""
        return self.expand(Utility(name(column), column))

    def tables(self, columns: Iterable[str]) -> tuple[str, ...]:
        """The names of the entry-exit tables that belong to any of these columns."""
        charges, columns = self._net.charges, set(columns)
        return tuple(c.name for c in charges if c.column in columns and c.table is not None)

    def by_link(self, attribute: str) -> Floats:
        """An attribute's value on each link, without the prices of entry-exit tables."""
        if attribute not in self._by_link:
            self._by_link[attribute] = self._net.arrays.column(attribute)
        return self._by_link[attribute]

    def graph(
        self, graph: Graph, attributes: Iterable[str], origins: Ints, destinations: Ints
    ) -> PricedGraph:
        """The graph on which these attributes add up, for trips between these nodes."""
        by_arc = {}
        for attribute in attributes:
            by_link = self.by_link(attribute)
            if attribute in self._counts:
                by_link = np.where(self._may_come_first(by_link > 0, origins), by_link, 0.0)
            by_arc[attribute] = arc_values(graph, by_link)
        for charge in self._net.charges:
            if charge.name in self._tables and charge.column in by_arc:
                table = self._tables[charge.name]
                graph, by_arc, prices = table.compile(graph, by_arc, origins, destinations)
                by_arc[charge.column] += prices
        if "time" in by_arc:
            by_arc["time"] += graph.penalty
        return PricedGraph(graph, by_arc)

    def reaches(self, columns: Iterable[str]) -> dict[str, float]:
        """For each column, an upper bound on its sum along any path that has no loop."""
        return {
            column: float(paid({x: self.reach(x) for x in paid.expression.names}))
            for column in columns
            for paid in [self.paid(column)]
        }

    def reach(self, attribute: str) -> float:
        """An upper bound on one attribute's sum along any path that has no loop."""
        graph = self._net.arrays.graph
        most = arc_values(graph, self.by_link(attribute)).sum()
        most += sum(self._tables[table].reach for table in self.tables([attribute]))
        return float(most + graph.penalty.sum() * (attribute == "time"))

    def sum_along(self, attribute: str, paths: PathSet, workers: Workers = ONE_THREAD) -> Floats:
        """Each path's sum of an attribute."""
        stays = (self._stays_paid(table, paths) for table in self.tables([attribute]))
        return sum(stays, paths.sum_along(self.by_link(attribute), workers))

    def paid_along(self, column: str, paths: PathSet, workers: Workers = ONE_THREAD) -> Floats:
        """What each path pays in a toll column."""
        return self._evaluate(self.paid(column).expression, paths, workers)

    def charged_along(self, charge: str, paths: PathSet) -> Floats:
        """What each path pays under one charge."""
        if charge in self._tables:
            return self._stays_paid(charge, paths)
        return self._evaluate(self._formulas[charge], paths, ONE_THREAD)

    def _evaluate(self, formula: Expression, paths: PathSet, workers: Workers) -> Floats:
        sums = {attribute: self.sum_along(attribute, paths, workers) for attribute in formula.names}
        if formula.op == "name":
            return sums[formula.value]
        return Utility(formula, "")(sums) + np.zeros(len(paths))

    def _stays_paid(self, charge: str, paths: PathSet) -> Floats:
        table, paid = self._tables[charge], np.zeros(len(paths))
        users = np.flatnonzero(paths.sum_along(table.chosen.astype(float)))
        for some, starts, links in paths.take(users).batches():
            paid[users[some]] = table.paid(starts, links)
        return paid

    def _may_come_first(self, chosen: Flags, origins: Ints) -> Flags:
        """The links that can be a trip's first among the chosen. Only those need counting."""
        tail, head = self._net.arrays.tail, self._net.arrays.head
        return np.isin(tail, np.append(head[~chosen], origins))

    def _formula(self, charge: Charge) -> Expression:
        """The charge over its own attributes. Its constant is paid only by trips that use it."""
        formula, arrays = charge_formula(charge), self._net.arrays
        share, own = arrays.column(charge.share_column), {}
        for column in formula.names:
            own[column] = f"{column} in {charge.name}"
            part = share > 0 if column == charge.column else share  # a toll is not cut in parts
            self._by_link[own[column]] = arrays.column(column) * part
        self._counts.add(count := f"links in {charge.name}")
        self._by_link[count] = (share > 0).astype(float)
        least = substitute(formula, dict.fromkeys(formula.names, ZERO))
        rise = apply("-", substitute(formula, {x: name(own[x]) for x in own}), least)
        once = ZERO if least == ZERO else apply("*", least, apply("min", name(count), 1))
        return apply("+", rise, once)

    def _fold(self, column: str) -> Expression:
        """What is paid in a column, with all that is linear folded into its own attribute."""
        additive, rest = self._net.arrays.column(column), []
        charges = [charge for charge in self._net.charges if charge.column == column]
        for charge in charges:
            if not charge.add:
                additive[self._net.arrays.column(charge.share_column) > 0] = 0.0
        for formula in (self._formulas[c.name] for c in charges if c.name in self._formulas):
            for attribute in formula.names:
                if (rate := derivative(formula, attribute)).op == "number":
                    additive += max(rate.value, 0.0) * self._by_link[attribute]
                    formula = substitute(formula, {attribute: ZERO})
            rest += [formula] if formula.names else []
        self._by_link[column] = additive
        return reduce(lambda total, term: apply("+", total, term), rest, name(column))


def charge_formula(charge: Charge) -> Expression:
    """A charge's formula over link columns, with its parameters' values."""
    assert charge.formula is not None
    values = {parameter: number(value) for parameter, value in charge.parameters.items()}
    return substitute(parse(charge.formula), {"toll": name(charge.column)} | values)
