"""How much time and how many labels does eps save, and how much error does it really make?

    python experiments/benchmark_eps.py --out DIR
    python experiments/benchmark_eps.py --quick

`te.cover` runs from a corner of a two-way grid to all its nodes. A link's time is uniform in
1..100, its toll is 101 - time plus up to 20, and a third cost is uniform in 1..100. The exact
search is the faster of the two methods at eps 0. Times are the lesser CPU time of two calls.
The error is the largest on a sample of nodes: by how much the cover misses the exact front.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import trafficeq as te

COSTS = {2: ["toll", "time"], 3: ["risk", "toll", "time"]}
SIDES = {2: 60, 3: 18}
QUICK_SIDES = {2: 12, 3: 6}
EPS = (0.002, 0.01, 0.05, 0.2, 1.0)
COLOURS = {"bounds": "#0072B2", "buckets": "#D55E00"}
PANELS = {"seconds": "CPU seconds", "labels": "labels made", "error": "largest error observed"}
SAMPLED_NODES = 60


def grid(side: int, seed: int) -> te.Network:
    """A grid on which fast links are dear."""
    rng = np.random.default_rng(seed)
    ids = np.arange(side * side).reshape(side, side)
    low, high = np.append(ids[:, :-1], ids[:-1]), np.append(ids[:, 1:], ids[1:])
    links = pd.DataFrame({"from_node": np.append(low, high), "to_node": np.append(high, low)})
    links["free_flow_time"] = rng.uniform(1, 100, len(links))
    links["toll"] = 101 - links["free_flow_time"] + rng.uniform(0, 20, len(links))
    links["risk"] = rng.uniform(1, 100, len(links))
    return te.Network(links)


def error(cover: pd.DataFrame, front: pd.DataFrame, costs: list[str], nodes: np.ndarray) -> float:
    """The least eps for which `cover` covers `front` at these nodes."""
    worst = 0.0
    for node in nodes:
        rows, points = (
            table.loc[table["node"] == node, costs].to_numpy() for table in (cover, front)
        )
        ratios = (rows[:, None, :-1] / points[None, :, :-1]).max(axis=2)
        ratios[rows[:, None, -1] > points[None, :, -1]] = np.inf
        worst = max(worst, ratios.min(axis=0).max() - 1)
    return worst


def measure(side: int, costs: list[str], seed: int, repeats: int) -> pd.DataFrame:
    """A row for each method and eps on one grid."""
    net = grid(side, seed)
    nodes = np.unique(np.linspace(1, side * side - 1, SAMPLED_NODES).astype(int))
    front = te.cover(net, 0, costs=costs)
    runs = {(method, eps): {"seconds": np.inf} for method in COLOURS for eps in (0.0, *EPS)}
    for repeat in range(repeats):  # interleaved, so that a busy moment does not fall on one run
        for (method, eps), run in runs.items():
            start = time.process_time()
            cover = te.cover(net, 0, costs=costs, eps=eps, method=method)
            run["seconds"] = min(run["seconds"], time.process_time() - start)
            if repeat == 0:
                run |= {"labels": cover.attrs["labels"], "rows": len(cover)}
                run["error"] = error(cover, front, costs, nodes)
    table = pd.DataFrame(
        {"costs": len(costs), "side": side, "method": method, "eps": eps} | run
        for (method, eps), run in runs.items()
    )
    return table.assign(speedup=table.loc[table["eps"] == 0, "seconds"].min() / table["seconds"])


def draw(table: pd.DataFrame) -> Figure:
    """A row of panels for each number of costs."""
    figure = Figure(figsize=(11, 6.4), layout="constrained")
    for axes, (count, runs) in zip(figure.subplots(2, 3), table.groupby("costs"), strict=True):
        exact, side = runs[runs["eps"] == 0].nsmallest(1, "seconds"), runs["side"].iloc[0]
        for ax, (column, label) in zip(axes, PANELS.items(), strict=True):
            for method, line in runs[(runs["eps"] > 0) & (runs[column] > 0)].groupby("method"):
                ax.plot(line["eps"], line[column], "o-", color=COLOURS[method], label=method)
            if column == "error":
                ax.plot(EPS, EPS, color="0.8", linewidth=7, zorder=1, label="guarantee")
            else:
                ax.axhline(exact[column].item(), linestyle="--", color="0.3", label="exact search")
            ax.set(xscale="log", yscale="log", xlabel="eps", ylabel=label)
            ax.set_xticks(EPS, [f"{eps:g}" for eps in EPS])
            ax.tick_params(axis="x", which="minor", bottom=False)
            ax.spines[["top", "right"]].set_visible(False)
            ax.legend(frameon=False)
        axes[0].set_title(f"{count} costs, {side} × {side} grid", loc="left", weight="bold")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, help="a folder for eps.csv and eps.png")
    parser.add_argument("--quick", action="store_true", help="small grids")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()

    for method in COLOURS:  # compiles
        te.cover(grid(20, args.seed), 0, eps=0.01, method=method)
    sides, repeats = (QUICK_SIDES, 1) if args.quick else (SIDES, 2)
    table = pd.concat(measure(sides[count], COSTS[count], args.seed, repeats) for count in COSTS)
    print(table.to_string(index=False, float_format="{:.3g}".format))
    if args.out:
        args.out.mkdir(parents=True, exist_ok=True)
        table.to_csv(args.out / "eps.csv", index=False)
        draw(table).savefig(args.out / "eps.png", dpi=130)
    if (table["error"] > table["eps"] + 1e-12).any():
        raise SystemExit("A cover broke its guarantee.")


if __name__ == "__main__":
    main()
