"""How fast is the solver, beside other solvers and beside itself?

Every figure is the median of five runs with data in memory and kernels loaded. Ours include
checking the input, contracting the graph and tabulating the result.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import peers
from study import NETWORKS, Study

import trafficeq as te

THREADS = 2
PORTO = "time + 3*toll + 0.5*toll**2"
Row = tuple[str, float, str, float]  # our case and its seconds, a yardstick and its seconds


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    seconds = []
    for _ in range(1 if study.quick else 5):
        began = time.perf_counter()
        outcome = work()
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds), outcome


def ours(net: te.Network, demand: pd.DataFrame, **options: Any) -> tuple[float, te.Result]:
    options = {"utility": "time", "threads": THREADS, "progress": False} | options
    seconds, result = timed(lambda: te.assign(net.replace(), demand, **options))
    if not result.converged:
        sys.exit(f"{options} did not converge")
    return seconds, result


def against_peers() -> Iterator[Row]:
    net, demand = study.load("chicago-sketch")
    for peer, method, gap in (("pytraf", "pairwise", 1e-10), ("aequilibrae", "bfw", 1e-4)):
        seconds, result = ours(net, demand, method=method, gap=gap)
        theirs = np.nan
        if find_spec(peer) and not study.quick:
            theirs, (reached, flow) = timed(getattr(peers, peer)(net, demand, gap, THREADS))
            apart = np.abs(flow - result.links["flow"]).sum() / flow.sum()
            print(f"{peer} reached gap {reached:.1e}; its flows differ from ours by {apart:.1e}")
        yield f"Chicago Sketch, {method}, {gap:.0e}", seconds, peer, theirs
    yield from second_thread("Chicago Sketch, pairwise, 1e-10", net, demand, gap=1e-10)


def second_thread(case: str, *problem: Any, **options: Any) -> Iterator[Row]:
    yield case, ours(*problem, **options)[0], "one thread", ours(*problem, threads=1, **options)[0]


def on_porto() -> Iterator[Row]:
    net, demand = study.load("porto")
    sweep, _ = timed(peers.scipy_sweep(net))
    for utility in (PORTO, "time + 2*toll**(1/3)", "time + 0.01*toll**3"):
        yield (
            f"Porto, {utility}, 1e-06",
            ours(net, demand, utility=utility)[0],
            "one SciPy sweep",
            sweep,
        )
    yield from second_thread(f"Porto, {PORTO}, 1e-06", net, demand, utility=PORTO)
    dearer = net.with_columns(toll=net.links["toll"] * 1.1)
    warm, _ = ours(dearer, demand, utility=PORTO, start=te.assign(net, demand, utility=PORTO))
    yield (
        "Porto, tolls up 10%, warm start",
        warm,
        "cold start",
        ours(dearer, demand, utility=PORTO)[0],
    )


def on_local_data(folder: Path) -> Iterator[Row]:
    """The cases that no scenario names. They are looked for under TRAFFICEQ_DATA."""

    def read(*names: str) -> tuple[te.Network, pd.DataFrame] | None:
        files = [next(folder.rglob(name), None) for name in names]
        if None in files:
            return print(f"Left out: {' and '.join(names)} are not under {folder}.")
        return te.read_network(files[0]), te.read_demand(files[1])

    if winnipeg := read("Winnipeg_tolled_net.tntp", "Winnipeg_trips.tntp"):
        linear, _ = ours(*winnipeg, utility="time + 0.5*toll", gap=1e-10)
        cubic, _ = ours(*winnipeg, utility="time + 0.01*toll**3", gap=1e-10)
        yield "tolled Winnipeg, time + 0.01*toll**3, 1e-10", cubic, "time + 0.5*toll", linear
    if berlin := read("berlin-center_net.tntp", "berlin-center_trips.tntp"):
        yield from second_thread("Berlin Center, 1e-10", *berlin, gap=1e-10)


def whole_command() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as cache:

        def command(*options: str) -> None:
            line = [
                sys.executable,
                "-m",
                "trafficeq",
                "assign",
                NETWORKS / "sioux-falls",
                "--out",
                f"{cache}/out",
                *options,
            ]
            environment = os.environ | {"NUMBA_CACHE_DIR": cache}
            subprocess.run(line, env=environment, check=True, capture_output=True)

        began = time.perf_counter()
        command()
        first, (cached, _) = time.perf_counter() - began, timed(command)
        formula, _ = timed(partial(command, "--utility", "time + 0.7*toll**1.3"))
    yield "Sioux Falls as a command", cached, "first run, compiling", first
    yield "Sioux Falls as a command, new formula", formula, "`time`", cached


study = Study(__doc__)
te.assign(*te.demo_city(size=1000), utility=PORTO)  # loads the kernels
rows = [*against_peers(), *on_porto()]
if not study.quick:
    rows += [*on_local_data(Path(os.environ.get("TRAFFICEQ_DATA", "."))), *whole_command()]
table = pd.DataFrame(rows, columns=["case", "seconds", "yardstick", "its seconds"])
study.report(table.assign(**{"yardstick / ours": table["its seconds"] / table["seconds"]}))
