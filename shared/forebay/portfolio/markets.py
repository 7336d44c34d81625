"""The markets that a portfolio trades in: their zone, gates and limits, and the ready sets of them."""

import math
import re
from dataclasses import dataclass, replace
from datetime import time
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from pydantic import AfterValidator, BeforeValidator, Field, PlainSerializer, model_validator

from forebay.portfolio.base import Name, NonNegative, Positive, Share, Strict
from forebay.portfolio.links import MarketLink
from forebay.portfolio.reserves import ReservesByName, frequency_reserves, reserves_under

COUPLED_ZONE = "Europe/Brussels"
"""The clock of the coupled European auctions."""
COUPLED_CAP_EUR = 4000
_ASSUMED_PER_EURO = {"BAM": 2, "BGN": 2, "CZK": 25, "DKK": 7.5, "HUF": 400, "ISK": 145, "MKD": 61, "NOK": 11.5}
_ASSUMED_PER_EURO |= {"PLN": 4.25, "RON": 5, "RSD": 117, "SEK": 11, "UAH": 47}
"""These rough rates of 2025 only give the default price_cap. Any other currency counts one to one."""
_ROUND_MINUTES = 15
_COUPLED_ON_ANOTHER_CLOCK = {
    f"Europe/{city}"
    for city in (
        "Athens",
        "Bucharest",
        "Dublin",
        "Helsinki",
        "Lisbon",
        "Mariehamn",
        "Riga",
        "Sofia",
        "Tallinn",
        "Vilnius",
    )
}


def _known_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"unknown time zone {name!r}; use a name such as Europe/Paris") from None
    return name


def _time_of_day(given: Any) -> Any:
    """YAML 1.1 libraries read an unquoted 10:00 as the number 600. Text such as "1200" could mean either."""
    if isinstance(given, time):
        return given
    if type(given) is int and 0 <= given < 24 * 60:
        return time(*divmod(given, 60))
    if clock := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?", str(given).strip()):
        return time(int(clock[1]), int(clock[2]))
    raise ValueError(f'{given!r} is not a time of day; write it as "09:30"')


def _leaves_a_round(results: time, gate: time) -> bool:
    """Whether a bid can be drafted on these results: from the first quarter-hour after them, to the gate's."""
    results_minute, gate_minute = (clock.hour * 60 + clock.minute for clock in (results, gate))
    return math.ceil(results_minute / _ROUND_MINUTES) < gate_minute // _ROUND_MINUTES


ZoneName = Annotated[str, AfterValidator(_known_zone)]
Clock = Annotated[time, BeforeValidator(_time_of_day), PlainSerializer(lambda clock: f"{clock:%H:%M}", return_type=str)]


@dataclass(frozen=True)
class Terms:
    """When an auction closes and publishes, on the market's clock, and how long each of its blocks is."""

    gate: time
    results: time
    block_minutes: int = 15
    paid: Literal["as_cleared", "as_bid"] = "as_cleared"
    """Whether each MW that is accepted earns the auction's price, or the price that it asked."""


class AuctionTimes(Strict):
    """What is left out comes from the preset."""

    gate: Clock | None = Field(None, description="When bids are due")
    results: Clock | None = Field(None, description="When the prices are known")


class ReserveAuction(AuctionTimes):
    block_minutes: Literal[15, 30, 60, 120, 240, 480, 720, 1440] | None = None
    paid: Literal["as_cleared", "as_bid"] | None = Field(None, description="What each accepted MW of capacity earns")


class Intraday(Strict):
    max_mw: Positive = Field(description="The most bought or sold in one quarter-hour of one auction")
    block_minutes: Literal[15, 30, 60] = 15
    ida1: AuctionTimes = AuctionTimes()
    ida2: AuctionTimes = AuctionTimes()
    ida3: AuctionTimes = AuctionTimes()


class Reserves(Strict):
    """A restoration reserve is offered only if it is named here."""

    afrr: ReserveAuction | None = None
    mfrr: ReserveAuction | None = None


_CONTINENTAL = {
    "day_ahead": Terms(time(12), time(13)),
    "fcr": Terms(time(8), time(8, 30), 240),
    "afrr": Terms(time(9), time(9, 30), 240),
    "mfrr": Terms(time(10), time(10, 30), 240),
    "ida1": Terms(time(15), time(15, 30)),
    "ida2": Terms(time(22), time(22, 30)),
    "ida3": Terms(time(10), time(10, 30)),
}
_NORDIC_RESERVE = Terms(time(7, 30), time(9, 15), 60)
PRESETS = {
    "continental": _CONTINENTAL,
    "nordic": _CONTINENTAL
    | {"fcr": Terms(time(17, 30), time(21), 60), "afrr": _NORDIC_RESERVE, "mfrr": _NORDIC_RESERVE},
    "german": _CONTINENTAL | {name: replace(_CONTINENTAL[name], paid="as_bid") for name in ("afrr", "mfrr")},
    "iberian": _CONTINENTAL | {"afrr": Terms(time(16), time(16, 30), 15)},
    "swiss": _CONTINENTAL | {"day_ahead": Terms(time(11), time(11, 15))},
}
"""docs/reference/markets.md says which of these times are published, and which assumed."""


class MarketRules(Strict):
    currency: str = Field("EUR", pattern="^[A-Z]{3}$")
    preset: Literal["continental", "nordic", "german", "iberian", "swiss"] | None = Field(
        None, description="A ready set of gates and blocks; by default the continental one"
    )
    timezone: ZoneName | None = Field(None, description="Of the market's days and gates")
    day_ahead_minutes: Literal[15, 30, 60] = 60
    day_ahead: AuctionTimes = AuctionTimes()
    fcr: ReserveAuction = ReserveAuction()
    frequency_reserves: dict[Name, ReserveAuction] = Field(
        default_factory=dict, description="The auctions of FCR-D and other further frequency reserves, by product"
    )
    intraday: Intraday | None = None
    reserves: Reserves = Reserves()
    imbalance_alpha: NonNegative = 0.25
    fcr_shortfall_factor: NonNegative = Field(5, description="The fine for any reserve sold and not held, in prices")
    volume_tick_mw: NonNegative = 0.1
    max_share: Share = Field(0.5, description="The most of the zone's traded volume that an auction awards to us")
    price_floor: float | None = Field(None, lt=0, description="By default the coupled market's, for the day")
    price_cap: Positive = Field(COUPLED_CAP_EUR, description="By default the coupled market's, in the currency")
    correction_days: int = Field(90, ge=1, le=400, description="Live: how long a day stays open to corrections")
    party_eic: str | None = Field(None, max_length=16, description="The sender of bid documents")
    operator_eic: str | None = Field(None, max_length=16, description="Their receiver, the system operator")
    area_eic: str | None = Field(None, max_length=18, description="Their bidding zone")
    mark_sent: bool | None = Field(
        None, description="Live, without a link: a bid counts once it is marked as sent. By default with real plants"
    )
    links: list[MarketLink] = Field(default_factory=list, description="The counterparts that the gateway trades with")

    @model_validator(mode="after")
    def _one_link_of_a_kind(self) -> Self:
        if len({type(link) for link in self.links}) < len(self.links):
            raise ValueError("links: a portfolio has at most one exchange and one system operator")
        return self

    @model_validator(mode="before")
    @classmethod
    def _cap_in_the_currency(cls, given: Any) -> Any:
        """Converts the default cap. A stored run states its cap, and so keeps it until an amendment changes it."""
        if isinstance(given, dict) and (rate := _ASSUMED_PER_EURO.get(str(given.get("currency")))):
            return {"price_cap": COUPLED_CAP_EUR * rate} | given
        return given

    @property
    def per_euro(self) -> float:
        """Returns the factor from a price limit in euros to this currency. It is the one that `price_cap` implies."""
        return 1 if self.currency == "EUR" else max(self.price_cap / COUPLED_CAP_EUR, 1)

    def from_euros(self, limit_eur: float) -> float:
        """Converts a price limit of the European markets to a whole amount of this currency."""
        return float(math.trunc(round(limit_eur * self.per_euro, 6)))

    @model_validator(mode="after")
    def _results_follow_gates(self) -> Self:
        for auction in _CONTINENTAL:
            terms = self.terms(auction)
            if terms.results <= terms.gate:
                raise ValueError(
                    f"{auction}: results, at {terms.results:%H:%M}, must come after the gate, at {terms.gate:%H:%M}"
                )
        if self.terms("ida3").results > time(12):
            raise ValueError("ida3: results must come by 12:00, when its delivery begins")
        for auction, earlier in (("ida1", "day_ahead"), ("ida2", "ida1")) if self.intraday else ():
            if not _leaves_a_round(self.terms(earlier).results, self.terms(auction).gate):
                raise ValueError(
                    f"{auction}: its gate must come a whole quarter-hour or more after the "
                    f"{earlier.replace('_', '-')} results, as its bid builds on them"
                )
        return self

    @model_validator(mode="after")
    def _times_known_reserves(self) -> Self:
        further = [reserve.name for reserve in frequency_reserves() if not reserve.limit_key]
        for name, auction in self.frequency_reserves.items():
            if name not in further:
                raise ValueError(f"frequency_reserves: {name!r} is none of {', '.join(further)}")
            gate, results = auction.gate, auction.results
            if (gate or results) and not (gate and results and gate < results):
                raise ValueError(f"frequency_reserves.{name}: give both gate and results, with the results later")
        return self

    @property
    def reserve_rules(self) -> ReservesByName:
        """Every reserve by name, with the droop and the battery's rules that hold in these markets."""
        return reserves_under(self.preset)

    def terms(self, auction: str) -> Terms:
        """Returns the preset's terms for `day_ahead`, `fcr`, `afrr`, `mfrr` or `ida1` to `ida3`, with what is
        set here.
        """
        given: dict[str, dict[str, Any]] = {
            "day_ahead": {**dict(self.day_ahead), "block_minutes": self.day_ahead_minutes},
            "fcr": dict(self.fcr),
            **{name: dict(reserve) for name, reserve in self.reserves if reserve},
        }
        for name, times in self.intraday or ():
            if self.intraday and isinstance(times, AuctionTimes):
                given[name] = {**dict(times), "block_minutes": self.intraday.block_minutes}
        ready = vars(PRESETS[self.preset or "continental"][auction])
        return Terms(**ready | {key: value for key, value in given.get(auction, {}).items() if value is not None})

    def zone(self, portfolio_zone: str) -> str:
        """The market's clock. Lisbon and Helsinki trade by Brussels time, whether or not they say so.

        So does any portfolio in the intraday auctions, which are held only in the coupled market.
        """
        coupled = self.preset is not None or self.intraday is not None or portfolio_zone in _COUPLED_ON_ANOTHER_CLOCK
        return self.timezone or (COUPLED_ZONE if coupled else portfolio_zone)
