"""Files as editors and servers write them."""

import gzip
import re
from pathlib import Path

import osmium
import pytest

from tests.osm.builders import Map, assert_same, convert, counted, pairs, town
from trafficeq import InputError
from trafficeq.osm import read_osm


def edited(roads, path, pattern, replacement):
    text, count = re.subn(pattern, replacement, roads.write(path).read_text("utf-8"))
    assert count
    path.write_text(text, "utf-8")
    return path


def restricted_town():
    return town().restrict("no_left_turn", 2, 4, 4)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
@pytest.mark.parametrize("error", ["Query timed out", "Query run out of memory"])
def test_an_export_that_the_server_cut_short_is_refused(tmp_path, error, pack):
    path = edited(
        town(), tmp_path / "a.osm", "</osm>", f"<remark> runtime error: {error}</remark></osm>"
    )
    path.write_bytes(pack(path.read_bytes()))
    with pytest.raises(InputError, match=f"incomplete.*{error}"):
        read_osm(path)


def test_a_harmless_remark_changes_nothing(tmp_path):
    roads = restricted_town()
    path = edited(roads, tmp_path / "a.osm", "</osm>", "<remark>Enjoy.</remark></osm>")
    net, expected = read_osm(path, toll_per_km=1), roads.read(tmp_path, toll_per_km=1)
    assert_same(net, expected)
    assert net.turns.equals(expected.turns) and net.report.equals(expected.report)


@pytest.mark.parametrize("second", ['version="2"', 'version="2" visible="false"'])
def test_history_is_refused(tmp_path, second):
    twice = rf'<way id="3" version="1">\1\n<way id="3" {second}>\1'
    path = edited(town(), tmp_path / "a.osm", '<way id="3">(.*)', twice)
    for file in (path, convert(path, tmp_path / "a.osh.pbf"), convert(path, tmp_path / "a.pbf")):
        with pytest.raises(InputError, match="several versions"):
            read_osm(file)


def test_a_file_of_changes_is_refused(tmp_path):
    path = edited(town(), tmp_path / "a.osm", "(</?)osm", r"\1osmChange")
    with pytest.raises(InputError, match="holds changes"):
        read_osm(path)


@pytest.mark.parametrize("mark", ["action='delete'", 'action="delete"', 'visible="false"'])
def test_what_an_editor_deleted_is_left_out(tmp_path, mark):
    doomed = '(way id="3"|relation id="1")'
    path = edited(restricted_town(), tmp_path / "a.osm", doomed, rf"\1 {mark}")
    expected = town()
    del expected.ways[3]
    net = read_osm(path, toll_per_km=1)
    assert_same(net, expected.read(tmp_path, toll_per_km=1))
    assert net.turns.empty


def test_ways_that_carry_their_own_locations(tmp_path):
    roads = restricted_town()
    expected = roads.read(tmp_path, toll_per_km=1)
    items = osmium.FileProcessor(str(tmp_path / "map.osm")).with_locations()
    items = items.with_filter(osmium.filter.EmptyTagFilter())
    for name, kind in (("a.pbf", "pbf"), ("a.osm", "osm")):
        with osmium.SimpleWriter(
            osmium.io.File(str(tmp_path / name), f"{kind},locations_on_ways=true")
        ) as writer:
            for item in items:
                writer.add(item)
    # Overpass's `out geom` draws the members of relations too.
    text = (tmp_path / "a.osm").read_text("utf-8")
    drawn = text.replace('role="from"/>', 'role="from"><nd lat="0" lon="0"/></member>')
    assert drawn != text
    (tmp_path / "geom.osm").write_text(drawn, "utf-8")
    for name in ("a.pbf", "a.osm", "geom.osm"):
        net = read_osm(tmp_path / name, toll_per_km=1)
        assert_same(net, expected)
        assert net.turns.equals(expected.turns)
    (tmp_path / "bare.osm").write_text(re.sub(r'<nd ref="\d+"', "<nd", text), "utf-8")
    with pytest.raises(InputError, match="lack the ids of their nodes"):
        read_osm(tmp_path / "bare.osm")


def test_any_text_in_a_name_survives(tmp_path):
    name = "a=b, 100%20% @ x\n\u2028東京 🚗 <&>"
    assert set(Map().way(1, [1, 2], name=name).read(tmp_path).links["name"]) == {name}


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="there is no device that is always full")
def test_a_full_temporary_folder_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    writer = osmium.SimpleWriter
    full = osmium.io.File("/dev/full", "opl")
    monkeypatch.setattr(osmium, "SimpleWriter", lambda file: writer(full, overwrite=True))
    with pytest.raises(OSError, match=r"Cannot keep the roads .* TMPDIR"):
        Map().way(1, [1, 2]).read(tmp_path)


def test_a_node_at_an_impossible_place_is_missing(tmp_path):
    roads = Map(n4=(0, 11_000)).way(1, [1, 2, 3, 4])
    assert pairs(roads.read(tmp_path)) == {(1, 3), (3, 1)}


def test_tags_that_are_not_used_are_counted(tmp_path):
    roads = Map().way(1, [1, 2], maxheight="3.2", access="destination")
    net = roads.way(2, [2, 3], maxspeed="fast", access="maybe").read(tmp_path)
    for words in (
        "a limit on size or axle load",
        "a ban on through traffic",
        "a speed limit that cannot be read",
        "an unknown value of access",
    ):
        assert counted(net, f"tags that give links {words}") == 2


def test_water_places_and_junction_names_come_with_the_roads(tmp_path):
    roads = Map(n11=(1, 0.2), n12=(2, 0.2), n13=(2, 1), n14=(1.5, 0.1), n4=(2, 2))
    roads.way(1, [1, 2, 3, 4]).side_streets(2).node(2, highway="motorway_junction", ref="7")
    roads.way(2, [11, 12, 13], None).way(3, [13, 11], None).node(14, place="town", name="Weir")
    water = {"type": "multipolygon", "natural": "water", "name": "Mill Pond"}
    roads.relations[1] = [("way", 2, "outer"), ("way", 3, "outer")], water
    remarked = edited(roads, tmp_path / "a.osm", "</osm>", "<remark/></osm>")
    for net in (roads.read(tmp_path), read_osm(remarked)):
        assert net.backdrop[["kind", "name"]].to_numpy().tolist() == [
            ["water", "Mill Pond"],
            ["place", "Weir"],
        ]
        assert net.nodes["name"].dropna().to_dict() == {2: "7"}
