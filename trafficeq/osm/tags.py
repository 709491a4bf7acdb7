"""Who may drive a road, how fast and in how many lanes: pure functions of its tags.

A direction is ``"forward"`` or ``"backward"``, relative to the order of the way's nodes.
A function returns None where the tags say nothing that can be used.
"""

import re
from collections.abc import Iterator, Mapping

Tags = Mapping[str, str]

DIRECTIONS = ("forward", "backward")
KM_PER_MILE = 1.609344

# The transport modes that include a vehicle, most specific first.
CAR = ("motorcar", "motor_vehicle", "vehicle")
HGV = ("hgv", "motor_vehicle", "vehicle")

_OPEN = {"yes", "permissive", "designated", "official", "destination", "discouraged", "public"}
_CLOSED = {
    *("no", "private", "permit", "customers", "delivery", "residents", "restricted", "military"),
    *("agricultural", "forestry", "emergency", "psv", "bus", "taxi", "foot", "bicycle"),
}
_OFF_STREET = {"parking_aisle", "driveway", "drive-through", "emergency_access"}
_SOLID_BARRIERS = {
    *("bollard", "block", "bus_trap", "sump_buster", "chain", "cycle_barrier", "debris", "ditch"),
    *("fence", "wall", "jersey_barrier", "kissing_gate", "log", "motorcycle_barrier", "planter"),
    *("stile", "turnstile", "full-height_turnstile", "horse_stile", "tank_trap", "vehicle_block"),
}
_LIGHTEST_HGV_TONNES = 7.5
_TONNES_PER_UNIT = {"": 1.0, "t": 1.0, "st": 0.907, "kg": 0.001, "lbs": 0.000454}

_ONEWAY = {
    **dict.fromkeys(("yes", "true", "1"), ("forward",)),
    **dict.fromkeys(("-1", "reverse"), ("backward",)),
    **dict.fromkeys(("no", "false", "0", "alternating"), DIRECTIONS),
    "reversible": (),  # open each way for hours at a time, so in neither reliably
}

_NUMBER = re.compile(r"(?<![\d.])(?<!^-)\d+(?:\.\d+)?")
_ZONE = re.compile(r"([a-z]{2})(?:-[a-z]+)?:(.+)")
_SLOWEST, _FASTEST = 3.0, 200.0  # km/h; a limit outside these is a slip of the mapper's
_MOST_LANES = 30
_MPH_COUNTRIES = {"gb", "uk", "us"}
_ZONE_SPEEDS = {
    **{"walk": 6.0, "living_street": 10.0, "bicycle_road": 30.0, "urban": 50.0, "rural": 90.0},
    **{"trunk": 100.0, "motorway": 130.0, "nsl_restricted": 30 * KM_PER_MILE},
    **{"nsl_single": 60 * KM_PER_MILE, "nsl_dual": 70 * KM_PER_MILE},
}
_NATIONAL_SPEEDS = {
    **dict.fromkeys(("ru:urban", "by:urban"), 60.0),
    **dict.fromkeys(("ch:rural", "dk:rural", "fi:rural", "fr:rural", "nl:rural", "no:rural"), 80.0),
    **dict.fromkeys(("at:rural", "de:rural"), 100.0),
    **dict.fromkeys(("no:motorway", "ru:motorway", "se:motorway"), 110.0),
    **dict.fromkeys(("be:motorway", "ch:motorway", "es:motorway", "pt:motorway"), 120.0),
    **dict.fromkeys(("gb:motorway", "uk:motorway"), 70 * KM_PER_MILE),
    **dict.fromkeys(("gb:urban", "uk:urban"), 30 * KM_PER_MILE),
}
_SPEED_ZONE_KEYS = ("maxspeed:type", "source:maxspeed", "zone:maxspeed")
_BUS_LANE_KEYS = ("lanes:psv", "lanes:bus")
_LANE_ACCESS_KEYS = ("motorcar:lanes", "motor_vehicle:lanes", "vehicle:lanes", "access:lanes")


def keys_for(stem: str, modes: tuple[str, ...]) -> list[str]:
    """The keys by which `stem` may be given for a vehicle, most specific first."""
    if stem == "access":
        return [key for mode in modes for key in (mode, f"access:{mode}")] + [stem]
    return [f"{stem}:{mode}" for mode in modes] + [stem]


def directed(keys: list[str], *directions: str) -> list[str]:
    """Each key, after its forms for `directions`."""
    return [form for key in keys for form in (*(f"{key}:{side}" for side in directions), key)]


def values(tags: Tags, keys: list[str]) -> Iterator[str]:
    """The values of those `keys` that are present, in order, trimmed and in lower case."""
    return (tags[key].strip().lower() for key in keys if key in tags)


def parts(value: str) -> set[str]:
    """The items of a list such as ``bus; taxi``."""
    return {part.strip() for part in re.split("[;,]", value)} - {""}


ACCESS_KEYS = directed(keys_for("access", ("hgv", *CAR)), *DIRECTIONS)
ROAD_KEYS = [
    *("highway", "junction", "area", "service", "impassable", "smoothness", "maxweight"),
    *ACCESS_KEYS,
    *keys_for("oneway", CAR),
    *directed(keys_for("maxspeed", CAR), *DIRECTIONS),
    *_SPEED_ZONE_KEYS,
    *directed(["lanes", *_BUS_LANE_KEYS, *_LANE_ACCESS_KEYS], *DIRECTIONS),
    "lanes:both_ways",
]


def access(tags: Tags, modes: tuple[str, ...], direction: str) -> bool | None:
    """Whether the most specific access tag that can be understood admits the public."""
    admitted = _OPEN | {"delivery"} if modes == HGV else _OPEN
    for value in values(tags, directed(keys_for("access", modes), direction)):
        if parts(value) & admitted:
            return True
        if parts(value) & _CLOSED:
            return False
    return None


def car_directions(tags: Tags) -> tuple[str, ...]:
    """The directions in which any car may drive along a way."""
    if (
        tags.get("area") == "yes"
        or tags.get("service") in _OFF_STREET
        or tags.get("impassable") == "yes"
        or tags.get("smoothness") == "impassable"
    ):
        return ()
    return tuple(side for side in _flow(tags) if access(tags, CAR, side) is not False)


def admits_hgv(tags: Tags, direction: str) -> bool:
    """Whether a heavy goods vehicle may use a road that cars may."""
    limit = re.fullmatch(r"(\d+(?:\.\d+)?) *([a-z]*)", tags.get("maxweight", "").strip())
    if limit and float(limit[1]) * _TONNES_PER_UNIT.get(limit[2], 1.0) <= _LIGHTEST_HGV_TONNES:
        return False
    return access(tags, HGV, direction) is not False


def blocks_cars(tags: Tags) -> bool:
    """Whether a node is a barrier that cars cannot pass. Gates are open unless tagged shut."""
    if tags.get("barrier", "no") == "no":
        return False
    tagged = access(tags, CAR, "forward")
    if tags["barrier"] in _SOLID_BARRIERS:
        return not tagged
    return tagged is False or tags.get("locked") == "yes"


def speed(tags: Tags, direction: str) -> float | None:
    """The speed limit in km/h."""
    for value in values(tags, directed(keys_for("maxspeed", CAR), direction)):
        if value == "none":
            fast = tags.get("highway") in ("motorway", "trunk")
            return _ZONE_SPEEDS["motorway"] if fast else None
        if limit := parse_speed(value):
            return limit
    zones = (value for value in values(tags, list(_SPEED_ZONE_KEYS)) if _ZONE.fullmatch(value))
    return next(filter(None, map(parse_speed, zones)), None)


def parse_speed(value: str) -> float | None:
    """A `maxspeed` value in km/h. Of several limits, the lowest."""
    items = [item.strip() for item in re.split("[;|]", value.lower())]
    limits = [limit for item in items for limit in _limits(item, items[-1])]
    return min((limit for limit in limits if _SLOWEST <= limit <= _FASTEST), default=None)


def lanes(tags: Tags, direction: str) -> int | None:
    """The lanes that cars may use in one direction: at least one."""
    alone = len(_flow(tags)) == 1
    count = _count(tags, f"lanes:{direction}")
    if not count and (total := _count(tags, "lanes")):
        opposite = DIRECTIONS[direction == "forward"]
        against = _count(tags, f"lanes:{opposite}")
        total -= _count(tags, "lanes:both_ways")
        count = max(1, total - against if alone or against else total // 2)
    return max(1, count - _reserved_lanes(tags, direction, alone)) if count else None


def _flow(tags: Tags) -> tuple[str, ...]:
    for value in values(tags, keys_for("oneway", CAR)):
        if value in _ONEWAY:
            return _ONEWAY[value]
    circle = tags.get("junction") in ("roundabout", "circular")
    return ("forward",) if circle or tags.get("highway") == "motorway" else DIRECTIONS


def _limits(item: str, last: str) -> list[float]:
    """The limits in one item of a list. A bare number takes the unit of the `last` item."""
    zone = _ZONE.fullmatch(item)
    country, kind = zone.groups() if zone else ("", item)
    if named := _NATIONAL_SPEEDS.get(f"{country}:{kind}", _ZONE_SPEEDS.get(kind)):
        return [named]
    unit = last if _NUMBER.fullmatch(item) else item
    miles = "mph" in unit or country in _MPH_COUNTRIES
    scale = KM_PER_MILE if miles else 1.852 if "knot" in unit else 1.0
    return [scale * float(number) for number in _NUMBER.findall(kind.partition("@")[0])]


def _count(tags: Tags, key: str) -> int:
    """The least plausible number in a tag, or 0."""
    counts = (int(float(number[:9])) for number in _NUMBER.findall(tags.get(key, "")))
    return min((count for count in counts if 0 < count <= _MOST_LANES), default=0)


def _reserved_lanes(tags: Tags, direction: str, alone: bool) -> int:
    for key in directed(list(_LANE_ACCESS_KEYS), direction):
        if key in tags and (alone or key.endswith(direction)):
            return sum(lane.strip() in _CLOSED for lane in tags[key].split("|"))
    return max(
        _count(tags, f"{key}:{direction}") or _count(tags, key) // (1 if alone else 2)
        for key in _BUS_LANE_KEYS
    )
