"""Reads units as headers spell them, and converts values to Forebay's unit for each kind of series."""

import re
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.formats.cells.content import fold
from forebay.portfolio.file_options import Kind
from forebay.time_zones import HOUR_S

OURS: dict[Kind, str] = {
    "price": "per MWh",
    "short_price": "per MWh",
    "long_price": "per MWh",
    "fcr_price": "per MW and hour",
    "inflow": "m³/s",
    "output": "MW",
    "frequency": "Hz",
    "share": "shares of 1",
}
NO_KIND = "[other]"
"""A publisher's adapter adds this to a column's name, to mark a quantity that Forebay has no use for."""
_WATTS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_SECONDS = {"s": 1, "sec": 1, "sek": 1, "min": 60, "h": 3600, "hr": 3600, "hour": 3600}
_SECONDS |= {"d": 86400, "day": 86400, "j": 86400}
_M3 = {"m3": 1.0, "l": 1e-3, "ml": 1e3, "dam3": 1e3, "hm3": 1e6, "mm3": 1e6, "ft3": 0.3048**3}
_M3 |= {"gal": 3.785411784e-3, "mgal": 3785.411784, "acreft": 43560 * _M3["ft3"]}
_NAMED_FLOWS = {"cfs": "ft3/s", "cusecs?": "ft3/s", "kcfs": "1000 ft3/s", "cumecs?": "m3/s", "cms": "m3/s"}
_NAMED_FLOWS |= {"lps": "l/s", "gpm": "gal/min", "mgd": "mgal/d"}
_IN_WORDS = {
    r"cubic (?:meter|metre)s?|kubikmeter|metres? cubes?": "m3",
    r"cubic f(?:ee|oo)t": "ft3",
    r"(?:liter|litre)s?": "l",
    r"megalit(?:er|re)s?": "ml",
    r"ac(?:re)?[ -]f(?:ee)?t": "acreft",
    r"seconds?|sekunden?|secondes?": "s",
    r"pro|par": "per",
    r"kilowatts?": "kw",
    r"megawatts?": "mw",
    r"kilowatt[ -]?(?:hours?|stunden?)": "kwh",
    r"megawatt[ -]?(?:hours?|stunden?)": "mwh",
}
_SPELLED_OUT = [
    (re.compile(rf"\b(?:{said})\b"), unit) for said, unit in [*reversed(_IN_WORDS.items()), *_NAMED_FLOWS.items()]
]
_MULTIPLES = {"1000": 1e3, "103": 1e3, "thousand": 1e3, "tsd": 1e3, "106": 1e6, "million": 1e6, "mio": 1e6, "mill": 1e6}
_MULTIPLE = rf"(?:({'|'.join(_MULTIPLES)})\.? ?)?"

_CODES = "eur pln sek nok dkk chf gbp czk huf ron bgn rsd bam mkd uah usd cad aud nzd isk jpy cny inr brl zar mxn krw"
_MONEY: dict[str, tuple[str | None, float]] = {
    **{code: (code.upper(), 1) for code in _CODES.split()},
    **{"€": ("EUR", 1), "euro": ("EUR", 1), "euros": ("EUR", 1), "zł": ("PLN", 1), "£": ("GBP", 1), "$": ("USD", 1)},
    **{"c€": ("EUR", 0.01), "ct": ("EUR", 0.01), "cent": ("EUR", 0.01), "cents": ("EUR", 0.01), "c": ("EUR", 0.01)},
    **{"snt": ("EUR", 0.01), "rp": ("CHF", 0.01), "p": ("GBP", 0.01), "gr": ("PLN", 0.01)},
    **dict.fromkeys(("cts", "eurocent", "eurocents", "eurct"), ("EUR", 0.01)),
    **{"rappen": ("CHF", 0.01), "fr": ("CHF", 1), "sfr": ("CHF", 1), "pence": ("GBP", 0.01), "kc": ("CZK", 1)},
    **{"kr": ("kr", 1), "ore": ("kr", 0.01), "øre": ("kr", 0.01), "currency": (None, 1), "?": (None, 1)},
}
_PER = r"(?:\)? ?/ ?\(?| per | )"


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])")


_ANY_MONEY = "|".join(map(re.escape, sorted(_MONEY, key=len, reverse=True)))
_PRICE = _word(rf"(?:({_ANY_MONEY})\.?(?:{_PER})?|/|per )([kmg])w(h)?((?:{_PER}|[.*·-]| and )h(?:our)?)?")
_NO_MONEY = r"[kmg]?w|pri[cjsx]|pre[icz]|cost|cena|value|amount|rate|tarif|volum|energ|menge|quant|produ|leistung|power"
_OTHER_MONEY = re.compile(rf"(?:[(\[]|\b[ie]n )(?!{_NO_MONEY})([^\W\d]{{2,12}})\.? ?/ ?([kmg])wh\b")
"""A word that stands where a currency does, as in `(bani/kWh)`, is taken for one, and so is never mistaken for ours."""
_PRICE_PER = re.compile(r"\b(?:pri[cjsx]e?|preis|precio|prezzo|cena) ?/ ?([kmg])wh\b")
_PER_PERIOD = re.compile(rf"(?:{_PER}| and )(?:([1-9]\d?) ?(min|h)\b|isp\b|quarter.hour)")
_SETTLEMENT_PERIOD_H = 0.25
"""An imbalance settlement period, ISP, is a quarter-hour in Europe."""
_CURRENCY = _word("|".join([*_CODES.split(), "€", "euro", "zł"]))
_FLOW = _word(rf"{_MULTIPLE}({'|'.join(_M3)})(?:{_PER}|\.)?({'|'.join(_SECONDS)})")
_POWER = _word(r"([kmg])w(h(?!/h))?(?:h/h)?|(?<=[(\[])w(h)?(?=[)\]])")
_VOLUME = _word(rf"{_MULTIPLE}({'|'.join(name for name in _M3 if name.endswith(('3', 'ft')))})")
_OTHER = re.compile(
    r"[(\[](?:en |in )?(?:[cm]?m|ft|feet|m [uo]\.? ?[a-z.]+|moh|masl|mm/\w+|%|°[cf]|deg ?[cf]|w/m2|mhz|mvar?|kvar?|bar"
    r"|\w{1,6}/(?:s|h|d|day|min|l|m3|t|therm|mmbtu))[)\]]|\bmhz\b"
)
_RATING = re.compile(r"(?<![\w^³/])(?!1000 ?m|10\^)\d[\d.,']* ?(?:[kMG]Wh?\b|[^\s\d]{1,4}3?/[^\s)\]]+|c?m\b|cfs|%)")
_PER_AREA = re.compile(r"/s ?[/.*·] ?(?:km2|ha)|/\(?s km2")
_IN_PROSE = re.compile(
    r"[(\[][^()\[\]]*[)\]]|(?i:\b(?:in|en) +[^\s\d]\S*(?: per \w+)?|cubic \w+ per \w+|\w+ per (?:[kmg]wh?|second))"
    rf"|[^\s/_]+/[^\s_]+|(?<![^\W_])(?:[kMG]Wh?|cfs|{_CODES.upper().replace(' ', '|')})(?![^\W_])|_[kK][wW][hH]?$"
)


@dataclass(frozen=True)
class Unit:
    """Values times `factor` are in Forebay's unit of the quantity.

    If they are `per_interval`, as kWh are, they are then divided by the interval's hours.
    """

    quantity: str
    factor: float = 1
    per_interval: bool = False
    currency: str | None = None

    def fits(self, kind: Kind) -> bool:
        return self.quantity == OURS[kind] or (self.quantity == "money" and kind.endswith("price"))

    def convert(self, values: Floats, length_s: Ints) -> Floats:
        scaled = values * self.factor if self.factor >= 1 else values / (1 / self.factor)
        return np.asarray(scaled / (length_s / HOUR_S) if self.per_interval else scaled, np.float64)


def unit_in(name: str, kind: Kind) -> Unit | None:
    """Returns the unit that a column's name states, such as `Valeur (en l/s)` or `price_eur_mwh`."""
    text = _in_symbols(name)
    if NO_KIND in text or _PER_AREA.search(text):
        return Unit("other")
    currency = _MONEY[named[0]][0] if (named := _CURRENCY.search(text)) else None
    if unit := _price_unit(text, kind, currency) or _flow_unit(text) or _power_unit(text, kind, currency):
        return unit
    if re.search(r"\bhz\b", text):
        return Unit(OURS["frequency"])
    if kind == "share" and re.search(r"%|\bper ?cent\b", text):
        return Unit(OURS["share"], 0.01)
    if _OTHER.search(text):
        return Unit("other")
    return Unit("money", currency=currency) if currency else None


def _in_symbols(name: str) -> str:
    """Spells a name in lower case, with units as symbols, and mends an m³/s that a wrong encoding garbled."""
    name = re.sub(r"\bKW(?= [A-ZÄÖÜ][a-zäöü])", "", name)  # Kraftwerk
    text = fold(re.sub(r"(?<=[a-z]{3})(?=[A-Z]{2})", " ", name)).replace("_", " ").replace("^", "")
    text = re.sub(r"\bm(?:[?\ufffdł]|a3)/s", "m3/s", text).replace("\ufffd", "?")
    text = re.sub(r"\b([kmg]) wh\b", r"\1wh", text)
    for pattern, short in _SPELLED_OUT:
        text = pattern.sub(short, text)
    return text


def _price_unit(text: str, kind: Kind, currency: str | None) -> Unit | None:
    """Reads money per energy, as in ct/kWh, or money per power and time, as in EUR/MW/15min."""
    if kind.endswith("price") and (other := _OTHER_MONEY.search(text)) and other[1] not in _MONEY:
        return Unit(OURS[kind], 1 / _WATTS[other[2]], currency=other[1].upper())
    if not (price := _PRICE.search(text)):
        plain = _PRICE_PER.search(text) if kind.endswith("price") else None
        return Unit(OURS[kind], 1 / _WATTS[plain[1]], currency=currency) if plain else None
    money, prefix, per_energy, per_hour = price.groups()
    stated, worth = _MONEY[money or "currency"]
    factor, is_timed = worth / _WATTS[prefix], bool(per_energy or per_hour)
    if not is_timed and (period := _PER_PERIOD.match(text, price.end())):
        hours = int(period[1]) / (60 if period[2] == "min" else 1) if period[1] else _SETTLEMENT_PERIOD_H
        return Unit(OURS["fcr_price"], factor / hours, currency=currency or stated)
    quantity = OURS["price" if per_energy and kind != "fcr_price" else "fcr_price"]
    return Unit(quantity, factor, not is_timed, currency or stated)


def _flow_unit(text: str) -> Unit | None:
    """Reads a flow, as in l/s, or a volume of water for each interval, as in hm3."""
    if flow := _FLOW.search(text):
        return Unit(OURS["inflow"], _MULTIPLES.get(flow[1], 1) * _M3[flow[2]] / _SECONDS[flow[3]])
    if (volume := _VOLUME.search(text)) and not re.search(r"/ ?m3", text):
        return Unit(OURS["inflow"], _MULTIPLES.get(volume[1], 1) * _M3[volume[2]] / HOUR_S, per_interval=True)
    return None


def _power_unit(text: str, kind: Kind, currency: str | None) -> Unit | None:
    """Reads a power, or an energy for each interval. In a name such as `price_mwh`, the energy is what is priced."""
    if not (power := _POWER.search(text)):
        return None
    if power[2] and kind.endswith("price") and "price" in text:
        return Unit(OURS[kind], 1 / _WATTS[power[1]], currency=currency)
    return Unit(OURS["output"], _WATTS[power[1] or ""], bool(power[2] or power[3]))


def is_unit(cell: str) -> bool:
    """Tells whether a cell is a unit and nothing else."""
    return bool(
        re.fullmatch(r"[^\s\d/][^\s/]{0,4}/\w{1,3}(?:/h)?|(?i:[kmg]wh?|cfs|hz)", cell) and unit_in(cell, "price")
    )


def currency_in(cell: str) -> str | None:
    """Returns the currency of a cell that holds only a currency or a price's unit, such as `SEK` or `€/MWh`."""
    if _CURRENCY.fullmatch(fold(cell)) or cell in ("£", "$", "kr", "kr."):
        return _MONEY[fold(cell).rstrip(".")][0]
    unit = unit_in(f"({cell})", "price") if is_unit(cell) else None
    return unit.currency if unit else None


def is_same_currency(stated: str, ours: str) -> bool:
    return stated == ours or (stated == "kr" and ours in ("DKK", "NOK", "SEK", "ISK"))


def units_in_prose(text: str, kind: Kind) -> list[Unit]:
    """Finds the units in a title or a tag, where `LS` may be a place and `900 kW` is a rating."""
    return [unit for words in unit_texts(text) if (unit := unit_in(f"({words})", kind))]


def unit_texts(text: str) -> list[str]:
    """Returns the parts of a text that may be units."""
    return [match[0].strip("()[]_.,;:") for match in _IN_PROSE.finditer(_RATING.sub("", text))]


def factor_between(name: str, wanted: str) -> float | None:
    """Returns the factor from the unit that a column's name states to the wanted unit.

    It is 1 if the name states no unit, and None if the two cannot be converted.
    """
    kind: Kind = "price" if re.search(r"(?i)(?:/|per )[kmg]w", wanted) else "output"
    bracketed = re.search(r"[(\[].*", name)
    ours = unit_in(f"({wanted})", kind)
    theirs = (bracketed and unit_in(bracketed[0], kind)) or unit_in(name, kind)
    if ours is None or theirs is None:
        return None if ours is None else 1
    if theirs.currency and ours.currency and not is_same_currency(theirs.currency, ours.currency):
        return None
    if theirs.quantity == "money" and kind == "price":
        return 1
    if ours.quantity == "other":
        return 1 if fold(wanted) in re.split(r"\W+", fold(name)) else None
    alike = (theirs.quantity, theirs.per_interval) == (ours.quantity, ours.per_interval)
    return theirs.factor / ours.factor if alike else None
