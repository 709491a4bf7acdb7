"""The text files of Transportation Networks for Research."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from trafficeq.network import About, Network

_NAMES = {"init_node": "from_node", "term_node": "to_node", "b": "alpha", "power": "beta"}


def read_network(source: str | Path) -> Network:
    """The network in a `_net.tntp` file."""
    head, _, body = Path(source).read_text().partition("<END OF METADATA>")
    header, *rows = (row for line in body.splitlines() if (row := line.strip("~; \t").split()))
    links = pd.DataFrame(np.array(rows, float), columns=header).rename(columns=_NAMES)
    links = links.astype({"from_node": int, "to_node": int})
    first = re.search(r"<FIRST THRU NODE>\s*(\d+)", head)
    ids = np.unique(links[["from_node", "to_node"]])
    nodes = pd.DataFrame({"through": ids >= (int(first[1]) if first else 0)}, index=ids)
    return Network(links, nodes, about=About(name=Path(source).stem.removesuffix("_net")))


def read_demand(source: str | Path) -> pd.DataFrame:
    """The trips in a `_trips.tntp` file."""
    body = re.sub(r"~.*", "", Path(source).read_text().partition("<END OF METADATA>")[2])
    blocks = []
    for block in body.replace(":", " ").replace(";", " ").split("Origin")[1:]:
        numbers = np.array(block.split(), float)
        blocks.append([np.full(len(numbers) // 2, numbers[0]), numbers[1::2], numbers[2::2]])
    origin, destination, trips = np.concatenate(blocks, axis=1)
    table = {"origin": origin.astype(int), "destination": destination.astype(int), "trips": trips}
    return pd.DataFrame(table)[trips != 0].reset_index(drop=True)
