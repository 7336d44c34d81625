"""The counterparts that a portfolio trades with. Their addresses and credentials come from the environment."""

from collections.abc import Collection
from typing import Annotated, ClassVar, Literal

from pydantic import Field

from forebay.portfolio.base import Name, Strict

Code = Annotated[str, Field(min_length=1, max_length=60, pattern=r"^[^\x00-\x1f]+$", coerce_numbers_to_str=True)]
PartyCode = Annotated[Code, Field(max_length=16)]
_EXCHANGE_FAMILIES = ("day-ahead", "intraday")


class _Link(Strict):
    role: ClassVar[str]

    service: str
    send: bool = Field(False, description="Until this is true, the gateway does not contact the counterpart")
    markets: list[str] | None = Field(None, description="The products or families that it carries; by default all")

    def carries(self, product: str, family: str, sells: str) -> bool:
        """Says whether a product's orders go through this link."""
        is_chosen = self.markets is None or product in self.markets or family in self.markets
        return is_chosen and self._trades(family, sells)

    def takes_energy_bids(self, family: str) -> bool:
        """Says whether the counterpart takes bids for the energy of a reserve that it carries."""
        return False

    def _trades(self, family: str, sells: str) -> bool:
        raise NotImplementedError


class NordPoolLink(_Link):
    """Nord Pool's day-ahead and intraday auctions."""

    role = "exchange"

    service: Literal["nord-pool"]
    portfolio: Code = Field(description="The portfolio's name at Nord Pool")
    area: Code = Field(description="The bidding zone, such as FI or NO2")

    @property
    def account(self) -> str:
        return f"the portfolio {self.portfolio} in {self.area} at {self.service}"

    def _trades(self, family: str, sells: str) -> bool:
        return family in _EXCHANGE_FAMILIES


class OperatorLink(_Link):
    """A Nordic system operator's reserve markets, through an ECP endpoint."""

    role = "system operator"

    service: Literal["fingrid", "statnett", "svk"]
    party: PartyCode = Field(description="Our code as a provider of balancing services")
    area: Code | None = Field(None, description="The bidding zone, such as NO2, where the operator has several")
    resource: Code | None = Field(None, description="The code of the resource that bids, as the operator knows it")
    resources: dict[Code, list[Name]] = Field(default_factory=dict, description="For several: the assets of each code")

    def check_resources(self, holders: Collection[str]) -> None:
        """Refuses resources that are not made of these assets, each in one resource at most."""
        if self.resource and self.resources:
            raise ValueError(f"market.links: {self.service} has both resource and resources; give one of them")
        named = [name for names in self.resources.values() for name in names]
        for name in named:
            if name not in holders:
                raise ValueError(f"market.links: resources names {name!r}, which is no plant and no battery")
            if named.count(name) > 1:
                raise ValueError(f"market.links: resources names {name!r} more than once")

    @property
    def account(self) -> str:
        return f"the party {self.party} at {self.service}"

    def takes_energy_bids(self, family: str) -> bool:
        """Of the three, only Fingrid has a market for aFRR energy."""
        return family == "mfrr" or self.service == "fingrid"

    def _trades(self, family: str, sells: str) -> bool:
        return sells == "capacity"


MarketLink = Annotated[NordPoolLink | OperatorLink, Field(discriminator="service")]
