"""How do the time and memory of reading OpenStreetMap compare with OSMnx, on the same roads?

    python experiments/benchmark_osm.py porto_portugal.osm.pbf
    python experiments/benchmark_osm.py --quick

OSMnx reads only XML and filters nothing, so it is given an XML file of just the ways that
trafficeq keeps. Each reader runs in a fresh process, and its time includes its imports.
"""

import argparse
import json
import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

QUICK_NODES = 3000
BYTES_PER_RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def run(task: str, source: Path, roads: Path) -> None:
    """Do one task and print what it cost, as JSON."""
    start = time.perf_counter()
    if task == "osmnx":
        import osmnx

        links = len(osmnx.graph_from_xml(source).edges)
    else:
        from trafficeq.osm import read_osm

        net = read_osm(source, toll_per_km=0.09)
        links = len(net.links)
        if task == "filter":
            write_roads(source, roads, set(net.links["way_id"]))
    cost = {
        "wall": time.perf_counter() - start,
        "cpu": time.process_time(),
        "peak": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * BYTES_PER_RSS_UNIT / 1e6,
    }
    print(json.dumps(cost | {"links": links}))


def write_roads(source: Path, target: Path, kept: set[int]) -> None:
    """Write some ways and their nodes as XML. OSMnx refuses ways that lack nodes."""
    import osmium

    def located_ways() -> "osmium.FileProcessor":
        ways = osmium.FileProcessor(source).with_locations()
        return ways.with_filter(osmium.filter.EntityFilter(osmium.osm.WAY))

    ways = {
        way.id: [node.ref for node in way.nodes]
        for way in located_ways()
        if way.id in kept and all(node.location.valid() for node in way.nodes)
    }
    nodes = {node for refs in ways.values() for node in refs}
    with osmium.SimpleWriter(osmium.io.File(str(target), "osm,add_metadata=false")) as writer:
        for item in osmium.FileProcessor(source, osmium.osm.NODE | osmium.osm.WAY):
            if item.id in (nodes if item.is_node() else ways):
                writer.add(item)


def measure(task: str, source: Path, roads: Path) -> dict[str, float]:
    """The cost of a task in a process of its own."""
    command = [sys.executable, __file__, str(source), "--task", task, "--roads", str(roads)]
    return json.loads(subprocess.check_output(command).splitlines()[-1])


def compare(source: Path, folder: Path) -> None:
    """Print a table of the readers' costs."""
    roads = folder / "roads.osm"
    measure("filter", source, roads)
    costs = {
        "trafficeq, the file as given": measure("trafficeq", source, roads),
        "trafficeq, its roads as XML": measure("trafficeq", roads, roads),
        "OSMnx, its roads as XML": (rival := measure("osmnx", roads, roads)),
    }
    print(f"{source.name:30}{'links':>9}{'wall s':>9}{'CPU s':>9}{'peak MB':>9}{'speed-up':>10}")
    for name, cost in costs.items():
        print(
            f"{name:30}{cost['links']:9,}{cost['wall']:9.1f}{cost['cpu']:9.1f}"
            f"{cost['peak']:9,.0f}{rival['wall'] / cost['wall']:9.1f}x"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    given = parser.add_mutually_exclusive_group(required=True)
    given.add_argument("file", nargs="?", type=Path, help="an OpenStreetMap file")
    given.add_argument("--quick", action="store_true", help="use a small made-up city")
    parser.add_argument("--task", help=argparse.SUPPRESS)
    parser.add_argument("--roads", type=Path, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.task:
        run(args.task, args.file, args.roads)
        return
    with TemporaryDirectory() as name:
        folder = Path(name)
        if args.quick:
            from trafficeq.demo import write_city

            write_city(folder / "made_up_city.osm", size=QUICK_NODES)
        compare(args.file or folder / "made_up_city.osm", folder)


if __name__ == "__main__":
    main()
