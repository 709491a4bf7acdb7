"""Amounts of money as mappers write them, and how they come to one currency."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from trafficeq.errors import InputError, listing

_SIGNS = {
    **{"€": "EUR", "EURO": "EUR", "EUROS": "EUR", "£": "GBP", "US$": "USD", "R$": "BRL"},
    **{"ZŁ": "PLN", "KČ": "CZK", "₹": "INR", "₽": "RUB", "₩": "KRW", "₺": "TRY", "円": "JPY"},
    **{"元": "CNY", "RMB": "CNY", "YEN": "JPY", "RM": "MYR", "RP": "IDR", "RS": "Rs", "KR": "kr"},
}
_SHARED_SIGNS = {
    "$": {"USD", "CAD", "AUD", "NZD", "MXN", "ARS", "CLP", "COP", "UYU", "SGD", "HKD", "TWD"},
    "¥": {"JPY", "CNY"},
    "kr": {"NOK", "SEK", "DKK", "ISK"},
    "Rs": {"INR", "PKR", "LKR", "NPR"},
}
_PRICE = re.compile(r"([^\d\s.,-]*)\s*(\d[\d.,' \u00a0]{0,14}|\.\d{1,4})\s*([^\d\s]*)")
_GROUPED = re.compile(r"[1-9]\d{0,2}(?:(?:,\d{3})+|(?:\.\d{3}){2,})")


class Price(NamedTuple):
    """An amount as it was tagged."""

    amount: float
    currency: str  # an ISO code, a sign that several currencies share, or empty
    per_km: bool


def common_currency(offers: Iterable[tuple[Price, ...]]) -> str:
    """The currency in which every toll can be paid, or empty if none is written."""
    offers = list(offers)
    written = sorted({price.currency for prices in offers for price in prices} - {""})
    for currency in written:
        if all(any(_fits(price, currency) for price in prices) for prices in offers):
            return currency
    if written:
        raise InputError(
            f"The tolls are tagged in several currencies: {listing(written)}. Choose one and "
            f"give the worth of the others in it, as in currency={written[0]!r}, "
            f"exchange_rates={{{written[1]!r}: 1.1}}."
        )
    return ""


def convert(prices: tuple[Price, ...], currency: str, rates: Mapping[str, float]) -> Price:
    """The first of some alternative prices that is in `currency`, or else can be changed to it."""
    for price in prices:
        if _fits(price, currency):
            return price
    for price in prices:
        for code, rate in rates.items():
            if _fits(price, code):
                return Price(price.amount * rate, currency, price.per_km)
    raise InputError(
        f"A toll is tagged in {prices[0].currency}, but the currency is {currency}. Give its "
        f"worth in {currency}, as in exchange_rates={{{prices[0].currency!r}: 1.1}}."
    )


def currency_code(text: str) -> str:
    """One spelling for ``eur``, ``EUR`` and ``€``."""
    text = text.strip().upper().rstrip(".")
    return _SIGNS.get(text, text)


def parse_money(text: str) -> tuple[float, str] | None:
    """The amount and the currency in ``2.50 EUR``, ``€0,90`` and the like."""
    found = _PRICE.fullmatch(text.removesuffix(",-").removesuffix(".-"))
    if not found or (found[1] and found[3]):
        return None
    currency = currency_code(found[1] or found[3])
    if currency and currency not in _SHARED_SIGNS and not re.fullmatch("[A-Z]{3}", currency):
        return None
    digits = re.sub(r"['\s]", "", found[2])
    if _GROUPED.fullmatch(digits):
        return float(re.sub("[.,]", "", digits)), currency
    *groups, last = re.split("[.,]", digits)
    return float(f"{''.join(groups)}.{last}" if groups else last), currency


def _fits(price: Price, currency: str) -> bool:
    return (
        price.amount == 0
        or price.currency in ("", currency)
        or currency in _SHARED_SIGNS.get(price.currency, ())
    )
