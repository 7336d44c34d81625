"""The parts of Nord Pool's replies that the gateway reads. Any other field is ignored."""

from datetime import UTC, datetime
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, model_validator
from pydantic.alias_generators import to_camel

Moment = Annotated[datetime, AfterValidator(lambda time: time if time.tzinfo else time.replace(tzinfo=UTC))]
Amount = Annotated[float, Field(ge=-1e7, le=1e7)]


class _Reply(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False, frozen=True)


class Token(BaseModel):
    access_token: str = Field(pattern=r"^[\x21-\x7e]+$", repr=False)
    expires_in: float = Field(gt=0, lt=1e9)


class Listed(_Reply):
    id: str
    close_for_bidding: Moment


class Contract(_Reply):
    id: str
    delivery_start: Moment
    delivery_end: Moment


class AreaContracts(_Reply):
    area_code: str | None
    contracts: list[Contract]


class Currency(_Reply):
    currency_code: str
    min_price: Amount
    max_price: Amount


class Member(_Reply):
    name: str
    currency: str | None = None


class Auction(Listed):
    state: str
    currencies: list[Currency]
    contracts: list[AreaContracts]
    portfolios: list[Member] | None = None

    @model_validator(mode="before")
    @classmethod
    def _groups_its_contracts(cls, given: Any) -> Any:
        """An auction with one resolution may list its contracts once, for all areas."""
        contracts = given.get("contracts") if isinstance(given, dict) else None
        if isinstance(contracts, list) and contracts and all(isinstance(c, dict) and "id" in c for c in contracts):
            return given | {"contracts": [{"areaCode": None, "contracts": contracts}]}
        return given

    def contracts_in(self, area: str) -> list[Contract]:
        return [each for group in self.contracts if group.area_code in (area, None) for each in group.contracts]


class Placed(_Reply):
    order_id: str = Field(min_length=1)


class CurveOrder(Placed):
    portfolio: str
    area_code: str
    state: str = ""


class Orders(_Reply):
    curve_orders: list[CurveOrder] | None


class Trade(_Reply):
    trade_id: str
    delivery_start: Moment
    delivery_end: Moment
    volume: Amount
    price: Amount
    side: Literal["Buy", "Sell"]
    status: str | None = None


class OrderTrades(_Reply):
    order_id: str | None = None
    portfolio: str
    area_code: str
    currency_code: str | None = None
    trades: list[Trade] | None


class Price(_Reply):
    currency_code: str
    market_price: Amount | None
    status: str | None = None


class AreaPrices(_Reply):
    area_code: str
    prices: list[Price]


class ContractPrices(_Reply):
    delivery_start: Moment
    delivery_end: Moment
    areas: list[AreaPrices]


class Prices(_Reply):
    contracts: list[ContractPrices]
