"""How fast does each of the five methods close the gap in Porto?"""

import warnings

import pandas as pd
from study import Study

import trafficeq as te

UTILITY = "time + 3*toll + 0.5*toll**2"

warnings.simplefilter("ignore", te.ConvergenceWarning)
study = Study(__doc__)
net, demand = study.load("porto")
te.assign(net, demand, utility=UTILITY, gap=1e-2)  # loads the kernels
limits = {"gap": 1e-10, "max_iterations": 15 if study.quick else 200}
results = {
    method: te.assign(net, demand, utility=UTILITY, method=method, **limits)
    for method in ("pairwise", "bfw", "cfw", "fw", "msa")
}
rows = []
for method, result in results.items():
    history = result.history
    reached = {
        f"seconds to {gap:.0e}": history["seconds"][history["gap"] <= gap].min()
        for gap in (1e-3, 1e-4, 1e-6)
    }
    rows.append({"method": method, **reached, "iterations": len(history), "last gap": result.gap})
study.report(pd.DataFrame(rows), te.maps.plot_convergence(results, x="seconds").figure)
