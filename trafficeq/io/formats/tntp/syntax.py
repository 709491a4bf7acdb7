"""The lines of a TNTP file: ``<KEY> value``, ``~ comment``, and rows that end in ``;``."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from trafficeq.errors import InputError, listing
from trafficeq.io.files import check_size, read_text
from trafficeq.io.names import Vocabulary, recognise
from trafficeq.io.sources import Dialect
from trafficeq.io.table import Table

MAX_DECLARED_COUNT = 100_000_000
CREDIT, ASSUMED = "Credit:", "Assumed:"

_WORDS_BY_CHANCE = 3
_METADATA = re.compile(r"<([^<>]*)>(.*)")
_STARTS_WITH_NUMBER = re.compile(r"[+-]?[0-9]")
# Where a header is not tab-separated, these are single names although they hold spaces.
_HEADING = re.compile(
    r"(?i)(?:(?:init|term|tail|head|from|to) node|free flow time|speed limit|critical speed"
    r"|link type|[^\s(]+)(?: ?\([^()]*\))?"
)


@dataclass(frozen=True)
class Document:
    """A file's metadata, the comments above its first row, and its rows by line number."""

    path: Path
    metadata: dict[str, str]
    comments: list[str]
    rows: dict[int, str]
    decimal: str | None

    @classmethod
    def read(cls, path: Path, dialect: Dialect) -> "Document":
        """Sort a file's lines."""
        metadata: dict[str, str] = {}
        rows: dict[int, str] = {}
        comments = []
        for number, line in enumerate(read_text(path, dialect.encoding).split("\n"), start=1):
            content, _, comment = line.partition("~")
            content = content.strip()
            if content.startswith("<") and (entry := _METADATA.match(line.strip())):
                metadata[" ".join(entry[1].upper().split())] = entry[2].strip()
            elif content.strip("; \t") and (rows or _starts_data(content)):
                rows[number] = content
            elif not rows and (content or comment.strip()):
                comments.append(content or comment)
        return cls(path, metadata, comments, rows, dialect.decimal)

    @property
    def holds_trips(self) -> bool:
        """Whether the rows are blocks of trips."""
        first = next(iter(self.rows.values()), "")
        return first.lower().startswith("origin") or (
            not first and "TOTAL OD FLOW" in self.metadata
        )

    def notes(self, label: str) -> list[str]:
        """The comments that start with a label, as written by `tntp.write`."""
        lines = (comment.strip() for comment in self.comments)
        return [line.removeprefix(label).strip() for line in lines if line.startswith(label)]

    def number(self, key: str) -> float | None:
        """A value of the metadata."""
        words = self.metadata.get(key, "").partition("~")[0].strip("; \t")
        if not words:
            return None
        cells = pd.DataFrame({f"<{key}>": [words]}, index=["metadata"])
        table = Table(str(self.path), cells, row="the", decimal=self.decimal)
        return float(table.amounts(f"<{key}>")[0])

    def count(self, key: str) -> int | None:
        """A size that the metadata declares. Nothing is ever allocated by it."""
        if (size := self.number(key)) is None:
            return None
        check_size(self.path, f"as <{key}>", size, MAX_DECLARED_COUNT)
        return int(size)

    def records(self, vocabulary: Vocabulary, usual: Sequence[str]) -> Table:
        """Rows of equal length, under the file's header or else the `usual` one."""
        lines = {number: row.rstrip("; \t").replace(":", " ") for number, row in self.rows.items()}
        rows = {number: line.split() for number, line in lines.items()}
        widths = Counter(map(len, rows.values())).most_common(1)
        header = self._header(vocabulary, widths[0][0] if widths else len(usual), usual)
        for number in [number for number, row in rows.items() if len(row) != len(header)]:
            rows[number] = [cell.strip() for cell in lines[number].split("\t")]
        if ragged := [number for number, row in rows.items() if len(row) != len(header)]:
            raise InputError(
                f"{self.path}: a row must have {len(header)} values ({', '.join(header)}), but "
                f"line {listing(ragged)} has more or fewer. Correct or remove those lines."
            )
        cells = pd.DataFrame(list(rows.values()), list(rows), header, dtype="str")
        return Table(str(self.path), cells, decimal=self.decimal)

    def trips(self) -> Table:
        """A row for each ``destination : trips`` under each ``Origin``."""
        origin, origins, words, counts = "", [], [], []
        for number, row in self.rows.items():
            parts = row.replace(";", " ").replace(":", " : ").split()
            if parts[0].lower() == "origin" and len(parts) > 1:
                origin, parts = parts[1], parts[2:]
                parts = [] if parts == [":"] else parts
            count = len(parts) // 3
            if not origin or len(parts) % 3 or parts[1::3].count(":") != count:
                raise InputError(
                    f"{self.path}: line {number} is {row[:60]!r}. Expected 'Origin 1', and then "
                    "entries such as '2 : 100.0;'."
                )
            words += parts
            origins += [origin] * count
            counts.append(count)
        columns = {"origin": origins, "destination": words[::3], "trips": words[2::3]}
        cells = pd.DataFrame(columns, np.repeat(list(self.rows), counts), dtype="str")
        return Table(str(self.path), cells, decimal=self.decimal)

    def _header(self, vocabulary: Vocabulary, width: int, usual: Sequence[str]) -> list[str]:
        for line in (*reversed(self.comments), self.metadata.get("ORIGINAL HEADER", "")):
            ways = headings(line)
            # Older flow files announce a capacity that they do not have.
            ways += headings(re.sub(r"(?i)(?<=volume)\s+capacity", "", line))
            ways = [way for way in ways if _is_header(way, vocabulary, width)]
            if ways:
                return min(ways, key=lambda way: len(way) != width)
        if width > len(usual):
            raise InputError(
                f"{self.path} has {width} values a row and no header that names them all. Add "
                f"a line such as '~ {' '.join(usual)} ;'."
            )
        return list(usual[:width])


def headings(line: str) -> list[list[str]]:
    """The ways to split a header: at spaces, and at tabs."""
    line = line.replace(":", " ").strip("~; \t").partition(";")[0]
    return [_HEADING.findall(line), [name.strip() for name in line.split("\t") if name.strip()]]


def _is_header(names: list[str], vocabulary: Vocabulary, width: int) -> bool:
    """A remark may hold a known word such as "from", but not first, or not so many."""
    known = recognise(names, vocabulary)
    if next(iter(vocabulary)) not in known.values():
        return False
    return len(known) > _WORDS_BY_CHANCE or (len(names) == width and names[0] in known)


def _starts_data(content: str) -> bool:
    return bool(_STARTS_WITH_NUMBER.match(content)) or content.lower().split()[0] == "origin"
