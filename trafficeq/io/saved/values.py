"""Python values as strict JSON. What JSON has no word for is an object with one key, its tag."""

import datetime
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from trafficeq.errors import warn


def encode(value: Any) -> Any:
    """A value as JSON data. One of an unknown type becomes its text, with a warning."""
    if isinstance(value, np.number | np.bool_ | np.str_):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return {"float": str(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if value is pd.NA or value is pd.NaT:
        return {"missing": None}
    if isinstance(value, list):
        return [encode(item) for item in value]
    if isinstance(value, Mapping):
        return {"dict": [[encode(key), encode(item)] for key, item in value.items()]}
    for tag, kind in (("tuple", tuple), ("set", set | frozenset)):
        if isinstance(value, kind):
            return {tag: encode(list(value))}
    if isinstance(value, np.ndarray):
        return {"array": encode(value.tolist())}
    if isinstance(value, datetime.datetime):
        return {"timestamp": value.isoformat()}
    if hasattr(value, "wkb_hex"):
        return {"geometry": value.wkb_hex}
    warn(f"Values of type {type(value).__name__} were saved as their text.")
    return str(value)


def decode(data: Any) -> Any:
    """The value that `encode` was given."""
    if isinstance(data, list):
        return [decode(item) for item in data]
    if not isinstance(data, dict):
        return data
    [(tag, content)] = data.items()
    return _MAKERS[tag](decode(content))


def _geometry(wkb: str) -> Any:
    import shapely

    return shapely.from_wkb(wkb)


_MAKERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "missing": lambda _: pd.NA,
    "dict": dict,
    "tuple": tuple,
    "set": set,
    "array": np.array,
    "timestamp": pd.Timestamp,
    "geometry": _geometry,
}
