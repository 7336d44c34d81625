"""A wind or solar farm."""

from forebay.portfolio.base import Name, Positive, Strict
from forebay.portfolio.scada import RenewableScada


class Renewable(Strict):
    name: Name
    capacity_mw: Positive
    scada: RenewableScada | None = None
