"""Do time and memory grow faster than the work does?

For time, the work is one sweep of SciPy's Dijkstra from all zones for each iteration. For memory
it is the links on all used paths, which a solver that returns paths must hold. Each case is
solved in a fresh process, whose peak includes the interpreter, the network and `result.paths`.
"""

import multiprocessing
import pickle
import re
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd
import peers
from study import Study

import trafficeq as te

UTILITY = "time + 3*toll + 0.5*toll**2"


def measure(file: Path) -> dict[str, float]:
    net, demand = pickle.loads(file.read_bytes())
    te.assign(*te.demo_city(size=1000), utility=UTILITY)  # loads the kernels
    began = time.perf_counter()
    result = te.assign(net.replace(), demand, utility=UTILITY, threads=2, progress=False)
    seconds = time.perf_counter() - began
    path_links = result.paths["links"].map(len).sum()
    status = Path("/proc/self/status")  # unlike getrusage, this does not inherit the parent's peak
    peak = re.findall(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else ["nan"]
    sample, began = peers.scipy_sweep(net, every=10), time.perf_counter()
    sweep = net.nodes["zone"].count() / len(sample()) * (time.perf_counter() - began)
    return {
        "nodes": len(net.nodes),
        "pairs": len(result.pairs),
        "million path links": path_links / 1e6,
        "iterations": len(result.history),
        "seconds": seconds,
        "SciPy sweep": sweep,
        "sweeps an iteration": seconds / sweep / len(result.history),
        "peak MB": float(peak[0]) / 1024,
    }


def main() -> None:
    study = Study(__doc__)
    cases = {
        f"Porto, {zones} zones": lambda zones=zones: study.load("porto", **{"demand.zones": zones})
        for zones in ([] if study.quick else [200, 640])
    }
    for size in [1000] if study.quick else [50_000, 500_000]:
        cases[f"made-up city of {size:,}"] = lambda size=size: te.demo_city(size=size)
    rows = []
    for case, build in cases.items():
        with (
            tempfile.TemporaryDirectory() as folder,
            ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        ):
            file = Path(folder) / "case.pickle"
            file.write_bytes(pickle.dumps(build()))
            rows.append({"case": case} | pool.submit(measure, file).result())
        print(f"{case}: {rows[-1]['seconds']:.1f} s", flush=True)
    study.report(pd.DataFrame(rows))


if __name__ == "__main__":
    main()
