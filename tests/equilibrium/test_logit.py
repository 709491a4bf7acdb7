"""Logit equilibrium, against closed forms and a general convex solver over enumerated paths."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize
from scipy.special import expit, logsumexp, softmax, xlogy

import trafficeq as te
from tests.cases import braess, linear_links, random_city, trips, two_routes
from tests.checker import bpr

TOLLED = "time + toll + 0.5*toll**2"


def small_city(seed):
    """A grid, its trips, and a table of all their simple paths."""
    net, demand = random_city(seed, side=3, zones=3, tolled=0.5)
    net = te.Network(net.links.assign(beta=net.links["beta"].clip(lower=1)))
    graph = nx.MultiDiGraph()
    graph.add_edges_from(
        zip(net.links["from_node"], net.links["to_node"], net.links.index, strict=True)
    )
    rows = [
        (*pair, [link for _, _, link in edges])
        for pair in zip(demand["origin"], demand["destination"], strict=True)
        for edges in nx.all_simple_edge_paths(graph, *pair)
    ]
    return (
        net,
        demand.assign(trips=6 * demand["trips"]),
        pd.DataFrame(rows, columns=["origin", "destination", "links"]),
    )


def incidence(net, paths):
    return np.array(
        [np.bincount(links, minlength=len(net.links)) for links in paths["links"]], float
    )


def true_gap(result, cost):
    """`sum(abs(flow - trips*share)) / sum(trips)`, from the result's tables alone."""
    paths, links, choice = result.paths, result.network.links, result.choice
    uses, free, wrong = incidence(result.network, paths), links["free_flow_time"].to_numpy(), 0.0
    costs = cost(uses @ bpr(links, paths["flow"].to_numpy() @ uses), uses @ links["toll"])
    for rows in paths.groupby(["origin", "destination"]).indices.values():
        own, flow = uses[rows], paths["flow"].to_numpy()[rows]
        whole, alone = own @ free, own @ (free / np.maximum(own.sum(axis=0), 1))
        size = np.divide(alone, whole, out=np.ones(len(rows)), where=whole > 0)
        share = softmax(choice.path_size * np.log(size) - choice.theta * costs[rows])
        wrong += np.abs(flow - flow.sum() * share).sum()
    return wrong / paths["flow"].sum()


def test_the_textbook_pair_of_routes():
    net = linear_links((1, 2, 2, 1), (1, 2, 1.5, 2))
    result = te.assign(net, trips((1, 2, 4)), choice=te.Logit(theta=0.5), gap=1e-12)
    assert result.converged and result.links["flow"][0] == pytest.approx(2.29910, abs=5e-6)
    times = result.links["time"]
    assert result.pairs["cost"].item() == pytest.approx(-logsumexp(-0.5 * times) / 0.5)
    assert result.pairs["mean_cost"].item() == pytest.approx(times @ result.links["flow"] / 4)
    assert "that set of paths only" in result.summary()


@pytest.mark.parametrize("seed", [0, 2, 3])  # in which every pair has a path
def test_it_minimises_fisks_function_over_all_paths(seed):
    net, demand, paths = small_city(seed)
    links, uses, theta = net.links, incidence(net, paths), 0.4
    money = (toll := uses @ links["toll"]) + 0.5 * toll**2
    member = np.array(
        [
            (paths["origin"] == o) & (paths["destination"] == d)
            for o, d, _ in demand.itertuples(index=False)
        ],
        float,
    )

    def fisk(flow):
        volume, free = flow @ uses, links["free_flow_time"]
        time = bpr(links, volume)
        beckmann = (volume * (free + (time - free) / (links["beta"] + 1))).sum()
        value = beckmann + money @ flow + (xlogy(flow, flow) - flow).sum() / theta
        return value, uses @ time + money + np.log(flow) / theta

    total = {"type": "eq", "fun": lambda f: member @ f - demand["trips"], "jac": lambda f: member}
    start = (demand["trips"].to_numpy() / member.sum(axis=1)) @ member
    options = {"bounds": [(1e-12, None)] * len(paths), "options": {"ftol": 1e-13, "maxiter": 1000}}
    best = minimize(fisk, start, jac=True, method="SLSQP", constraints=total, **options).x
    result = te.assign(net, demand, utility=TOLLED, choice=te.Logit(theta, paths=paths), gap=1e-12)
    assert result.converged and len(result.paths) == len(paths)
    np.testing.assert_allclose(result.links["flow"], best @ uses, atol=2e-3)


@pytest.mark.parametrize(
    ("utility", "cost"),
    [
        (TOLLED, lambda time, toll: time + toll + 0.5 * toll**2),
        ("toll + 0.3*time + 0.02*time**2", lambda time, toll: toll + 0.3 * time + 0.02 * time**2),
        ("(1 + toll)*time", lambda time, toll: (1 + toll) * time),
    ],
)
@pytest.mark.parametrize("seed", range(4))
def test_generated_sets_reach_a_tight_and_true_gap(seed, utility, cost):
    net, demand = random_city(seed)
    choice = te.Logit(theta=[0.05, 0.5, 2, 20][seed], path_size=seed % 2, max_paths=6)
    options = {"utility": utility, "choice": choice, "gap": 1e-10, "unreachable": "skip"}
    result = te.assign(net, demand.assign(trips=2 * demand["trips"]), **options)
    assert result.converged and true_gap(result, cost) == pytest.approx(result.gap, abs=1e-11)
    sets = result.paths.assign(links=result.paths["links"].map(tuple)).groupby(
        ["origin", "destination"]
    )
    assert sets.size().max() == 6 and sets["links"].nunique().equals(sets.size().rename("links"))


@pytest.mark.parametrize("seed", range(4, 16))
def test_sharp_choices_without_a_potential_do_not_stall(seed):
    net, demand = random_city(seed)
    choice = te.Logit(theta=20, path_size=1, max_paths=6)
    options = {"utility": "(1 + toll)*time", "choice": choice, "gap": 1e-10, "unreachable": "skip"}
    result = te.assign(net, demand.assign(trips=2 * demand["trips"]), **options)
    assert true_gap(result, lambda time, toll: (1 + toll) * time) < 1e-9


def test_it_tends_to_the_deterministic_equilibrium():
    net, demand = random_city(3)
    options = {"utility": TOLLED, "gap": 1e-8, "unreachable": "skip"}
    times = te.assign(net, demand, **options).links["time"]
    errors = [
        (te.assign(net, demand, choice=te.Logit(theta), **options).links["time"] - times)
        .abs()
        .max()
        for theta in (1, 30, 1000)
    ]
    assert errors[0] > 5 * errors[1] > 25 * errors[2] and errors[2] < 0.01


def test_path_size_counts_overlapping_paths_as_fewer():
    net = linear_links((1, 2, 10, 0), (1, 3, 8, 0), (3, 2, 2, 0), (3, 2, 2, 0))
    for power, share in ((0, 1 / 3), (1, 1 / 2.2)):
        result = te.assign(net, trips((1, 2, 1)), choice=te.Logit(1, path_size=power))
        assert result.links["flow"][0] == pytest.approx(share)
    assert sorted(result.paths["size"]) == pytest.approx([0.6, 0.6, 1])


def test_elastic_demand_answers_to_the_logsum_under_a_charge():
    options = {"utility": "time + 2*toll", "choice": te.Logit(0.3), "gap": 1e-12}
    base = te.assign(two_routes(0), trips((1, 2, 1000)), **options)
    net = te.set_charge(two_routes(8), "cap", formula="min(toll, 3)")
    result = te.assign(net, base.pairs, elasticity=-0.5, **options)
    tolled, _, free = result.links["flow"]
    costs = np.array([16 + tolled / 100, 20 + free / 50])
    ratio = -logsumexp(-0.3 * costs) / 0.3 / base.pairs["cost"].item()
    assert tolled + free == pytest.approx(1000 * np.exp(-0.5 * (ratio - 1)), rel=1e-9)
    assert tolled / (tolled + free) == pytest.approx(softmax(-0.3 * costs)[0], rel=1e-9)
    assert result.revenue == pytest.approx(3 * tolled)


def test_classes_choose_by_their_own_utilities():
    half = trips((1, 2, 500))
    classes = [
        te.UserClass("a", half, "time + toll"),
        te.UserClass("b", half, "time + 6*toll", pce=2),
    ]

    def excess(flow):
        saved = 20 + (1500 - flow) / 50 - 10 - flow / 100
        return 500 * expit(0.2 * (saved - 2)) + 1000 * expit(0.2 * (saved - 12)) - flow

    result = te.assign(two_routes(2), classes, choice=te.Logit(0.2), gap=1e-12)
    assert result.links["flow"][0] == pytest.approx(brentq(excess, 0, 1500), rel=1e-9)


def test_threads_warm_starts_and_a_results_own_paths_change_nothing():
    net, demand = random_city(5, turns=20)
    options = {"utility": TOLLED, "gap": 1e-10, "unreachable": "skip"}
    one, two = (te.assign(net, demand, choice=te.Logit(0.5), threads=n, **options) for n in (1, 2))
    assert one.links["flow"].equals(two.links["flow"])
    warm = te.assign(net, demand, choice=te.Logit(0.5), start=one, **options)
    given = te.assign(net, demand, choice=te.Logit(0.5, paths=one.paths), **options)
    for result in (warm, given):
        np.testing.assert_allclose(result.links["flow"], one.links["flow"], atol=1e-5)
    assert te.assign(net, demand, start=one, **options).converged


@pytest.mark.parametrize("links", [[0, 3], [0], [], [0, 9], [0.5, 2], "zero two"])
def test_a_path_that_cannot_be_driven_is_named(links):
    table = pd.DataFrame({"origin": 1, "destination": 4, "links": [[1, 3], links]})
    with pytest.raises(te.InputError, match=r"row 1 \(1 -> 4\) cannot be driven"):
        te.assign(braess(), trips((1, 4, 6)), choice=te.Logit(1, paths=table))


def test_other_mistakes_are_refused_by_name():
    net, demand = braess(), trips((1, 4, 6), (1, 3, 1))
    table = pd.DataFrame({"origin": [1], "destination": 4, "links": [[1, 3]]})
    for options, message in [
        ({"choice": "logit"}, "must be a te.Logit"),
        ({"choice": te.Logit(1), "method": "msa"}, "its own step"),
        ({"choice": te.Logit(1, paths=table)}, "no given path.*Give them paths"),
    ]:
        with pytest.raises(te.InputError, match=message):
            te.assign(net, demand, **options)
    for options in ({"theta": 0}, {"theta": 1, "max_paths": 0}, {"theta": 1, "path_size": -1}):
        with pytest.raises(te.InputError, match=[*options][-1]):
            te.Logit(**options)


def test_sharp_choice_converges_in_a_jam():
    net, demand = random_city(1)
    options = {"utility": TOLLED, "choice": te.Logit(20), "gap": 1e-8, "unreachable": "skip"}
    result = te.assign(net, demand.assign(trips=25 * demand["trips"]), **options)
    assert result.converged and result.pairs["cost"].mean() > 100
    assert true_gap(result, lambda time, toll: time + toll + 0.5 * toll**2) < 1e-7
