"""What only large problems use, unless thresholds are lowered as they are here."""

import numpy as np
import pytest
from scipy import stats

import trafficeq as te
from tests.cases import random_city
from tests.checker import true_gap
from trafficeq import arrays, threads
from trafficeq.equilibrium import convergence
from trafficeq.equilibrium.steps import pairwise, swaps, tangents
from trafficeq.paths import pathset
from trafficeq.paths.oracle import driver, tactics

PCE = {"car": 1.0, "van": 1.5}


def count_links(sides, filler):
    return sum((sides.links[start:stop] != filler).sum() for start, stop in sides.span)


@pytest.fixture
def bundled(monkeypatch):
    """The number of links in segments before each bundling, and after it."""
    sizes, bundle_links = [], swaps.bundle_links

    def spy(problem, *rest):
        before = count_links(swaps.single_links(problem, *rest)[0], problem.link_count)
        sides, curves, loads = bundle_links(problem, *rest)
        sizes.append((before, count_links(sides, len(curves.roads.parameters) - 1)))
        return sides, curves, loads

    monkeypatch.setattr(swaps, "_MANY", 0)
    monkeypatch.setattr(swaps, "bundle_links", spy)
    return sizes


@pytest.fixture
def estimated(monkeypatch):
    """For each call for an estimate, whether it gave one."""
    given, estimate = [], driver.Oracle.estimate

    def spy(*args):
        found = estimate(*args)
        given.append(found is not None)
        return found

    monkeypatch.setattr(tactics, "_MANY_ARCS", 0)
    monkeypatch.setattr(driver.Oracle, "estimate", spy)
    return given


def city(seed):
    net, demand = random_city(seed, turns=10)
    random, count = np.random.default_rng(seed), len(net.links)
    background = random.uniform(0, 50, count) * (random.random(count) < 0.5)
    return net.with_columns(beta=random.integers(0, 5, count), background_flow=background), demand


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("options", "utility"),
    [
        ({"utility": "time + toll**2"}, lambda time, toll: time + toll**2),
        ({"value_of_time": stats.lognorm(0.5)}, lambda time, toll, vot: time + toll / vot),
    ],
)
def test_bundles_of_any_whole_powers_reach_the_equilibrium(bundled, seed, options, utility):
    result = te.assign(*city(seed), gap=1e-9, unreachable="skip", **options)
    assert true_gap(result, utility) <= 1.01e-9
    before, after = np.sum(bundled, axis=0)
    assert after < before


def test_elastic_demand_gives_the_flows_of_the_same_delay_as_a_formula(bundled):
    net, demand = city(0)
    options = {"utility": "time + toll", "gap": 1e-11, "unreachable": "skip", "elasticity": -0.5}
    net, demand = net.with_columns(beta=4), demand.assign(cost=20.0)
    formula = "free_flow_time*(1 + alpha*(flow/capacity)**4)"
    plain = te.assign(net, demand, delay=formula, **options)
    assert not bundled
    result = te.assign(net, demand, **options)
    assert bundled
    assert np.allclose(result.links["time"], plain.links["time"], rtol=1e-5)
    assert np.allclose(result.pairs["trips"], plain.pairs["trips"], rtol=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("formula", "utility"),
    [
        ("time + toll + 0.02*toll**2", lambda time, toll: time + toll + 0.02 * toll**2),
        ("time + a*toll + 0.02*toll**2", lambda time, toll, a: time + a * toll + 0.02 * toll**2),
    ],
)
def test_gaps_from_estimates_are_certified_and_then_close(estimated, seed, formula, utility):
    net, demand = random_city(seed, turns=10)
    demand = demand.assign(trips=3 * demand["trips"], a=np.linspace(1, 1.1, len(demand)))
    options = {"utility": formula, "gap": 1e-9, "unreachable": "skip"}
    for iterations in (2, 3):
        with pytest.warns(te.TrafficWarning):
            early = te.assign(net, demand, max_iterations=iterations, **options)
        assert true_gap(early, utility) <= early.gap <= true_gap(early, utility) + 0.05
    estimated.clear()
    assert true_gap(te.assign(net, demand, **options), utility) <= 1.01e-9
    assert all(estimated[:2]) and not estimated[-1]


@pytest.mark.filterwarnings("ignore:The run stopped")
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("eps", 0.05),
        ("choice", te.Logit(1)),
        ("oracle", "buckets"),
        ("method", "msa"),
        ("max_iterations", 1),
    ],
)
def test_runs_that_would_keep_poor_paths_get_no_estimates(estimated, name, value):
    options = {"utility": "time + toll + 0.02*toll**2", "unreachable": "skip", name: value}
    te.assign(*random_city(0), gap=0.01, **options)
    assert not any(estimated)


def test_other_powers_are_not_bundled(bundled):
    net, demand = city(0)
    assert te.assign(
        net.with_columns(beta=2.5), demand, utility="time", unreachable="skip"
    ).converged
    assert not bundled


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("beta", [4, 2.5])
def test_passes_along_tangents_keep_every_trip_and_reach_the_equilibrium(monkeypatch, seed, beta):
    whole, by_passes = [], pairwise.Tangents.by_passes

    def spy(*args):
        whole.append(by_passes(*args))
        return whole[-1]

    monkeypatch.setattr(pairwise, "FEW_SWAPS", 0)
    monkeypatch.setattr(pairwise.Tangents, "by_passes", spy)
    monkeypatch.setattr(tangents, "_MANY", 1000 * (seed % 2))  # in two halves, or as a whole
    net, demand = random_city(seed, turns=10)
    net = net.with_columns(beta=beta)
    options = {"utility": "time + toll**2", "gap": 1e-8, "unreachable": "skip"}
    result = te.assign(net, demand.assign(trips=2 * demand["trips"]), **options)
    assert any(whole) and true_gap(result, lambda time, toll: time + toll**2) <= 1.01e-8
    assert result.paths["flow"].sum() == pytest.approx(result.pairs["trips"].sum(), rel=1e-12)


@pytest.mark.parametrize("elasticity", [0, -0.5])
@pytest.mark.parametrize("power", [1, 2])
def test_work_that_is_cut_into_the_smallest_blocks_gives_the_same_flows(
    monkeypatch, power, elasticity
):
    for module, name, value in [
        (arrays, "_MANY_ROWS", 0),
        (threads, "_ROWS", 0),
        (threads, "_CELLS", 1),
        (pathset, "_PATHS", 1),
        (pathset, "_GRAIN", 4),
        (tactics, "_MANY_ARCS", 0),
        (pairwise, "FEW_SWAPS", 0),
        (tangents, "_MANY", 5),
        *((module, "_GRAIN", 1) for module in (convergence, pairwise, swaps, tangents)),
    ]:
        monkeypatch.setattr(module, name, value)
    net, demand = random_city(1, turns=10)
    classes = [te.UserClass(name, demand.assign(cost=30.0), pce=pce) for name, pce in PCE.items()]
    options = {"utility": f"time + toll**{power}", "elasticity": elasticity, "gap": 1e-7}
    one, three = (
        te.assign(net, classes, threads=count, unreachable="skip", **options) for count in (1, 3)
    )
    assert one.converged and one.links.equals(three.links) and one.pairs.equals(three.pairs)
    assert elasticity or true_gap(three, lambda time, toll: time + toll**power) <= three.gap
