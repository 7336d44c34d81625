"""The difference between two portfolios, as changes that a person can read and that can be made to a third."""

from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, JsonValue, ValidationError

from forebay.errors import InputError
from forebay.portfolio.portfolio import Portfolio

_FIXED = {
    "name": "it names the run's books",
    "timezone": "it cuts the books into days",
    "market.timezone": "it cuts the positions into days",
    "market.currency": "the books are kept in it",
}
"""What no amendment may change, and why."""
_WINTER_AND_SUMMER = (datetime(2026, 1, 15, tzinfo=UTC), datetime(2026, 7, 15, tzinfo=UTC))


class Change(BaseModel):
    model_config = ConfigDict(frozen=True)

    path: tuple[str, ...] = Field(min_length=1, description="Keys of portfolio.yaml; an asset goes by its name")
    before: JsonValue = Field(None, description="Null where it is added, or was not set")
    after: JsonValue = Field(None, description="Null where it is retired, or no longer set")

    def __str__(self) -> str:
        where = ".".join(self.path)
        if isinstance(self.after, dict) and self.before is None:
            return f"{where}: added"
        if isinstance(self.before, dict) and self.after is None:
            return f"{where}: removed"
        if isinstance(self.before, list) or isinstance(self.after, list):
            return f"{where}: changed"
        before, after = ("not set" if value is None else value for value in (self.before, self.after))
        return f"{where}: from {before} to {after}"


def differences(before: Portfolio, after: Portfolio) -> list[Change]:
    """Returns the changes that turn `before` into `after`. The order of assets makes no difference."""
    return list(_compare((), _tree(before), _tree(after)))


def changed(portfolio: Portfolio, changes: Iterable[Change]) -> Portfolio:
    """Returns the changed portfolio. Raises InputError if a running one cannot take a change, or it ends invalid."""
    tree = _tree(portfolio)
    for change in changes:
        where = ".".join(change.path)
        if where in _FIXED:
            raise InputError(f"{where} cannot change within a run, as {_FIXED[where]}: begin a new run with --run NAME")
        *parents, key = change.path
        branch = tree
        for depth, parent in enumerate(parents, 1):
            if not isinstance(branch.get(parent), dict):
                raise InputError(f"{where} cannot change: by then there is no {'.'.join(parents[:depth])}")
            branch = branch[parent]
        if change.after is None:
            branch.pop(key, None)
        else:
            branch[key] = change.after
    try:
        amended = Portfolio.model_validate(tree | {kind: _listed(tree.get(kind, {})) for kind in _asset_kinds()})
    except ValidationError as error:
        fault = error.errors(include_input=False)[0]
        where = ".".join(map(str, fault["loc"])) or "portfolio"
        raise InputError(f"{where}: {fault['msg'].removeprefix('Value error, ')}") from None
    if _market_offsets(amended) != _market_offsets(portfolio):
        zone = amended.market.zone(amended.timezone)
        raise InputError(
            f"this would move the market's clock to {zone}, which cannot change within a run, "
            f"as {_FIXED['market.timezone']}: begin a new run with --run NAME"
        )
    return amended


def _market_offsets(portfolio: Portfolio) -> list[timedelta | None]:
    """Returns the market's offsets from UTC in winter and summer, so that Oslo's clock compares equal to Brussels's."""
    zone = ZoneInfo(portfolio.market.zone(portfolio.timezone))
    return [moment.astimezone(zone).utcoffset() for moment in _WINTER_AND_SUMMER]


def _asset_kinds() -> list[str]:
    """The keys of portfolio.yaml that list named things."""
    return [
        key
        for key, field in Portfolio.model_fields.items()
        for item in getattr(field.annotation, "__args__", ())
        if "name" in getattr(item, "model_fields", ())
    ]


def _tree(portfolio: Portfolio) -> dict[str, Any]:
    tree = portfolio.model_dump(mode="json", by_alias=True)
    return tree | {kind: {asset["name"]: asset for asset in tree.get(kind, [])} for kind in _asset_kinds()}


def _listed(assets: Any) -> Any:
    return list(assets.values()) if isinstance(assets, dict) else assets


def _compare(path: tuple[str, ...], before: Any, after: Any) -> Iterator[Change]:
    if isinstance(before, dict) and isinstance(after, dict):
        for key in before | after:
            yield from _compare((*path, key), before.get(key), after.get(key))
    elif before != after:
        yield Change(path=path, before=before, after=after)
