"""How wrong is the usual linear model?

Drivers in Porto really have a non-linear utility. A modeller fits the one rate in
`time + rate*toll` that best matches their link flows, then uses it to forecast doubled tolls.
"""

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from study import Study

import trafficeq as te

TRUTHS = {
    "convex": "time + 3*toll + 0.5*toll**2",
    "steep": "time + toll + 4*toll**2",
    "concave": "time + 5*sqrt(toll)",
}


def flow_error(model: te.Result, truth: te.Result) -> float:
    """Vehicle-kilometres on the wrong links, as a share of all."""
    length, flow = truth.links["length"], truth.links["flow"]
    return float((length * (model.links["flow"] - flow).abs()).sum() / (length * flow).sum())


def best_rate(truth: te.Result, demand: pd.DataFrame) -> float:
    def error(log_rate: float) -> float:
        linear = f"time + {np.exp(log_rate)}*toll"
        return flow_error(te.assign(truth.network, demand, utility=linear, start=truth), truth)

    return float(np.exp(minimize_scalar(error, bounds=(-1, 3), options={"xatol": 0.01}).x))


study = Study(__doc__)
net, demand = study.load("porto")
rows, pictured = [], None
for shape, utility in TRUTHS.items():
    rate = best_rate(te.assign(net, demand, utility=utility), demand)
    for factor in (1, 2):
        priced = net.with_columns(toll=net.links["toll"] * factor)
        truth = te.assign(priced, demand, utility=utility)
        model = te.assign(priced, demand, utility=f"time + {rate:.3f}*toll", start=truth)
        rows.append(
            {
                "truth": shape,
                "fitted rate": rate,
                "tolls times": factor,
                "flow error %": 100 * flow_error(model, truth),
                "true revenue": round(truth.revenue),
                "revenue error %": 100 * (model.revenue / truth.revenue - 1),
            }
        )
    if shape == "steep":
        pictured = te.maps.plot_difference(truth, model)
        pictured.set_title("Linear forecast less the truth, at doubled tolls", loc="left")
study.report(pd.DataFrame(rows), pictured.figure, is_map=True)
