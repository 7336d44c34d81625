"""The schema of a wind or solar farm in portfolio.yaml."""

from forebay.portfolio.base import Name, Positive, Strict
from forebay.portfolio.scada import RenewableScada


class Renewable(Strict):
    name: Name
    capacity_mw: Positive
    scada: RenewableScada | None = None
