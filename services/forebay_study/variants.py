"""A study: variants of one case, and the replays that each variant stands for."""

from collections import Counter
from dataclasses import replace
from datetime import datetime
from typing import Any, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, ValidationError, model_validator

from forebay.case import Case, Forecast, Outage
from forebay.errors import InputError
from forebay.events import RunSettings
from forebay.portfolio import Portfolio, unit_key
from forebay.portfolio.base import Name, NonNegative, Share, Strict
from forebay.portfolio.truth import Reality
from forebay.series import Series

MAX_VARIANTS = 100
_NAMED_LISTS = ("plants", "renewables", "batteries", "connections")
_SAME_IN_ALL = ("name", "timezone", "period", "synthetic")


class AddedOutage(Strict):
    """Times without a zone are the portfolio's local time."""

    plant: Name
    start: datetime
    end: datetime
    unavailable_share: Share
    unit: Name | None = Field(None, description="The one named unit that is out; else the whole asset")
    announced_at: datetime | None = Field(None, description="When the outage and its end became known")


class Variant(Strict):
    name: str = Field(min_length=1, max_length=160, pattern=r"^[^\x00-\x1f\x7f]+$", coerce_numbers_to_str=True)
    controller: Literal["empc", "rtmpc", "schedule"] = "empc"
    prices: Literal["forecast", "known"] | None = Field(None, description="By default, the command's")
    fcr: bool = True
    apart: bool = Field(False, description="Hydro bids and settles on its own, and so do the renewables")
    portfolio: dict[str, Any] = Field(default_factory=dict, description="Changes; assets go by name")
    scale: dict[str, NonNegative] = Field(default_factory=dict, description="Factors on series and their forecasts")
    without: list[str] = Field(default_factory=list, description="Series to leave out")
    outages: list[AddedOutage] = Field(default_factory=list, description="Beside the case's own")

    @property
    def settings(self) -> RunSettings:
        return RunSettings(controller=self.controller, prices=self.prices or "forecast", fcr=self.fcr)


class Study(Strict):
    """The first variant is the one that the others are compared with."""

    format_version: Literal[1] = 1
    title: str = Field("Study", min_length=1, max_length=200)
    notes: list[str] = Field(default_factory=list)
    variants: list[Variant] = Field(min_length=2, max_length=MAX_VARIANTS)

    @model_validator(mode="after")
    def _names_differ(self) -> Self:
        name, count = Counter(variant.name for variant in self.variants).most_common(1)[0]
        if count > 1:
            raise ValueError(f"the name {name!r} is used more than once")
        return self


def parts(case: Case, variant: Variant) -> dict[str, Case]:
    """The cases to replay for a variant, by subfolder: one, or two that trade apart."""
    changed = replace(case, portfolio=_portfolio(case.portfolio, variant.portfolio))
    changed = _with_series(changed, variant)
    units = {unit_key(plant.name, unit.name) for plant in changed.portfolio.plants for unit in plant.named_units}
    if lost := [outage for outage in case.outages if outage.unit and outage.key not in units]:
        raise InputError(
            f"portfolio: {lost[0].plant} must keep its unit {lost[0].unit!r}, which has an outage in the case"
        )
    changed = replace(changed, outages=[*case.outages, *(_outage(changed.portfolio, o) for o in variant.outages)])
    if not variant.apart:
        return {"": changed}
    if not (changed.portfolio.plants and changed.portfolio.renewables):
        raise InputError("apart needs both plants and renewables")
    return {"hydro": _dropping(changed, "renewables"), "renewables": _dropping(changed, "plants")}


def _faults(error: ValidationError, document: Any) -> str:
    """Each fault with its place in the document, where an entry of a list goes by its name."""
    found = []
    for fault in error.errors()[:5]:
        place, node = [], document
        for key in fault["loc"]:
            node = node[key] if isinstance(node, list) and isinstance(key, int) else _entry(node, key)
            place.append(f"{_entry(node, 'name') or key + 1}" if isinstance(key, int) else key)
        cause = "unknown key" if fault["type"] == "extra_forbidden" else fault["msg"].removeprefix("Value error, ")
        found.append(": ".join([*place, cause]))
    return "; ".join(found)


def _entry(node: Any, key: str | int) -> Any:
    return node.get(key) if isinstance(node, dict) else None


def _portfolio(spec: Portfolio, changes: dict[str, Any]) -> Portfolio:
    document = spec.model_dump()
    for key, change in changes.items():
        if key in _SAME_IN_ALL:
            raise InputError(f"portfolio: {key} must be the same in every variant")
        merge = _merged_by_name if key in _NAMED_LISTS else _merged
        document[key] = merge(document.get(key), change)
    try:
        changed = Portfolio.model_validate(document)
    except ValidationError as error:
        raise InputError(f"portfolio: {_faults(error, document)}") from None
    if changed.market.currency != spec.market.currency:
        raise InputError("portfolio: market: currency must be the same in every variant")
    return changed


def _merged(old: Any, change: Any) -> Any:
    if type(old) is int and isinstance(change, str) and change.isdecimal():
        return int(change)  # a file gives text, which a choice such as 15, 30 or 60 would refuse
    if not (isinstance(old, dict) and isinstance(change, dict)):
        return change
    return old | {key: _merged(old[key], new) if key in old else new for key, new in change.items()}


def _merged_by_name(entries: Any, changes: Any) -> list[Any]:
    if not (isinstance(changes, dict) and all(isinstance(change, dict) for change in changes.values())):
        raise InputError("portfolio: change plants and other assets by name, as in plants: {upper: {level_max_m: 12}}")
    by_name = {entry["name"]: entry for entry in entries}
    for name, change in changes.items():
        if str(name) not in by_name:
            raise InputError(f"portfolio: {name!r} is not one of {', '.join(by_name) or 'the case'}")
        if "name" in change:
            raise InputError(f"portfolio: {name}: name must be the same in every variant")
        by_name[str(name)] = _merged(by_name[str(name)], change)
    return list(by_name.values())


def _with_series(case: Case, variant: Variant) -> Case:
    for key, names in (("scale", list(variant.scale)), ("without", variant.without)):
        if unknown := [name for name in names if name not in case.series]:
            raise InputError(f"{key}: the case has no series {unknown[0]!r}, only {', '.join(case.series)}")
    kept = case.series.keys() - set(variant.without)
    if needed := [name for name in variant.without if name == "price" or name.startswith("output.")]:
        raise InputError(f"without: a replay needs {needed[0]}; scale it by 0 instead")
    if ("short_price" in kept) != ("long_price" in kept) and variant.without:
        raise InputError("without: short_price and long_price go together")
    if "frequency" in variant.scale:
        raise InputError("scale: frequency cannot be scaled")

    def scaled(name: str, series: Series) -> Series:
        return replace(series, values=series.values * variant.scale[name]) if name in variant.scale else series

    forecasts = {
        name: [Forecast(issue.issued_at, scaled(name, issue.series)) for issue in issues]
        for name, issues in case.forecasts.items()
        if name not in variant.without
    }
    series = {name: scaled(name, values) for name, values in case.series.items() if name in kept}
    for renewable in case.portfolio.renewables:
        name = f"output.{renewable.name}"
        if variant.scale.get(name, 1) > 1 and (peak_mw := series[name].values.max()) > renewable.capacity_mw:
            raise InputError(f"scale: {name} would reach {peak_mw:g} MW; raise {renewable.name}'s capacity_mw too")
    return replace(case, series=series, forecasts=forecasts)


def _outage(spec: Portfolio, added: AddedOutage) -> Outage:
    if all(asset.name != added.plant for asset in spec.assets):
        raise InputError(f"outages: unknown plant {added.plant!r}")
    units = [unit.name for plant in spec.plants if plant.name == added.plant for unit in plant.named_units]
    if added.unit is not None and added.unit not in units:
        raise InputError(f"outages: {added.plant} has no named unit {added.unit!r}")

    def absolute(time: datetime) -> datetime:
        return time if time.tzinfo else time.replace(tzinfo=ZoneInfo(spec.timezone))

    start, end, announced_at = absolute(added.start), absolute(added.end), added.announced_at
    if end <= start:
        raise InputError(f"outages: {added.plant}'s outage must end after its start, {added.start}")
    return Outage(added.plant, start, end, added.unavailable_share, added.unit, announced_at and absolute(announced_at))


def _dropping(case: Case, kind: Literal["plants", "renewables"]) -> Case:
    """The batteries and the trades made elsewhere stay with the plants, so that each counts once."""
    dropped = ("plants", "batteries") if kind == "plants" else ("renewables",)
    spec = case.portfolio.model_copy(update={key: [] for key in dropped})
    staying = {asset.name for asset in spec.assets}
    connections = [each for each in spec.connections if staying & set(each.assets)]
    if shared := [each.name for each in connections if not staying >= set(each.assets)]:
        raise InputError(f"apart: plants and renewables share the connection {shared[0]!r}, so they cannot trade apart")
    spec = spec.model_copy(update={"connections": connections})
    names = spec.series_names()
    return Case(
        spec,
        {name: series for name, series in case.series.items() if name in names},
        {name: issues for name, issues in case.forecasts.items() if name in names},
        [outage for outage in case.outages if outage.plant in staying],
        reality=case.reality if spec.plants else Reality(),
        trades=case.trades if spec.plants else [],
    )
