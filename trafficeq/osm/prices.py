"""Who pays on a way or at a toll point, and how much: pure functions of its tags."""

import re
from typing import NamedTuple

from trafficeq.osm.currencies import Price, parse_money
from trafficeq.osm.tags import CAR, DIRECTIONS, HGV, KM_PER_MILE, Tags, directed, keys_for, values

_STEMS = ("toll", "charge", "fee")
TOLL_KEYS = [key for stem in _STEMS for key in directed(keys_for(stem, ("hgv", *CAR)), *DIRECTIONS)]
POINT_KEYS = directed(["highway", "barrier"], *DIRECTIONS)

_POINTS = {"toll_booth", "toll_gantry"}
_YES, _NO = {"yes", "true"}, {"no", "false", "none", "free"}
_KM_PER_UNIT = {
    **dict.fromkeys(("km", "kilometer", "kilometre"), 1.0),
    **dict.fromkeys(("mi", "mile"), KM_PER_MILE),
}
_ANY_VEHICLE = {"vehicle", "motor_vehicle", "trip", "passage", "crossing"}
_VEHICLE_NAMES = {"motorcar": {"motorcar", "car"}, "hgv": {"hgv", "truck", "lorry"}}


class Toll(NamedTuple):
    """What tags say that one vehicle pays in one direction."""

    due: bool | None  # None: they do not say
    prices: tuple[Price, ...] = ()  # alternatives, best first
    unreadable: bool = False  # there is a price tag, but no price for one passage


def way_toll(tags: Tags, modes: tuple[str, ...], direction: str) -> Toll:
    """The toll of a way. A heavy goods vehicle pays as a car does unless tags say otherwise."""
    due = _due(tags, modes, direction)
    if due is False:
        return Toll(False)
    texts = _price_texts(tags, modes, direction)
    prices = next(filter(None, (parse_prices(text, modes) for text in texts)), ())
    if modes == HGV and not prices:
        prices = way_toll(tags, CAR, direction).prices
    if prices:
        return Toll(True, prices)
    unreadable = any(not parse_prices(text, HGV) for text in texts)
    return Toll(unreadable or due, (), unreadable)


def is_toll_point(tags: Tags, directions: tuple[str, ...] = DIRECTIONS) -> bool:
    """Whether a node is a booth or a gantry for traffic in any of `directions`."""
    return not _POINTS.isdisjoint(values(tags, directed(["highway", "barrier"], *directions)))


def point_toll(tags: Tags, modes: tuple[str, ...], direction: str) -> Toll:
    """The toll of a booth or gantry, which is due unless its tags say that it is not."""
    opposite = DIRECTIONS[direction == "forward"]
    if tags.get("direction") == opposite or not is_toll_point(tags, (direction,)):
        return Toll(False)
    toll = way_toll(tags, modes, direction)
    fixed = tuple(price for price in toll.prices if not price.per_km)
    return Toll(toll.due is not False, fixed, toll.unreadable or bool(toll.prices and not fixed))


def parse_prices(text: str, modes: tuple[str, ...] = CAR) -> tuple[Price, ...]:
    """The prices in ``2.50 EUR/motorcar; 6 EUR/hgv`` and the like that one passage would cost.

    Prices that name the vehicle hide those that name none. Prices for other vehicles, by the
    axle, for a period or at certain times are left out.
    """
    named: list[Price] = []
    general: list[Price] = []
    for item in re.split(r";|,\s+", re.sub(r"\(.*?\)", "", text)):
        money, *rest = (piece.strip() for piece in re.split(r"/|\sper\s", item))
        units = {unit.lower() for unit in rest} - _ANY_VEHICLE
        distance = next((_KM_PER_UNIT[unit] for unit in units if unit in _KM_PER_UNIT), None)
        vehicles = units - _KM_PER_UNIT.keys()
        if (found := parse_money(money)) and vehicles <= _VEHICLE_NAMES[modes[0]]:
            price = Price(found[0] / (distance or 1.0), found[1], distance is not None)
            (named if vehicles else general).append(price)
    return tuple(named or general)


def _due(tags: Tags, modes: tuple[str, ...], direction: str) -> bool | None:
    for stem in ("toll", "fee"):
        for value in values(tags, directed(keys_for(stem, modes), direction)):
            if value in _YES | _NO:
                return value in _YES
    if modes == HGV and _due(tags, CAR, direction):
        return True
    # A toll that is tagged only for other vehicles, or the other direction, exempts this one.
    own = directed([f"{stem}:{modes[0]}" for stem in _STEMS], direction)
    exempt = _YES & set(values(tags, TOLL_KEYS)) and not tags.keys() & own
    return False if exempt else None


def _price_texts(tags: Tags, modes: tuple[str, ...], direction: str) -> list[str]:
    """The values that may hold a price, most specific first."""
    levels = zip(*(directed(keys_for(stem, modes), direction) for stem in _STEMS), strict=True)
    texts = values(tags, [key for level in levels for key in level])
    return [text for text in texts if re.search(r"\d", text)]
