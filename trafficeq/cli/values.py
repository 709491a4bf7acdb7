"""The values of flags such as ``--set KEY=VALUE``, for argparse's `type`."""

import tomllib
from argparse import ArgumentTypeError
from typing import Any


def value(text: str) -> Any:
    """A value in TOML. Anything else is text, so that a formula needs no quotes of its own."""
    text = text.strip()
    if text in ("True", "False"):
        return text == "True"
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        try:
            return float(text)  # such as .5, which TOML does not allow
        except ValueError:
            return text


def setting(text: str) -> tuple[str, Any]:
    """``KEY=VALUE``. With no value, the key is removed."""
    key, given = _halves(text, "solver.gap=1e-8")
    return key, value(given) if given else None


def axis(text: str) -> tuple[str, list[Any]]:
    """``KEY=VALUE,VALUE,...``, where a comma in brackets or quotes belongs to its value."""
    key, given = _halves(text, "toll_multiplier=0,1,2")
    items = _items(given)
    if not all(item.strip() for item in items):
        raise ArgumentTypeError(f"{text!r} lacks a value")
    values = [value(item) for item in items]
    return key, values[0] if len(values) == 1 and isinstance(values[0], list) else values


def limit(text: str) -> tuple[str, float]:
    """``COLUMN=NUMBER``, or ``COLUMN<=NUMBER``."""
    column, given = _halves(text.replace("<=", "="), "toll=5")
    try:
        return column, float(given)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} needs a number, as in toll=5") from None


def names(text: str) -> list[str]:
    """``NAME,NAME,...``."""
    return [name.strip() for name in text.split(",")]


def _halves(text: str, example: str) -> tuple[str, str]:
    key, equals, given = text.partition("=")
    if not (equals and key.strip()):
        raise ArgumentTypeError(f"{text!r} is not of the form {example}")
    return key.strip(), given.strip()


def _items(text: str) -> list[str]:
    items, depth, quote = [""], 0, ""
    for character in text:
        if quote:
            quote = "" if character == quote else quote
        elif character in "\"'":
            quote = character
        elif character == "," and depth == 0:
            items.append("")
            continue
        else:
            depth += (character in "([{") - (character in ")]}")
        items[-1] += character
    return items
