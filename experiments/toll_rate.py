"""How do revenue and congestion in Porto answer to the toll rate?"""

import matplotlib.pyplot as plt
import pandas as pd
from study import Study

import trafficeq as te

UTILITIES = ["time + 3*toll", "time + 3*toll + 0.5*toll**2", "time + 3*sqrt(toll)"]

study = Study(__doc__)
net, demand = study.load("porto")
factors = [0, 1, 4] if study.quick else [0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12]
rows = []
for utility in UTILITIES:
    result = None
    for factor in factors:
        priced = net.with_columns(toll=net.links["toll"] * factor)
        result = te.assign(priced, demand, utility=utility, start=result)
        rows.append(
            {
                "utility": utility,
                "tolls times": factor,
                "revenue": round(result.revenue),
                "vehicle hours": round(result.total_time / 60),
                "% of trips paying": 100 * result.share_paying,
            }
        )
table = pd.DataFrame(rows)

figure, axes = plt.subplots(1, 3, figsize=(11, 4), layout="constrained")
for ax, column in zip(axes, table.columns[2:], strict=True):
    for (utility, runs), marker in zip(table.groupby("utility", sort=False), "os^", strict=True):
        ax.plot(runs["tolls times"], runs[column], marker=marker, markersize=4, label=utility)
    ax.set(xlabel="tolls, as a multiple of the assumed ones", ylabel=column)
figure.legend(
    *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False
)
study.report(table, figure)
