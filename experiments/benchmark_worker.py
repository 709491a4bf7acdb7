"""Solve one case of `benchmark_solver.py` for each line of input, and print figures as JSON.

It calls only what the first release had, so PYTHONPATH may name a checkout of any commit.
"""

import json
import pickle
import re
import sys
import time
from pathlib import Path

import trafficeq as te

with Path(sys.argv[1]).open("rb") as file:
    net, demand, options = pickle.load(file)
if isinstance(net, dict):
    net = te.Network(**net)
options = {"threads": 2, "progress": False} | options
loose = options | {"gap": 1e-2, "start": None}
te.assign(net.replace(), demand.head(300), **loose)  # loads the kernels
if factor := options.get("start"):  # of the tolls, since the result to start from
    options["start"] = te.assign(net, demand, **options | {"start": None})
    net = net.with_columns(toll=factor * net.links["toll"])

status = Path("/proc/self/status")  # unlike getrusage, this does not inherit the parent's peak
print("{}", flush=True)  # ready
for _ in sys.stdin:
    began = time.perf_counter()
    result = te.assign(net.replace(), demand, **options)
    figures = {"seconds": time.perf_counter() - began, "iterations": len(result.history)}
    assert result.converged
    peak = re.findall(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else ["nan"]
    figures |= {"peak GB": float(peak[0]) * 1024 / 1e9, "time": result.total_time}
    del result
    print(json.dumps(figures), flush=True)
