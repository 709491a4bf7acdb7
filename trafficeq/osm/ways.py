"""The tags and node ids of many of pyosmium's ways.

pyosmium makes Python objects for each tag and each node of a way, which takes most of the time of
reading a city. It is several times quicker to have it write the ways as lines of its OPL format,
and to split those.
"""

import errno
import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

_ESCAPE = re.compile("%([0-9a-f]+)%")


class WayList:
    """Ways in a temporary file. All are added first, and then they are read."""

    def __init__(self, file: Path) -> None:
        import osmium

        self._file = file
        self._writer: Any = osmium.SimpleWriter(osmium.io.File(str(file), "opl,add_metadata=false"))
        self.add, self.close = self._writer.add_way, self._writer.close

    def __iter__(self) -> Iterator[tuple[int, dict[str, str], Iterator[int]]]:
        self.close()
        with self._file.open(encoding="utf-8", newline="\n") as lines:
            for line in lines:  # such as "w7 Thighway=primary,name=High%20%Street Nn1,n2"
                way_id, tags, nodes = (field[1:] for field in line[:-1].split(" "))
                yield (
                    int(way_id),
                    dict(map(_tag, tags.split(",") if tags else ())),
                    map(int, nodes[1:].split(",n") if nodes else ()),
                )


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


@lru_cache(maxsize=4096)
def _tag(text: str) -> tuple[str, str]:
    key, value = (_ESCAPE.sub(lambda code: chr(int(code[1], 16)), x) for x in text.split("="))
    return key, value
