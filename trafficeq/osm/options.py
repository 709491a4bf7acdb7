"""The user's choices for an import, checked before any file is read or server asked."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from trafficeq.errors import InputError, check_choice, check_number
from trafficeq.osm.classes import RoadClass, road_class_table
from trafficeq.osm.currencies import currency_code


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options that `read_osm` describes."""

    toll_per_km: float | None = None
    toll_per_point: float | None = None
    hgv_toll_per_km: float | None = None
    hgv_toll_per_point: float | None = None
    currency: str | None = None
    exchange_rates: Mapping[str, float] | None = None
    road_classes: Mapping[str, Any] | pd.DataFrame | None = None
    driving_side: str = "right"
    name: str | None = None

    def __post_init__(self) -> None:
        for rate in ("toll_per_km", "toll_per_point", "hgv_toll_per_km", "hgv_toll_per_point"):
            if getattr(self, rate) is not None:
                check_number(rate, getattr(self, rate))
        check_choice("driving_side", self.driving_side, ("right", "left"))
        if not isinstance(self.currency, str | None):
            raise InputError(f"currency must be a code such as 'EUR', not {self.currency!r}.")
        if self.exchange_rates is None:
            return
        if not (self.currency and isinstance(self.exchange_rates, Mapping)):
            raise InputError(
                "exchange_rates gives the worth of other currencies in the network's own, as in "
                "currency='EUR', exchange_rates={'CHF': 1.05}."
            )
        for code, worth in self.exchange_rates.items():
            check_number(f"exchange_rates[{code!r}]", worth, strict=True)

    @cached_property
    def classes(self) -> dict[str, RoadClass]:
        """The road classes to read, with their defaults."""
        return road_class_table(self.road_classes)

    @cached_property
    def worth(self) -> dict[str, float]:
        """The exchange rates, by ISO code."""
        return {currency_code(code): rate for code, rate in (self.exchange_rates or {}).items()}
