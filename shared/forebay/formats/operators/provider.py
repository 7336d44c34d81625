"""A portfolio as its system operator knows it: a party in a bidding zone, with resources."""

from dataclasses import dataclass
from uuid import UUID, uuid5

from forebay.errors import InputError
from forebay.formats.iec_xml import Coded
from forebay.formats.operators.profiles import PROFILES, BidRules, Platform, Profile, Sells
from forebay.portfolio import Portfolio
from forebay.portfolio.links import NordPoolLink, OperatorLink

_NAMESPACE = UUID("6f0d5c1e-83b7-4a52-9c3e-2b7a41d9e608")
"""The ids of all bids derive from this. If it changed, bids that stand could be neither changed nor withdrawn."""


@dataclass(frozen=True)
class Resource:
    code: Coded
    assets: tuple[str, ...]


@dataclass(frozen=True)
class Provider:
    """A provider of balancing services."""

    portfolio: Portfolio
    profile: Profile
    party: Coded
    zone: Coded | None
    resources: tuple[Resource, ...]

    def rules(self, market: str, sells: Sells) -> BidRules:
        """Returns the operator's rules for a market's capacity or energy. Raises InputError if it buys none."""
        if rules := (self.profile.capacity if sells == "capacity" else self.profile.energy).get(market):
            return rules
        raise InputError(f"{self.profile.title} takes no bids for the {sells} of {market}")

    def connecting_area(self, platform: Platform) -> Coded:
        """Returns the bidding zone. A national platform does with the control area where that is not known."""
        if self.zone is None and platform.acquiring_area:
            zones = ", ".join(self.profile.zones)
            raise InputError(f"{self.profile.title} needs the bidding zone: give its link an area, one of {zones}")
        return self.zone or Coded(self.profile.control_area)

    def lasting_id(self, *parts: object) -> str:
        """Returns a UUID that depends only on the party, the portfolio's name and these parts.

        So the gateway, a later run and a download from the console give a bid the same id, and none adds it twice.
        """
        return str(uuid5(_NAMESPACE, "|".join(map(str, (self.party.id, self.portfolio.name, *parts)))))


def operator_link(portfolio: Portfolio) -> OperatorLink | None:
    """Returns the portfolio's link to its system operator, if it has one."""
    return next((link for link in portfolio.market.links if isinstance(link, OperatorLink)), None)


def provider_of(portfolio: Portfolio, link: OperatorLink) -> Provider:
    """Returns the portfolio's codes at an operator. Raises InputError if portfolio.yaml lacks something."""
    profile = PROFILES[link.service]
    if portfolio.market.currency != "EUR":
        raise InputError(f"{profile.title} takes bids in EUR, and market.currency is {portfolio.market.currency}")
    groups = {link.resource: [asset.name for asset in portfolio.holders]} if link.resource else link.resources
    resources = tuple(Resource(Coded(code, profile.resource_scheme), tuple(names)) for code, names in groups.items())
    party = Coded(link.party, profile.party_scheme)
    return Provider(portfolio, profile, party, _zone(portfolio, link, profile), resources)


def _zone(portfolio: Portfolio, link: OperatorLink, profile: Profile) -> Coded | None:
    """Returns the link's own area, or else the operator's only one, the exchange link's or `market.area_eic`."""
    eics = {**profile.zones, **{eic: eic for eic in profile.zones.values()}}
    if link.area and link.area.upper() not in eics:
        raise InputError(f"market.links: the area of {link.service} must be one of {', '.join(profile.zones)}")
    only = list(profile.zones) if len(profile.zones) == 1 else []
    at_exchange = [each.area for each in portfolio.market.links if isinstance(each, NordPoolLink)]
    areas = [area.upper() for area in (link.area, *only, *at_exchange, portfolio.market.area_eic) if area]
    return next((Coded(eics[area]) for area in areas if area in eics), None)
