"""How fast is the solver, beside another commit, other solvers and SciPy's Dijkstra?

Each case runs in a fresh process on two threads, with the data in memory and the kernels loaded.
Its time includes checking the input and tabulating the result, and is the median of seven runs, or
of as many as begin within a minute. The runs take turns with those that they are compared with, so
that a machine whose speed drifts favours neither.
"""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from fnmatch import fnmatch
from functools import partial
from importlib.util import find_spec
from io import BytesIO
from pathlib import Path
from typing import Any

import pandas as pd
import peers
from benchmark_cases import Case, make_cases
from study import NETWORKS, Study

HERE = Path(__file__).parent
QUICK = ["porto", "porto-warm", "entry-exit", "logit"]
PEERS = {"chicago": "pytraf", "chicago-bfw": "aequilibrae"}
RUNS, PATIENCE = 7, 60  # the most runs of a case, and the seconds within which they begin
Row = dict[str, Any]


def check_out(commit: str, folder: Path) -> Path:
    """The package as it was at a commit. The folder is kept, with its compiled kernels."""
    archive = subprocess.check_output(["git", "archive", commit, "trafficeq"], cwd=HERE.parent)
    with tarfile.open(fileobj=BytesIO(archive)) as files:
        if not (folder := folder.resolve() / files.pax_headers["comment"]).exists():
            files.extractall(folder, filter="data")
    return folder


def python(checkout: Path, *arguments: Any, **environment: str) -> subprocess.Popen[str]:
    """Start Python with the package of a checkout."""
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        env=os.environ | {"PYTHONPATH": str(checkout), "PYTHONDONTWRITEBYTECODE": ""} | environment,
        cwd=scratch,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    )


def by_turns(timers: dict[str, Callable[[], Row]], runs: int) -> dict[str, Row]:
    """The median figures of each timer."""
    rounds, began = [], time.perf_counter()
    while len(rounds) < runs and time.perf_counter() < began + PATIENCE:
        rounds.append({name: timer() for name, timer in timers.items()})
    return {x: pd.DataFrame(each[x] for each in rounds).median().to_dict() for x in timers}


@contextmanager
def worker(checkout: Path, case: Case) -> Iterator[Callable[[], Row]]:
    """A process that has loaded a case, as a function that has it solved once."""
    net, demand = case.build()
    tables = {"links": net.links, "nodes": net.nodes, "turns": net.turns}  # for any commit to read
    file = Path(scratch) / "case.pickle"
    file.write_bytes(pickle.dumps((net if net.charges else tables, demand, case.options)))

    def solve_once() -> Row:
        print(file=process.stdin, flush=True)
        return json.loads(process.stdout.readline())

    with python(checkout, HERE / "benchmark_worker.py", file) as process:
        json.loads(process.stdout.readline())
        yield solve_once


def solve(name: str, case: Case) -> Row:
    net, demand = case.build()
    case = case._replace(build=lambda: (net, demand))
    needed = {"ours": (HERE.parent, case)}
    needed |= {"other": (other, case)} if other is not None and case.released else {}
    needed |= {"its": (HERE.parent, cases[case.yardstick])} if case.yardstick else {}
    with ExitStack() as stack:
        timers = {x: stack.enter_context(worker(*both)) for x, both in needed.items()}
        figures = by_turns(timers, 1 if case.large or study.quick else RUNS)
    row = {"case": name, "pairs": len(demand)} | figures["ours"]
    row["SciPy sweeps"], total_time = row["seconds"] / peers.scipy_sweep(net), row.pop("time")
    if theirs := figures.get("other"):
        row |= {"other seconds": theirs["seconds"], "other GB": theirs["peak GB"]}
        row["total time differs by"] = abs(total_time / theirs["time"] - 1)
    if name in PEERS and find_spec(PEERS[name]) and not study.quick:
        peer = getattr(peers, PEERS[name])(net, demand, case.options["gap"], 2)
        row |= {"yardstick": PEERS[name], "its seconds": timeit.timeit(peer, number=1)}
    elif case.yardstick:
        row |= {"yardstick": case.yardstick, "its seconds": figures["its"]["seconds"]}
    return row


def command(checkout: Path, scenario: str, out: str, **environment: str) -> Row:
    began, line = time.perf_counter(), ("-m", "trafficeq", "assign", NETWORKS / scenario)
    with python(checkout, *line, "--out", out, **environment) as process:
        process.communicate()
    if process.returncode:
        sys.exit(f"trafficeq assign {scenario} failed in {checkout}.")
    return {"seconds": time.perf_counter() - began}


def commands() -> Iterator[Row]:
    """Whole commands, with their tables and maps. The first run has no compiled kernels."""
    checkouts = {"seconds": HERE.parent} | ({"other seconds": other} if other else {})
    for name, scenario, first in (
        ("command-first-run", "sioux-falls", True),
        ("command-sioux-falls", "sioux-falls", False),
        ("command-porto", "porto", False),
    ):
        if wanted(name):
            timers = {}
            for column, checkout in checkouts.items():
                cache = {"NUMBA_CACHE_DIR": f"{scratch}/{column}"} if first else {}
                timers[column] = partial(command, checkout, scenario, column, **cache)
            figures = by_turns(timers, 1)  # which compiles whatever is missing
            figures = figures if first else by_turns(timers, RUNS)
            yield {"case": name} | {column: x["seconds"] for column, x in figures.items()}


def wanted(name: str) -> bool:
    patterns = study.options.cases or (QUICK if study.quick else ["*"])
    return any(fnmatch(name, pattern) for pattern in patterns)


parser = argparse.ArgumentParser(add_help=False)
parser.add_argument("cases", nargs="*", help="names or patterns, such as 'porto*'; by default all")
parser.add_argument("--against", metavar="COMMIT", help="also time this commit of the repository")
study = Study(__doc__, parser)
other = study.options.against and check_out(study.options.against, study.options.out)
cases, rows = make_cases(study), []
with tempfile.TemporaryDirectory() as scratch:
    for name, case in cases.items():
        try:
            if wanted(name):
                rows.append(solve(name, case))
                print(rows[-1], file=sys.stderr)
        except FileNotFoundError as error:
            print(f"Left out {name}: {error}", file=sys.stderr)
    table = pd.DataFrame([*rows, *commands()])
if "other seconds" in table:
    table["times faster"] = table["other seconds"] / table["seconds"]
if "its seconds" in table:
    table["times the yardstick"] = table["seconds"] / table["its seconds"]
study.report(table)
