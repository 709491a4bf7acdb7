"""The oracle alone, against an exact search in plain Python."""

import math

import numpy as np
import pandas as pd
import pytest

import trafficeq as te
from tests.cases import random_city
from tests.checker import Roads
from trafficeq.network.graph import arc_values
from trafficeq.paths.oracle import Oracle, Questions, Worth, driver, origins, tactics
from trafficeq.threads import Workers
from trafficeq.utility import Utility

# Each with the most that its elasticity in the toll can be.
UTILITIES = {
    "time + toll**2": (lambda time, toll: time + toll**2, 2),
    "time + 5*sqrt(toll)": (lambda time, toll: time + 5 * math.sqrt(toll), 0.5),
    "toll + exp(time/9)": (lambda time, toll: toll + math.exp(time / 9), 1),
}


def ask(net, formula, origin, destination, eps, known=None, method="bounds"):
    columns, which = (
        {"toll": arc_values(net.arrays.graph, net.links["toll"])},
        np.zeros(len(origin), np.int64),
    )
    oracle = Oracle(
        net.arrays.graph, [Utility.of(formula)], columns, origin, destination, which, method
    )
    known = np.full(len(origin), np.inf) if known is None else known
    with Workers(2) as workers:
        return oracle.search(net.links["free_flow_time"].to_numpy(), known, eps, workers)


@pytest.mark.parametrize("method", ["bounds", "buckets"])
@pytest.mark.parametrize("eps", [0, 0.3])
@pytest.mark.parametrize("formula", UTILITIES)
@pytest.mark.parametrize(("seed", "tolled"), [(0, 0.02), (1, 0.2), (2, 1.0)])
def test_paths_and_bounds_bracket_the_optimum(seed, tolled, formula, eps, method):
    net, demand = random_city(seed, side=12, turns=30, tolled=tolled, zones=5)
    demand = demand.sort_values("origin")
    function, elasticity = UTILITIES[formula]
    ends = [net.arrays.node_rows(demand[end]) for end in ("origin", "destination")]
    found = ask(net, formula, *ends, eps, method=method)
    edges, links = found.paths.links()

    roads = Roads(net, net.links["free_flow_time"])
    fronts = {o: roads.fronts(o, ["toll"], [True] * len(roads.tail)) for o in set(demand["origin"])}
    optima = []
    for query, (origin, destination, _) in enumerate(demand.itertuples(index=False)):
        optima.append(min((function(*x) for x in fronts[origin][destination]), default=math.inf))
        assert found.lower_bound[query] <= optima[-1] * (1 + 1e-14)
        if optima[-1] < math.inf:
            new = np.flatnonzero(found.query == query)[-1]
            path = links[edges[new] : edges[new + 1]].tolist()
            assert roads.drive(origin, destination, path) == found.penalty[new]
            time, toll = roads.links[["time", "toll"]].iloc[path].sum()
            cost = function(time + found.penalty[new], toll)
            assert cost <= found.lower_bound[query] * (1 + eps) ** elasticity * (1 + 1e-14)

    # Known costs prune the search, but never hide a better path.
    known = np.array(optima) * np.resize([1.0, 1.001], len(optima))
    again = ask(net, formula, *ends, 0, np.minimum(known, 1e9), method)
    better = (known > np.array(optima)) & (known < math.inf)
    assert set(again.query) == set(np.flatnonzero(better))


@pytest.mark.parametrize("rounded", [False, True], ids=["real", "ties"])
@pytest.mark.parametrize(("seed", "tolled"), [(0, 0.05), (1, 0.3), (2, 1.0), (3, 1.0)])
def test_one_search_answers_every_rate_exactly(seed, tolled, rounded):
    net, demand = random_city(seed, side=12, turns=30, tolled=tolled, zones=5)
    if rounded:  # many routes then tie, and some loops cost nothing
        net = net.with_columns(**{x: net.links[x] // 2 for x in ("free_flow_time", "toll")})
    rates = [0, 0.5, 1, 2, *np.geomspace(1e-3, 1e3, 25)]
    asked = demand.merge(pd.DataFrame({"rate": rates}), how="cross").sort_values("origin")
    graph, time = net.arrays.graph, net.links["free_flow_time"].to_numpy(float)
    ends = [net.arrays.node_rows(asked[end]) for end in ("origin", "destination")]
    tolls, which = {"toll": arc_values(graph, net.links["toll"])}, np.zeros(len(asked), int)
    oracle = Oracle(graph, [Utility.of("time + rate*toll")], tolls, *ends, which, "bounds")
    questions = Questions({"rate": asked["rate"].to_numpy()})
    with Workers(2) as workers:
        found = oracle.search(time, np.full(len(asked), np.inf), 0, workers, questions=questions)

    roads = Roads(net, net.links["free_flow_time"])
    fronts = {o: roads.fronts(o, ["toll"], [True] * len(roads.tail)) for o in set(demand["origin"])}
    optima = np.array(
        [
            min(
                (t + row.rate * toll for t, toll in fronts[row.origin][row.destination]),
                default=np.inf,
            )
            for row in asked.itertuples()
        ]
    )
    assert np.allclose(found.lower_bound, optima, rtol=1e-13, atol=0)
    assert np.array_equal(found.query, np.flatnonzero(optima < np.inf))
    costs = found.paths.sum_along(time) + found.penalty
    costs += found.paths.sum_along(net.links["toll"]) * asked["rate"].to_numpy()[found.query]
    assert np.allclose(costs, optima[found.query], rtol=1e-13, atol=0)


BENT = {
    "time + toll**2": lambda time, toll: time + toll**2,
    "2*time + 0.01*toll**4 + 7": lambda time, toll: 2 * time + 0.01 * toll**4 + 7,
    "time + toll + 9*max(toll - 3, 0)": lambda time, toll: time + toll + 9 * max(toll - 3, 0),
    "time + exp(toll/3)": lambda time, toll: time + math.exp(toll / 3),
    "time + 5*sqrt(toll)": lambda time, toll: time + 5 * math.sqrt(toll),
    "time + 3*min(toll, 2)": lambda time, toll: time + 3 * min(toll, 2),
    "toll + exp(time/9)": lambda time, toll: toll + math.exp(time / 9),
}


@pytest.mark.parametrize("formula", BENT)
@pytest.mark.parametrize(("seed", "tolled"), [(0, 0.1), (1, 0.4), (2, 1.0), (3, 1.0)])
def test_trials_and_grades_hide_no_optimum(monkeypatch, seed, tolled, formula):
    """Only large problems use them, unless the thresholds are lowered."""
    for threshold in ("_MANY_ARCS", "_MANY_LABELS", "_VERY_MANY_ARCS")[: 2 + seed % 2]:
        monkeypatch.setattr(tactics, threshold, 0)
    monkeypatch.setattr(driver, "SAMPLE", 2)
    graded, grades = [], driver.Grades.of
    monkeypatch.setattr(driver.Grades, "of", lambda *args: graded.append(1) or grades(*args))
    net, demand = random_city(seed, side=12, turns=30, tolled=tolled, zones=5)
    demand, graph = demand.sort_values("origin"), net.arrays.graph
    ends = [net.arrays.node_rows(demand[end]) for end in ("origin", "destination")]
    tolls, which = {"toll": arc_values(graph, net.links["toll"])}, np.zeros(len(demand), int)
    oracle = Oracle(graph, [Utility.of(formula)], tolls, *ends, which, "bounds")

    random = np.random.default_rng(seed)
    for slack in (np.inf, 0.5, 1e-9, 1e-9):  # one oracle, at ever new times
        time = net.links["free_flow_time"].to_numpy() * random.uniform(0.2, 3, len(net.links))
        time = time // 2 if seed == 3 else time  # many routes then tie, and some loops take no time
        roads, everywhere = Roads(net, time), [True] * len(time)
        fronts = {o: roads.fronts(o, ["toll"], everywhere) for o in set(demand["origin"])}
        optima = np.array(
            [
                min((BENT[formula](*x) for x in fronts[o][d]), default=np.inf)
                for o, d in zip(demand["origin"], demand["destination"], strict=True)
            ]
        )
        with Workers(2) as workers:
            found = oracle.search(time, optima + slack, 0, workers)
        assert np.allclose(found.lower_bound, optima, rtol=1e-13, atol=0)
        assert np.array_equal(found.query, np.flatnonzero(optima < np.inf))
        sums = found.paths.sum_along(time) + found.penalty, found.paths.sum_along(net.links["toll"])
        assert np.allclose([*map(BENT[formula], *sums)], optima[found.query], rtol=1e-13, atol=0)
    assert bool(graded) == ("exp(time" not in formula)


@pytest.mark.parametrize("formula", BENT)
@pytest.mark.parametrize(("seed", "tolled"), [(0, 0.1), (1, 0.4), (2, 1.0)])
def test_an_estimate_brackets_the_optimum_within_its_eps(monkeypatch, seed, tolled, formula):
    monkeypatch.setattr(tactics, "_MANY_ARCS", 0)
    net, demand = random_city(seed, side=12, turns=30, tolled=tolled, zones=5)
    demand, graph = demand.sort_values("origin"), net.arrays.graph
    time, trips = net.links["free_flow_time"].to_numpy(), demand["trips"].to_numpy()
    roads, pairs = Roads(net, time), demand[["origin", "destination"]].to_numpy()
    fronts = {o: roads.fronts(o, ["toll"], [True] * len(time)) for o in set(demand["origin"])}
    optima = np.array(
        [min((BENT[formula](*x) for x in fronts[o][d]), default=np.inf) for o, d in pairs]
    )
    ends, reached = [net.arrays.node_rows(end) for end in pairs.T], optima < np.inf
    tolls, which = {"toll": arc_values(graph, net.links["toll"])}, np.zeros(len(demand), int)

    def estimate(known, eps):
        oracle = Oracle(graph, [Utility.of(formula)], tolls, *ends, which, "bounds")
        with Workers(2) as workers:
            return oracle.estimate(time, known, eps, workers, Worth(trips, 0.0, 0.0))

    for known in (optima + np.inf, 1.2 * optima + 1):
        found, costs = estimate(known, np.inf), known.copy()
        sums = found.paths.sum_along(time) + found.penalty, found.paths.sum_along(net.links["toll"])
        costs[found.query] = [*map(BENT[formula], *sums)]
        assert (found.lower_bound <= optima * (1 + 1e-14)).all()
        assert (optima <= costs * (1 + 1e-14)).all()
        assert (costs[found.query] < known[found.query]).all()
        slack = 1 - trips[reached] @ found.lower_bound[reached] / (trips[reached] @ costs[reached])
        assert estimate(known, slack + 1e-9) is not None
        assert estimate(known, slack - 1e-9) is None


def test_what_was_prepared_for_other_times_is_not_used():
    net, demand = random_city(0)
    ends = [
        net.arrays.node_rows(demand.sort_values("origin")[x]) for x in ("origin", "destination")
    ]
    time, unknown = net.links["free_flow_time"].to_numpy(), np.full(len(demand), np.inf)
    which = np.zeros(len(demand), int)
    oracle = Oracle(net.arrays.graph, [Utility.of("time")], {}, *ends, which, "bounds")
    with Workers(1) as workers:
        first = oracle.search(time, unknown, 0, workers).lower_bound
        oracle.prepare(2 * time, workers)
        assert np.array_equal(oracle.search(time, unknown, 0, workers).lower_bound, first)


def test_a_strand_may_be_very_long():
    links = pd.DataFrame({"from_node": range(500), "to_node": range(1, 501), "free_flow_time": 1.0})
    found = ask(te.Network(links), "time + toll**2", np.array([0]), np.array([500]), 0)
    assert found.paths.links()[1].tolist() == [*range(500)]


@pytest.mark.parametrize("formula", ["time", "time + toll**2"])
@pytest.mark.parametrize("seed", range(6))
def test_where_most_links_are_free_no_path_has_a_loop(seed, formula):
    net, _ = random_city(seed, side=10, turns=0, tolled=0.1, zones=0)
    free = np.random.default_rng(seed).random(len(net.links)) < 0.6
    net = net.with_columns(free_flow_time=np.where(free, 0.0, 1.0))
    nodes = np.arange(0, len(net.nodes), 7)
    origin, destination = np.array([(a, b) for a in nodes for b in nodes if a != b]).T
    found = ask(net, formula, origin, destination, 0)
    starts, links = found.paths.links()
    assert len(found.query) > len(origin) / 2
    for query, path in zip(found.query, np.split(links, starts[1:-1]), strict=True):
        visited = [origin[query], *net.arrays.head[path]]
        assert visited[:-1] == net.arrays.tail[path].tolist() and visited[-1] == destination[query]
        assert len(set(visited)) == len(visited)


def ladder(rungs):
    """Every one of its 2**rungs routes is on the Pareto front."""
    rows = [(i, i + 1, *costs) for i in range(rungs) for costs in ((2.0**i, 0), (0, 2.0**i))]
    return te.Network(
        pd.DataFrame(rows, columns=["from_node", "to_node", "free_flow_time", "toll"])
    )


def test_an_exponential_front_meets_the_budget_and_eps_tames_it(monkeypatch):
    monkeypatch.setattr(origins, "MAX_LABELS", 20_000)
    query = ladder(24), "time**2 + toll**2", np.array([0]), np.array([24])
    with pytest.raises(te.LabelBudgetError, match="larger eps"):
        ask(*query, 0)
    optimum = (2**23) ** 2 + (2**23 - 1) ** 2
    assert optimum / 1.1**2 <= ask(*query, 0.1).lower_bound[0] <= optimum


def test_buckets_may_make_many_more_labels_than_there_are_arcs():
    found = ask(ladder(13), "time**2 + toll**2", np.array([0]), np.array([13]), 0, method="buckets")
    links = ladder(13).links.iloc[found.paths.links()[1]]
    assert links["from_node"].tolist() == [*range(13)]
    assert sorted(links[["free_flow_time", "toll"]].sum()) == [2**12 - 1, 2**12]


def test_little_room_for_paths_changes_nothing(monkeypatch):
    net, demand = random_city(0)
    ends = [
        net.arrays.node_rows(demand.sort_values("origin")[end]) for end in ("origin", "destination")
    ]
    roomy = ask(net, "time + toll**2", *ends, 0)
    monkeypatch.setattr(origins, "_BLOCK_NODES", 3)
    tight = ask(net, "time + toll**2", *ends, 0)
    assert np.array_equal(tight.paths.links()[1], roomy.paths.links()[1])
