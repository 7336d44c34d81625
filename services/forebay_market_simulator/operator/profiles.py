"""The three operators' codes and rules, and the markets that they hold."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import time, timedelta

NORDIC_AREA = "10Y1001A1001A91G"


@dataclass(frozen=True)
class Profile:
    code: str
    domain: str
    party_scheme: str
    resource_scheme: str
    zones: Mapping[str, str]
    fcr_gate: time
    """On the markets' clock, on the day before delivery."""
    oldest_energy_bid: timedelta | None = None
    """A document of energy bids that is older than this gets no answer."""
    least_energy_mw: int = 1
    least_single_mw: int = 1
    """One energy bid for each resource, direction and quarter-hour may be this small."""
    limits_fcr_sizes: bool = False


PROFILES = {
    "fingrid": Profile(
        "10X1001A1001A264",
        "10YFI-1--------U",
        "A01",
        "NFI",
        {"FI": "10YFI-1--------U"},
        time(17, 30),
        limits_fcr_sizes=True,
    ),
    "statnett": Profile(
        "10X1001A1001A38Y",
        "10YNO-0--------C",
        "A10",
        "NNO",
        {
            "NO1": "10YNO-1--------2",
            "NO2": "10YNO-2--------T",
            "NO3": "10YNO-3--------J",
            "NO4": "10YNO-4--------9",
            "NO5": "10Y1001A1001A48H",
        },
        time(18),  # assumed to be Sweden's
        timedelta(minutes=15),
        least_energy_mw=10,
        least_single_mw=5,
    ),
    "svk": Profile(
        "10X1001A1001A418",
        "10YSE-1--------K",
        "NSE",
        "NSE",
        {"SE1": "10Y1001A1001A44P", "SE2": "10Y1001A1001A45N", "SE3": "10Y1001A1001A46L", "SE4": "10Y1001A1001A47J"},
        time(18),
        timedelta(minutes=6),
    ),
}


@dataclass(frozen=True)
class Market:
    """What one kind of bid document trades. Its key in `MARKETS` is the document's type and process."""

    reserve: str
    receiver_role: str
    energy_lead: timedelta | None = None
    """An energy bid must arrive this long before its quarter-hour. A capacity market has none."""
    price_limit: int | None = None


FCR = Market("fcr", "A04")
MFRR_ENERGY = Market("mfrr", "A34", timedelta(minutes=45), 10_000)
MARKETS = {
    ("A24", "A52"): FCR,
    ("B40", "A51"): Market("afrr", "A34"),
    ("B40", "A47"): Market("mfrr", "A34"),
    ("A37", "A47"): MFRR_ENERGY,
    ("A37", "A51"): Market("afrr", "A04", timedelta(minutes=25), 15_000),
}
"""The type B40, and that each such document replaces the last, could not be checked against a publisher."""
RESTORATION_GATE = time(7, 30)


@dataclass(frozen=True)
class Parties:
    """The operator, and the one provider that it knows."""

    profile: Profile
    provider: str
    zone: str
    resources: frozenset[str]
