"""Published files, read here and checked against their stated figures and against pytraf."""

import h5py
import numpy as np
import pytest

import trafficeq as te
from trafficeq import io

SIOUX_FALLS_OBJECTIVE = 4231335.28710744


@pytest.mark.parametrize(
    ("name", "links", "zones", "closed", "tolled", "placed"),
    [
        ("Anaheim", 914, 38, 38, 0, True),
        ("Barcelona", 2522, 110, 110, 0, False),
        ("Berlin-Center", 28376, 865, 865, 0, True),
        ("Braess-Example", 5, 2, 0, 0, False),
        ("Chicago-Sketch", 2950, 387, 0, 0, True),
        ("SiouxFalls", 76, 24, 0, 0, True),
        ("Sydney", 75379, 3264, 3264, 0, False),
        ("Winnipeg", 2836, 147, 147, 0, False),
        ("chicago-regional", 39018, 1790, 1790, 92, True),
    ],
)
def test_tntp_networks(data, name, links, zones, closed, tolled, placed):
    net = io.read_network(data / "tntp" / name)
    assert len(net.links) == links
    assert net.nodes["zone"].count() == zones
    assert (~net.nodes["through"]).sum() == closed
    assert (net.links["toll"] > 0).sum() == tolled
    assert ("x" in net.nodes) == placed
    assert (net.crs is not None) == (name == "Anaheim")


@pytest.mark.parametrize(
    ("source", "total"),
    [
        ("tntp/Anaheim", 104694.4),
        ("tntp/Barcelona", 184679.561),
        ("tntp/Berlin-Center", 168222.302),
        ("tntp/Braess-Example", 6),
        ("tntp/Chicago-Sketch", 1260907.44),
        ("tntp/Munich", 2264377.3),
        ("tntp/Winnipeg", 64784),
        ("gmns/lima", 32041),
    ],
)
def test_trips(data, source, total):
    assert io.read_demand(data / source)["trips"].sum() == pytest.approx(total, rel=1e-12)


@pytest.mark.parametrize(
    "name", ["Anaheim", "Barcelona", "Chicago-Sketch", "SiouxFalls", "Winnipeg"]
)
def test_published_flows_have_their_published_costs(data, name):
    net = io.read_network(data / "tntp" / name)
    links, flows = net.links, io.read_flows(data / "tntp" / name, net)
    delay = links["alpha"] * (flows["flow"] / links["capacity"]) ** links["beta"]
    fixed = 0.04 * links["length"] if name == "Chicago-Sketch" else 0
    np.testing.assert_allclose(links["free_flow_time"] * (1 + delay) + fixed, flows["cost"], 1e-9)


def test_munich_is_refused_with_its_bad_rows(data):
    with pytest.raises(te.InputError, match="line 1345 has 'inf', line 1418 is blank"):
        io.read_network(data / "tntp/Munich/munich_net.tntp")


@pytest.mark.parametrize("network", ["tntp/SiouxFalls", "gmns/sioux_falls"])
@pytest.mark.parametrize("trips", ["tntp/SiouxFalls", "gmns/sioux_falls", "omx/SiouxFalls.omx"])
def test_sioux_falls_has_one_equilibrium(data, network, trips):
    net = io.read_network(data / network)
    result = te.assign(net, io.read_demand(data / trips), gap=1e-12)
    assert result.objective == pytest.approx(SIOUX_FALLS_OBJECTIVE, rel=1e-9)
    best = io.read_flows(data / "tntp/SiouxFalls", net)
    np.testing.assert_allclose(result.links["flow"], best["flow"], rtol=1e-6)


def test_lima_is_assigned(data):
    with pytest.warns(te.TrafficWarning, match="lengths and coordinates disagree"):
        io.read_network(data / "gmns/lima")
    net = io.read_network(data / "gmns/lima", length_unit="ft")
    result = te.assign(net, io.read_demand(data / "gmns/lima"))
    assert result.converged
    assert set(result.skipped["reason"]) == {"intrazonal"}
    assert result.pairs["trips"].sum() + result.skipped["trips"].sum() == 32041


def test_lima_gives_its_published_free_flow_times(data):
    net = io.read_network(data / "gmns/lima", length_unit="ft")
    published = io.read_demand(data / "omx/lima_sp_skim.omx", matrix="free_flow_time")
    published = published.sample(2000, random_state=0)
    # That skim crosses no centroid, nor node 100000, although the GMNS files allow both.
    net = net.replace(nodes=net.nodes.assign(through=net.nodes.index > 100_000))
    ours = te.assign(net.with_columns(alpha=0), published).pairs
    np.testing.assert_allclose(ours["time"], ours["trips"], rtol=1e-6)


def test_skims_have_a_row_for_a_zone_without_trips(data, tmp_path):
    folder = data / "tntp/Anaheim"
    demand = io.read_demand(folder).query("origin != 5 and destination != 5")
    io.write_skims(te.assign(io.read_network(folder), demand), tmp_path / "skims.omx")
    with h5py.File(tmp_path / "skims.omx") as file:
        assert file["lookup/zone"][()].tolist() == list(range(1, 39))
