"""Files that a scenario names by address and checksum: found on this machine, or fetched once."""

import hashlib
import os
import re
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

from trafficeq.errors import InputError, suggest, warn

DATA_VARIABLE = "TRAFFICEQ_DATA"

_KEYS = ("url", "sha256", "licence")
_TIMEOUT_SECONDS = 30


def check_outside_file(key: str, file: Mapping[str, Any]) -> None:
    """Refuse a table that is not a web address, a checksum and a licence."""
    for name in file.keys() - set(_KEYS):
        raise InputError(f"Unknown key '{key}.{name}'. {suggest(name, _KEYS)}")
    for name in _KEYS:
        if not (isinstance(file.get(name), str) and file[name]):
            raise InputError(f"{key} needs {name}, as text: an outside file states all of {_KEYS}.")
    if not re.fullmatch("[0-9a-fA-F]{64}", file["sha256"]):
        raise InputError(f"{key}.sha256 must be the 64 hexadecimal digits that sha256sum prints.")
    if not _file_name(file["url"]):
        raise InputError(f"{key}.url must start with https:// or http:// and end in a file's name.")


def obtain(file: Mapping[str, str]) -> Path:
    """The path of a copy with the right checksum."""
    name, checksum = _file_name(file["url"]), file["sha256"].lower()
    for path in _under_data_folder(name):
        if _checksum(path) == checksum:
            return path
        warn(f"{path} was passed over: its checksum is not the one that the scenario states.")
    cached = _cache_folder() / checksum[:16] / name
    if not (cached.is_file() and _checksum(cached) == checksum):
        _fetch(file["url"], checksum, cached, file["licence"])
    return cached


def _file_name(url: str) -> str:
    """The last part of a web address, or nothing if that could not name a file."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return ""
    name = PurePosixPath(unquote(parts.path).replace("\\", "/")).name
    return name if parts.scheme in ("http", "https") and parts.netloc and name != ".." else ""


def _under_data_folder(name: str) -> Iterator[Path]:
    if not (setting := os.environ.get(DATA_VARIABLE)):
        return
    if not (top := Path(setting).expanduser()).is_dir():
        raise InputError(
            f"{DATA_VARIABLE} is {setting}, which is not a folder. Correct or unset it."
        )
    yield from sorted(Path(folder, name) for folder, _, names in os.walk(top) if name in names)


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _cache_folder() -> Path:
    import pooch

    return Path(pooch.os_cache("trafficeq"))


def _fetch(url: str, checksum: str, target: Path, licence: str) -> None:
    import pooch

    print(f"trafficeq: fetching {url} ({licence})", file=sys.stderr, flush=True)
    logger = pooch.get_logger()
    was_disabled, logger.disabled = logger.disabled, True
    try:
        downloader = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        pooch.retrieve(url, f"sha256:{checksum}", target.name, target.parent, None, downloader)
    except OSError as error:
        reply = getattr(error, "response", None)
        cause = type(error).__name__ if reply is None else f"HTTP {reply.status_code}"
        raise InputError(
            f"{target.name} could not be fetched ({error.strerror or cause}). Download {url} and "
            f"save it as {target}, or put it in a folder and set {DATA_VARIABLE} to that folder."
        ) from error
    except ValueError as error:
        raise InputError(
            f"The file at {url} does not have the checksum {checksum}, so it was discarded. "
            "If it has changed at its source and you trust it, correct sha256 in the scenario."
        ) from error
    finally:
        logger.disabled = was_disabled
