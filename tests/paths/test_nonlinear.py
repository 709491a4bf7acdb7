"""Theorems 2 and 3 on a problem that has no paths: choosing enough items to fill a knapsack."""

from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import pytest

import trafficeq as te
from tests.paths import graphs

NEED = 12


def random_items(seed):
    """Rows of size, weight and price. Light things are dear."""
    rng = np.random.default_rng(seed)
    weight = rng.uniform(1, 30, 11)
    return np.column_stack([rng.integers(1, 5, 11), weight, 31 - weight + rng.uniform(0, 3, 11)])


def knapsack_cover(items, eps):
    """Keep the cheapest choice for each size and bucket of weight. Exact in price."""
    width = np.log1p(eps) / len(items)
    kept = {None: (0, 0.0, 0.0, ())}
    for item, (size, weight, price) in enumerate(items):
        for filled, load, paid, chosen in list(kept.values()):
            new = (min(filled + size, NEED), load + weight, paid + price, (*chosen, item))
            key = new[0], np.log(new[1]) // width if eps else new[1]
            if key not in kept or new[2] < kept[key][2]:
                kept[key] = new
    table = pd.DataFrame(kept.values(), columns=["size", "weight", "price", "chosen"])
    return table[table["size"] == NEED]


def all_choices(items):
    sums = np.array(list(product([0, 1], repeat=len(items)))) @ items
    return sums[sums[:, 0] >= NEED, 1:].T


@pytest.mark.parametrize("eps", [0, 0.05, 1])
@pytest.mark.parametrize(
    "utility",
    [
        lambda weight, price: weight**3 + np.exp(price / 5),
        lambda weight, price: price + (40.0 if weight > 50 else 0.0),
    ],
)
def test_minimize_utility_on_a_knapsack(utility, eps):
    for items in map(random_items, range(6)):
        best = min(map(utility, *all_choices(items)))
        routine = partial(knapsack_cover, items)
        row = te.paths.minimize_utility(routine, utility=utility, eps=eps, exact=["price"])
        assert row["lower_bound"] <= best * (1 + 1e-12)
        assert row["cost"] <= (1 + eps) * row["lower_bound"]
        assert row["cost"] == pytest.approx(utility(*items[list(row["chosen"]), 1:].sum(axis=0)))


@pytest.mark.parametrize("eps", [0, 0.3])
def test_cover_objectives_on_a_knapsack(eps):
    objectives = {"strain": "weight**2 + price", "regret": "price*sqrt(price + weight)"}
    saved = 0
    for items in map(random_items, range(6)):
        weight, price = all_choices(items)
        front = graphs.pareto(np.column_stack([weight**2 + price, price * (price + weight) ** 0.5]))
        table = te.paths.cover_objectives(
            partial(knapsack_cover, items), objectives=objectives, eps=eps
        )
        assert graphs.covers(table[list(objectives)], front, 1 + eps)
        saved += len(front) - len(table)
    assert saved > 0 if eps else saved == 0


def test_a_polynomial_takes_one_cover_at_the_theorems_eps():
    asked = []

    def routine(eps):
        asked.append(eps)
        return knapsack_cover(random_items(0), eps)

    te.paths.minimize_utility(routine, utility="weight**3 + price**2", eps=0.2)
    te.paths.minimize_utility(routine, utility="weight**3 + price**2", eps=0.2, exact=["price"])
    te.paths.cover_objectives(routine, objectives={"a": "weight**4", "b": "price"}, eps=0.2)
    assert asked == pytest.approx(np.log(1.2) / np.array([5, 3, 4]))


def test_the_path_cover_is_such_a_routine():
    net, utility = graphs.ladder(0, "opposed"), "time**2 + toll**2"
    row = te.paths.minimize_utility(partial(te.cover, net, 0, 6), utility=utility)
    assert list(row["links"]) == te.shortest_path(net, 0, 6, utility=utility).links


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([1], "must be a pandas DataFrame"),
        (pd.DataFrame({"y": [1]}), "no column 'x'"),
        (pd.DataFrame({"x": [-1]}), "zero or more"),
        (pd.DataFrame({"x": []}), "no solution"),
        (pd.DataFrame({"x": [2], "cost": [7]}), "two columns named 'cost'"),
    ],
)
def test_a_faulty_routine(table, message):
    with pytest.raises(te.InputError, match=message):
        te.paths.minimize_utility(lambda eps: table, utility="x**2")


def test_objectives_need_names():
    with pytest.raises(te.InputError, match="each objective a name"):
        te.paths.cover_objectives(lambda eps: None, objectives=["x"])
