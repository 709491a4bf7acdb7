"""The tags and node ids of many of pyosmium's ways.

pyosmium makes Python objects for each tag and each node of a way, which takes most of the time of
reading a city. It is several times quicker to have it write the ways as lines of its OPL format,
and to split those.
"""

import errno
from array import array
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

_CHUNK_BYTES = 1 << 20
_ONLY_NUMBERS = str.maketrans("Nn,", "   ")


class WayList:
    """Ways in a temporary file. All are added first, and then they are read."""

    def __init__(self, file: Path) -> None:
        import osmium

        self._file = file
        self._writer: Any = osmium.SimpleWriter(osmium.io.File(str(file), "opl,add_metadata=false"))
        self.add, self.close = self._writer.add_way, self._writer.close

    def __iter__(self) -> Iterator[tuple[int, dict[str, str], Sequence[int]]]:
        self.close()
        with self._file.open(encoding="utf-8", newline="\n") as file:
            # A line is such as "w7 Thighway=primary,name=High%20%Street Nn1,n2".
            while ways := [line.split(" ") for line in file.readlines(_CHUNK_BYTES)]:
                nodes, stop = _node_ids("".join([way[2] for way in ways])), 0
                for way_id, tags, own in ways:
                    start, stop = stop, stop + own.count("n")
                    items = tags[1:].split(",") if tags != "T" else ()
                    yield int(way_id[1:]), dict(map(_tag, items)), nodes[start:stop]


@contextmanager
def way_list() -> Iterator[WayList]:
    """An empty list, whose file is removed afterwards."""
    with TemporaryDirectory(prefix="trafficeq-") as folder:
        try:
            with closing(WayList(Path(folder, "ways.opl"))) as ways:
                yield ways
        except RuntimeError as error:
            if "Write failed" not in str(error):  # pyosmium has this one kind for all its errors
                raise
            place = Path(folder).parent
            problem = f"Cannot keep the roads in {place} ({error}). Set TMPDIR to another folder."
            raise OSError(errno.EIO, problem) from error


def _node_ids(text: str) -> Sequence[int]:
    numbers = text.translate(_ONLY_NUMBERS).strip()
    return array("q", np.fromstring(numbers, np.int64, sep=" ").tobytes())


@lru_cache(maxsize=4096)
def _tag(text: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    return _unescaped(key), _unescaped(value)


def _unescaped(text: str) -> str:
    if "%" not in text:
        return text
    parts = text.split("%")
    parts[1::2] = [chr(int(code, 16)) for code in parts[1::2]]
    return "".join(parts)
