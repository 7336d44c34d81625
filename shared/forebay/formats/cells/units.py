"""Units as headers spell them, and their conversion to the unit of each kind of series."""

import re
from dataclasses import dataclass

import numpy as np

from forebay.arrays import Floats, Ints
from forebay.formats.cells.content import fold
from forebay.formats.options import Kind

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
_WATTS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3}
_SECONDS = {"s": 1, "sec": 1, "sek": 1, "min": 60, "h": 3600, "hr": 3600, "d": 86400, "day": 86400, "j": 86400}
_M3 = {"m3": 1.0, "l": 1e-3, "ml": 1e3, "dam3": 1e3, "hm3": 1e6, "mm3": 1e6, "ft3": 0.3048**3}
_CODES = "eur pln sek nok dkk chf gbp czk huf ron bgn rsd bam mkd uah usd cad aud nzd"
_MONEY: dict[str, tuple[str | None, float]] = {
    **{code: (code.upper(), 1) for code in _CODES.split()},
    **{"€": ("EUR", 1), "euro": ("EUR", 1), "euros": ("EUR", 1), "zł": ("PLN", 1), "£": ("GBP", 1), "$": ("USD", 1)},
    **{"c€": ("EUR", 0.01), "ct": ("EUR", 0.01), "cent": ("EUR", 0.01), "cents": ("EUR", 0.01), "c": ("EUR", 0.01)},
    **{"snt": ("EUR", 0.01), "rp": ("CHF", 0.01), "p": ("GBP", 0.01), "gr": ("PLN", 0.01)},
    **{"kr": ("kr", 1), "ore": ("kr", 0.01), "øre": ("kr", 0.01), "currency": (None, 1), "?": (None, 1)},
}
_PER = r"(?:\)? ?/ ?\(?| per | )"


def _word(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![^\W_])(?:{pattern})(?![^\W_])")


_ANY_MONEY = "|".join(map(re.escape, sorted(_MONEY, key=len, reverse=True)))
_PRICE = _word(rf"(?:({_ANY_MONEY})(?:{_PER})?|/|per )([kmg])w(h)?((?:{_PER}|[.*·-]| and )h(?:our)?)?")
_CURRENCY = _word("|".join([*_CODES.split(), "€", "euro", "zł"]))
_FLOW = _word(rf"({'|'.join(_M3)})(?:{_PER}|\.)?({'|'.join(_SECONDS)})")
_POWER = _word(r"([kmg])w(h(?!/h))?(?:h/h)?|(?<=[(\[])w(h)?(?=[)\]])")
_VOLUME = _word(rf"({'|'.join(name for name in _M3 if name.endswith('3'))})")
_OTHER = re.compile(r"[(\[](?:en |in )?(?:[cm]?m|m/s|mm/\w+|km/h|%|°c|w/m2|gal/\w+|gpm|mhz|mvar?)[)\]]|\bmhz\b")


@dataclass(frozen=True)
class Unit:
    """`factor` gives our unit of the quantity; an amount for each interval is then divided by its hours."""

    quantity: str
    factor: float = 1
    per_interval: bool = False
    currency: str | None = None

    def fits(self, kind: Kind) -> bool:
        return self.quantity == OURS[kind] or (self.quantity == "money" and kind.endswith("price"))

    def convert(self, values: Floats, length_s: Ints) -> Floats:
        scaled = values * self.factor if self.factor >= 1 else values / (1 / self.factor)
        return np.asarray(scaled / (length_s / 3600) if self.per_interval else scaled, np.float64)


def unit_in(name: str, kind: Kind) -> Unit | None:
    """The unit that a column's name states, such as `Valeur (en l/s)` or `price_eur_mwh`."""
    text = fold(re.sub(r"(?<=[a-z]{3})(?=[A-Z]{2})", " ", name)).replace("_", " ").replace("^", "")
    text = re.sub(r"\bm[?\ufffdł]/s", "m3/s", text).replace("\ufffd", "?")
    currency = _MONEY[named[0]][0] if (named := _CURRENCY.search(text)) else None
    if price := _PRICE.search(text):
        stated, worth = _MONEY[price[1] or "currency"]
        quantity = OURS["price" if price[3] and kind != "fcr_price" else "fcr_price"]
        return Unit(quantity, worth / _WATTS[price[2]], not (price[3] or price[4]), currency or stated)
    if flow := _FLOW.search(text):
        return Unit(OURS["inflow"], _M3[flow[1]] / _SECONDS[flow[2]])
    if other := re.search(r"\b(cfs|cumecs?|cms|lps)\b", text):
        return Unit(OURS["inflow"], {"cfs": _M3["ft3"], "lps": _M3["l"]}.get(other[1], 1))
    if volume := _VOLUME.search(text):
        return Unit(OURS["inflow"], _M3[volume[1]] / 3600, per_interval=True)
    if power := _POWER.search(text):
        if power[2] and kind.endswith("price") and "price" in text:
            return Unit(OURS[kind], 1 / _WATTS[power[1]], currency=currency)
        return Unit(OURS["output"], _WATTS[power[1] or ""], bool(power[2] or power[3]))
    if re.search(r"\bhz\b", text):
        return Unit(OURS["frequency"])
    if kind == "share" and re.search(r"%|\bper ?cent\b", text):
        return Unit(OURS["share"], 0.01)
    if _OTHER.search(text):
        return Unit("other")
    return Unit("money", currency=currency) if currency else None


def factor_between(name: str, wanted: str) -> float | None:
    """From the unit that a column's name states to the wanted one; 1 if it states none, and None if no factor does."""
    kind: Kind = "price" if re.search(r"(?i)(?:/|per )[kmg]w", wanted) else "output"
    bracketed = re.search(r"[(\[].*", name)
    ours = unit_in(f"({wanted})", kind)
    theirs = (bracketed and unit_in(bracketed[0], kind)) or unit_in(name, kind)
    if ours is None or theirs is None:
        return None if ours is None else 1
    if theirs.currency and ours.currency and theirs.currency != ours.currency:
        return None
    if theirs.quantity == "money" and kind == "price":
        return 1
    if ours.quantity == "other":
        return 1 if fold(wanted) in re.split(r"\W+", fold(name)) else None
    alike = (theirs.quantity, theirs.per_interval) == (ours.quantity, ours.per_interval)
    return theirs.factor / ours.factor if alike else None
