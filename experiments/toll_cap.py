"""What changes if Oslo's toll ring caps what one trip pays, instead of charging every crossing?"""

import numpy as np
import pandas as pd
from study import Study

import trafficeq as te

study = Study(__doc__)
net, demand = study.load("oslo")
worth, caps = (3, [2, 1]) if study.quick else (0.3, [44, 25, 19])  # minutes a unit of money

results = {np.inf: te.assign(net, demand, utility=f"time + {worth}*toll", gap=1e-8)}
for cap in caps:
    results[cap] = te.assign(net, demand, utility=f"time + {worth}*min(toll, {cap})", gap=1e-8)

rows = []
for cap, result in results.items():
    flow, tolls = result.paths["flow"], result.paths["toll"]
    rows.append(
        {
            "cap": cap,
            # `result.revenue` sums the tolls of the links: it knows nothing of the cap.
            "revenue": round((flow * tolls.clip(upper=cap)).sum()),
            "tolls passed": round(result.revenue),
            "% of trips paying": 100 * result.share_paying,
            "% of trips capped": 100 * flow[tolls > cap].sum() / flow.sum(),
            "vehicle hours": round(result.total_time / 60),
        }
    )
ax = te.maps.plot_difference(results[np.inf], results[caps[1]])
ax.set_title(f"Change in flow when a trip pays at most {caps[1]}", loc="left")
study.report(pd.DataFrame(rows), ax.figure, is_map=True)
