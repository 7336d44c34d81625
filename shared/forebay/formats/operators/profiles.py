"""Each operator's codes, and its rules for each sort of bid.

docs/reference/operator-messages.md says which of them could be checked against a publisher.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from forebay.formats.iec_xml import EIC, SYSTEM_OPERATOR

Sells = Literal["capacity", "energy"]
NORDIC_MARKET_AREA = "10Y1001A1001A91G"
MFRR_ENERGY_AUCTION = "MFRR_ENERGY_ACTIVATION_MARKET"
_RESERVE_ALLOCATOR = "A34"
_OFFER = "B74"


@dataclass(frozen=True, kw_only=True)
class Platform:
    """One of an operator's markets. Bids for the same platform can share a document."""

    name: str
    sells: Sells
    document_type: str
    process: str
    receiver_role: str
    auction: str | None
    message_type: str
    """The name under which an ECP endpoint routes a bid document."""
    acquiring_area: str | None = None
    """The area that buys. With None, it is the operator's control area."""
    replaces_all: bool = False
    """Whether a document may replace all of the day's bids, in both directions, and so must repeat them."""


@dataclass(frozen=True, kw_only=True)
class BidRules:
    """What one product's bids must look like."""

    platform: Platform
    business: str = _OFFER
    product: str | None = None
    agreement: str | None = None
    least_mw: float = 1
    most_mw: float = 9999
    tick_mw: float = 1
    price_limit: float | None = None
    resource: Literal["never", "if_known", "required"] = "never"
    has_minimum: bool = False
    """Whether a divisible bid must state the least that may be taken of it."""
    is_chained: bool = False
    """Whether a resource's successive bids are linked, so that a direct activation of one blocks the next."""


@dataclass(frozen=True, kw_only=True)
class Profile:
    """One system operator."""

    title: str
    eic: str
    control_area: str
    zones: Mapping[str, str]
    """The EIC of each bidding zone, by its short name."""
    party_scheme: str
    resource_scheme: str
    capacity: Mapping[str, BidRules]
    """The rules for capacity bids, by the name of Forebay's market."""
    energy: Mapping[str, BidRules]
    """The rules for balancing energy bids. A reserve that is missing here is called without them."""
    response_type: str
    """The ECP message type of an answer to an activation."""
    acknowledgement_types: Mapping[str, str]
    """The ECP message type of an acknowledgement, by the kind of message that it answers. `other` serves the rest."""


def _both_ways(family: str, rules: BidRules) -> dict[str, BidRules]:
    return {f"{family}_up": rules, f"{family}_down": rules}


def _fcr(message_type: str, resource: Literal["never", "if_known"]) -> dict[str, BidRules]:
    """Returns Fingrid's rules for FCR, which stand in for the other operators' too. `fcr` is FCR-N."""
    platform = Platform(
        name="fcr",
        sells="capacity",
        document_type="A24",
        process="A52",
        receiver_role=SYSTEM_OPERATOR,
        auction="FCR",
        message_type=message_type,
    )
    hourly = BidRules(platform=platform, agreement="A13", tick_mw=0.1, resource=resource)
    normal = replace(hourly, business="C26", least_mw=0.1, most_mw=5)
    dynamic_disturbance = replace(hourly, business="C27", product="Z02", most_mw=10)
    return {"fcr": normal, **_both_ways("fcr_d", dynamic_disturbance)}


def _nordic_capacity(family: str, process: str) -> dict[str, BidRules]:
    platform = Platform(
        name=family,
        sells="capacity",
        document_type="B40",
        process=process,
        receiver_role=_RESERVE_ALLOCATOR,
        auction=f"{family.upper()}_CAPACITY_MARKET",
        message_type="MO-MCC-BIDS",
        replaces_all=True,
        acquiring_area=NORDIC_MARKET_AREA,
    )
    return _both_ways(family, BidRules(platform=platform, most_mw=999, has_minimum=True))


def _mfrr_energy(message_type: str, least_mw: float = 1) -> dict[str, BidRules]:
    platform = Platform(
        name="mfrr_energy",
        sells="energy",
        document_type="A37",
        process="A47",
        receiver_role=_RESERVE_ALLOCATOR,
        auction=MFRR_ENERGY_AUCTION,
        message_type=message_type,
        acquiring_area=NORDIC_MARKET_AREA,
    )
    scheduled_and_direct = BidRules(
        platform=platform,
        product="A07",
        least_mw=least_mw,
        price_limit=10_000,
        resource="required",
        has_minimum=True,
        is_chained=True,
    )
    return _both_ways("mfrr", scheduled_and_direct)


_FINNISH_AFRR_ENERGY = BidRules(
    platform=Platform(
        name="afrr_energy",
        sells="energy",
        document_type="A37",
        process="A51",
        receiver_role=SYSTEM_OPERATOR,
        auction=None,
        message_type="FI-AFRR-BID-CIM",
        acquiring_area=NORDIC_MARKET_AREA,
    ),
    product="A01",
    most_mw=999,
    price_limit=15_000,
)
_RESTORATION_CAPACITY = _nordic_capacity("afrr", "A51") | _nordic_capacity("mfrr", "A47")
_STATNETT_LEAST_MW = 5
"""Statnett's least bid is 10 MW, but a resource may have one from 5 MW each way. Forebay gives it no more than one."""
_NBM = "NBM-MFRREAM-CIM-PTA47-MT"
"""The message types of the Nordic mFRR energy market start with this, and end with the document's type."""

FINGRID = Profile(
    title="Fingrid",
    eic="10X1001A1001A264",
    control_area="10YFI-1--------U",
    zones={"FI": "10YFI-1--------U"},
    party_scheme=EIC,
    resource_scheme="NFI",
    capacity=_fcr("FI-FCR-BID-CIM", "never") | _RESTORATION_CAPACITY,
    energy=_mfrr_energy("FI-MFRR-BID-CIM") | _both_ways("afrr", _FINNISH_AFRR_ENERGY),
    response_type="FI-MFRR-ACTIVATION-RESPONSE-CIM",
    acknowledgement_types={
        "activated_energy": "FI-MFRR-TRADE-RESULTS-CIM-ACK",
        "unavailability": "FI-MFRR-BIDAVAILABILITY-CIM-ACK",
        "afrr unavailability": "FI-AFRR-BIDAVAILABILITY-CIM-ACK",
        "fcr awards": "FI-FCR-ACCEPTED-BIDS-CIM-ACK",
        "award_totals": "FI-FCR-RESERVERESULTS-ERRP-ACK",
        "awards": "MO-MCC-ACK",
        "prices": "MO-MCC-ACK",
        "other": "FI-MFRR-ACTIVATION-ORDER-CIM-ACK",
    },
)
STATNETT = Profile(
    title="Statnett",
    eic="10X1001A1001A38Y",
    control_area="10YNO-0--------C",
    zones={
        "NO1": "10YNO-1--------2",
        "NO2": "10YNO-2--------T",
        "NO3": "10YNO-3--------J",
        "NO4": "10YNO-4--------9",
        "NO5": "10Y1001A1001A48H",
    },
    party_scheme="A10",
    resource_scheme="NNO",
    capacity=_fcr("FCR-BID", "if_known") | _RESTORATION_CAPACITY,
    energy=_mfrr_energy(f"{_NBM}A37", least_mw=_STATNETT_LEAST_MW),
    response_type=f"{_NBM}A41",
    acknowledgement_types={"awards": "MO-MCC-ACK", "prices": "MO-MCC-ACK", "other": f"{_NBM}ACK"},
)
SVK = replace(
    STATNETT,
    title="Svenska kraftnät",
    eic="10X1001A1001A418",
    control_area="10YSE-1--------K",
    zones={
        "SE1": "10Y1001A1001A44P",
        "SE2": "10Y1001A1001A45N",
        "SE3": "10Y1001A1001A46L",
        "SE4": "10Y1001A1001A47J",
    },
    party_scheme="NSE",
    resource_scheme="NSE",
    energy=_mfrr_energy(f"{_NBM}A37"),
)
PROFILES = {"fingrid": FINGRID, "statnett": STATNETT, "svk": SVK}
"""The operators, by the `service` of their link."""
