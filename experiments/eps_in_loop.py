"""What does eps cost and buy inside the equilibrium loop?

Each run aims at a gap of 1e-6. A fixed eps stops where its slack keeps the certified gap from
closing. The true gap of the flows at which it stops is then measured by an exact oracle.
"""

import time
import warnings

import matplotlib.pyplot as plt
import pandas as pd
from study import Study

import trafficeq as te

UTILITIES = ["time + 3*toll + 0.5*toll**2", "toll**2 + exp(time/15)"]
EPS = [0, None, 0.001, 0.01, 0.1, 0.5]

warnings.simplefilter("ignore", te.ConvergenceWarning)
study = Study(__doc__)
net, demand = study.load("porto")
te.assign(net, demand, utility=UTILITIES[0], gap=1e-2)  # loads the kernels
rows = []
for utility in UTILITIES:
    for eps in EPS:
        began = time.perf_counter()
        result = te.assign(net, demand, utility=utility, eps=eps)
        seconds = time.perf_counter() - began
        exact = te.assign(net, demand, utility=utility, eps=0, start=result, max_iterations=1)
        rows.append(
            {
                "utility": utility,
                "eps": "tightened" if eps is None else str(eps),
                "seconds": seconds,
                "iterations": len(result.history),
                "certified gap": result.gap,
                "true gap": exact.gap,
            }
        )
table = pd.DataFrame(rows)

figure, (left, right) = plt.subplots(1, 2, figsize=(9, 4), layout="constrained")
for colour, (utility, runs) in enumerate(table.groupby("utility", sort=False)):
    left.plot(runs["eps"], runs["seconds"], f"C{colour}o", label=utility)
    right.semilogy(runs["eps"], runs["certified gap"], f"C{colour}o")
    right.semilogy(runs["eps"], runs["true gap"], f"C{colour}x")
left.set(xlabel="eps", ylabel="seconds", ylim=(0, None))
right.set(xlabel="eps", ylabel="gap: certified (dot) and true (cross)")
figure.legend(loc="outside upper center", ncols=2, frameon=False)
study.report(table, figure)
