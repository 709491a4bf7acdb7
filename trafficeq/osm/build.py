"""From a decoded extract to a `Network`, with a record of all that was done on the way."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from trafficeq.errors import InputError, warn
from trafficeq.network import About, Network
from trafficeq.network.turns import renumber_turns
from trafficeq.osm.connected import main_part
from trafficeq.osm.currencies import common_currency, convert, currency_code
from trafficeq.osm.extract import Extract
from trafficeq.osm.links import directed_links, link_table, node_table
from trafficeq.osm.options import Options
from trafficeq.osm.prices import is_toll_point
from trafficeq.osm.report import Report
from trafficeq.osm.restrictions import banned_turns
from trafficeq.osm.segments import Segments, cut_ways
from trafficeq.osm.tags import CAR, HGV
from trafficeq.osm.tolls import Rates, price_links, tagged_tolls
from trafficeq.osm.wording import describe_tolls

_ATTRIBUTION = "© OpenStreetMap contributors"
_BY_CLASS = "Capacities, and speeds and lanes where untagged, are assumed by road class."
_LEAST_SHARE_KEPT = 0.5  # of the length; below it, the user is warned


def build_network(extract: Extract, area: Any, options: Options, source: str, name: str) -> Network:
    """Apply the tag rules and the user's options. `source` is for messages, `name` for titles."""
    report = Report()
    report.add("read", "ways", len(extract.ways) + extract.skipped.total())
    for item, count in sorted(extract.skipped.items()):
        report.add("dropped", item, count)
    segments = cut_ways(extract, area, report)
    if not len(segments.start):
        raise InputError(_no_roads(extract, area, source))
    links = directed_links(extract, segments, options.classes)
    turns = banned_turns(extract.relations, links, segments, report)
    links, turns = _keep_connected(links, turns, source, report)

    report.add_links("read", "links kept", links["length"])
    for what in ("speed", "lanes"):
        lengths = links["length"][links[f"default_{what}"]]
        report.add_links("defaulted", f"links with the {what} of their class", lengths)
    report.add_links("defaulted", "links with the capacity of their class", links["length"])

    links, currency, assumed = _add_tolls(extract, segments, links, options, report)
    about = About(
        name=options.name or name,
        attribution=_ATTRIBUTION,
        assumptions=(*assumed, _BY_CLASS),
        time_unit="min",
        length_unit="km",
        currency=currency,
        driving_side=options.driving_side,
    )
    tables = link_table(links, segments), node_table(links)
    return Network(*tables, turns=turns, about=about, report=report.table())


def _no_roads(extract: Extract, area: Any, source: str) -> str:
    x, y = extract.points.x, extract.points.y
    if len(x) and np.isnan(x).all():
        return f"The roads in {source} have none of their nodes. Export the ways with their nodes."
    if len(x) and area is not None:
        box = tuple(round(float(f(v)), 4) for f in (np.nanmin, np.nanmax) for v in (x, y))
        return (
            f"No road in {source} lies in the area {area.bounds}. Its roads span {box}, "
            "as (west, south, east, north)."
        )
    ways = len(extract.ways) + extract.skipped.total()
    return (
        f"There is no road for cars among the {ways:,} ways in {source}. Check that it covers "
        "the right place; to read more classes of highway, pass road_classes."
    )


def _keep_connected(
    links: pd.DataFrame, turns: pd.DataFrame, source: str, report: Report
) -> tuple[pd.DataFrame, pd.DataFrame]:
    kept = main_part(links, turns)
    if not kept.any():
        raise InputError(
            f"No road in {source} can be driven there and back: all are one-way and lead out "
            "of the area. Take a larger area."
        )
    length = links["length"]
    report.add_links("dropped", "links cut off from the main network", length[~kept])
    if length[kept].sum() < _LEAST_SHARE_KEPT * length.sum():
        warn(
            f"The roads of {source} fall into separate parts. Only the largest is kept, with "
            f"{length[kept].sum() / length.sum():.0%} of their length. Take an area that "
            "includes the roads between the parts."
        )
    position = np.where(kept, np.cumsum(kept) - 1, -1)
    return links[kept].reset_index(drop=True), renumber_turns(turns, position)


def _add_tolls(
    extract: Extract, segments: Segments, links: pd.DataFrame, options: Options, report: Report
) -> tuple[pd.DataFrame, str, list[str]]:
    """The links with their toll columns, the currency, and what was assumed."""
    car, hgv = (tagged_tolls(extract, segments, links, modes) for modes in (CAR, HGV))
    charging = car.points["point"].nunique()
    idle = sum(map(is_toll_point, extract.node_tags.values())) - charging
    report.add("read", "toll points that charge cars", charging)
    report.add("dropped", "toll points that are off the network or do not charge cars", idle)
    offers = {toll.prices for toll in car.tolls() | hgv.tolls() if toll.prices}
    currency = currency_code(options.currency or "") or common_currency(offers)
    to_currency = partial(convert, currency=currency, rates=options.worth)

    car_rates = Rates(options.toll_per_km, options.toll_per_point)
    own_rates = Rates(options.hgv_toll_per_km, options.hgv_toll_per_point)
    hgv_rates = Rates(
        *(rate if own is None else own for rate, own in zip(car_rates, own_rates, strict=True))
    )
    for_cars = price_links(links, car, car_rates, to_currency)
    for_hgvs = price_links(links, hgv, hgv_rates, to_currency)
    links = links.assign(
        toll=for_cars["toll"],
        toll_source=for_cars["source"],
        tolled_length=for_cars["tolled_length"],
        toll_points=for_cars["points"],
        toll_hgv=for_hgvs["toll"],
        toll_hgv_source=for_hgvs["source"],
        tolled_length_hgv=for_hgvs["tolled_length"],
    )
    return links, currency, describe_tolls(links, car, car_rates, hgv_rates, currency, report)
