"""A job: settings together with the data that they name, and a fingerprint of both.

The fingerprint is taken from the data as read, not from file names or dates. So it notices a
change in any file that a reader looked at, and nothing else.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from trafficeq import __version__
from trafficeq.network import Network
from trafficeq.scenario.keys import Table, changed


class Input:
    """A network, a demand table or the shapes of a cordon, which many jobs may share."""

    def __init__(self, value: Any) -> None:
        self.value = value

    @cached_property
    def digest(self) -> str:
        """A checksum of its content."""
        encode = _network_bytes if isinstance(self.value, Network) else _table_bytes
        return _sha256(encode(self.value))


@dataclass(frozen=True, eq=False)
class Job:
    """All that one run needs.

    Attributes
    ----------
    inputs
        By the dotted key of the setting that names each.
    base
        The run whose costs elastic demand refers to.
    """

    settings: Table
    inputs: dict[str, Input]
    base: Job | None

    @cached_property
    def fingerprint(self) -> str:
        """The same for two jobs only if they give the same result."""
        settings = changed(self.settings, {"solver.threads": None, "sweep": None, "base": None})
        facts = [
            __version__,
            settings,
            [list(settings.get(section, ())) for section in ("tolls", "classes")],  # their order
            {key: each.digest for key, each in self.inputs.items()},
            self.base and self.base.fingerprint,
        ]
        return _sha256([json.dumps(facts, sort_keys=True).encode()])

    def all_inputs(self) -> list[Input]:
        """Its own and its base's."""
        return [*self.inputs.values(), *(self.base.all_inputs() if self.base else ())]


def _sha256(pieces: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for piece in pieces:
        digest.update(b"%d:%b" % (len(piece), piece))
    return digest.hexdigest()


def _network_bytes(net: Network) -> Iterator[bytes]:
    yield json.dumps([asdict(net.about), str(net.crs)]).encode()
    for table in (net.links, net.nodes, net.turns):
        yield from _table_bytes(table)


def _table_bytes(table: pd.DataFrame) -> Iterator[bytes]:
    yield f"{table.attrs} {getattr(table, 'crs', '')}".encode()
    for name, cells in [("", table.index.to_series()), *table.items()]:
        yield f"{name} {cells.dtype}".encode()
        if name == "geometry":
            import shapely

            cells = pd.Series(shapely.to_wkb(cells.to_numpy(object, na_value=None)))
        elif cells.dtype == object:
            cells = cells.map(repr)
        yield pd.util.hash_pandas_object(cells, index=False).to_numpy().tobytes()
