"""A replay's summary as people read it, the same in the terminal and in the report."""

from typing import Any

from forebay.market.products import PRODUCTS

LINE_NAMES = {
    "energy": "Energy",
    "intraday": "Intraday auctions",
    "elsewhere": "Traded elsewhere",
    "fcr": "FCR",
    "reserve": "Other reserves' capacity",
    "balancing": "Reserves' energy",
    "imbalance": "Imbalance",
    "start": "Unit starts",
    "wear": "Battery wear",
}
"""The label of each NAME_revenue in a summary."""
_MARKET_NAMES = {"day-ahead": "energy", "fcr": "FCR", "afrr": "aFRR", "mfrr": "mFRR"}


def decimals(largest: float, digits: int, at_most: int) -> int:
    """Returns how many decimals show this many digits of the largest value, for a mill as for a river."""
    return next((count for count in range(at_most) if abs(largest) * 10**count >= 10 ** (digits - 1)), at_most)


def money(summary: dict[str, Any], amount: float) -> str:
    """Formats an amount with the same decimals as all others of this summary."""
    largest = max(abs(summary[key]) for key in ("energy_revenue", "profit", "storage_adjusted_profit"))
    return f"{amount:z,.{0 if largest >= 1e4 else 2}f}"


def title(summary: dict[str, Any]) -> str:
    case = summary["case"] + " (synthetic data)" * summary["synthetic"]
    return f"{case}, {summary['from']} to {summary['to']}: {settings(summary)}"


def settings(summary: dict[str, Any]) -> str:
    method = ", closed-form plans" * (summary["method"] == "closed-form")
    traded = summary.get("markets") or (["day-ahead", "fcr"] if summary["fcr"] else ["day-ahead"])
    *others, last = (_MARKET_NAMES.get(name, name) for name in traded)
    markets = f"{', '.join(others)} and {last}" if others else f"{last} only"
    return f"{summary['controller']} control{method}, {summary['prices']} prices, {markets}"


def headline(summary: dict[str, Any]) -> list[tuple[str, str, str]]:
    """Rows of label, figure and unit."""
    amounts = {
        label: summary[f"{line}_revenue"]
        for line, label in LINE_NAMES.items()
        if summary.get(f"{line}_revenue") or line in ("energy", "imbalance")
    }
    amounts["Profit"] = summary["profit"]
    stored = "Change in stored energy" if summary.get("batteries") else "Change in stored water"
    amounts[stored] = summary["storage_adjusted_profit"] - summary["profit"]
    amounts["Storage-adjusted profit"] = summary["storage_adjusted_profit"]
    of_all = summary.get("all_markets_hindsight_profit")
    is_wider = of_all is not None and of_all != summary["hindsight_profit"]
    amounts["Hindsight optimum"] = of_all if is_wider else summary["hindsight_profit"]
    amounts["Of day-ahead energy and FCR alone"] = summary["hindsight_profit"] if is_wider else None
    rows = [(label, money(summary, x), summary["currency"]) for label, x in amounts.items() if x is not None]
    rows += _percent(summary, "Share of the optimum", f"share_of_{'all_markets_' * is_wider}optimum")
    if not is_wider:
        rows += _percent(summary, "Share of the gain over free flow", "share_of_gain")
    places = decimals(summary["injected_mwh"], 4, 6)
    for label, key in (("Delivered", "injected_mwh"), ("Short", "short_mwh"), ("Long", "long_mwh")):
        rows.append((label, f"{summary[key]:z,.{places}f}", "MWh"))
    rows += _percent(summary, "Imbalance over delivery", "imbalance_share")
    if unknown := summary.get("unknown_depth_mwh"):
        rows.append(("Awarded where depth is unknown", f"{sum(unknown.values()):,.{places}f}", "MWh"))
    critical = summary["alarms"].get("critical")
    return [*rows, ("Alarms", str(sum(summary["alarms"].values())), f"({critical} critical)" if critical else "")]


def depth_notice(summary: dict[str, Any]) -> str:
    """Returns a warning that names each market whose awards had no volume to cap them. It is empty if all had."""
    products = [PRODUCTS[name] for name in summary.get("unknown_depth_mwh", ())]
    if not products:
        return ""
    return (
        f"The depth of {', '.join(product.title for product in products)} is unknown, in some or all of the period. "
        "Those bids were filled in full, which may flatter the result. "
        f"To cap them, give the series {', '.join(product.volume_series for product in products)}."
    )


def _percent(summary: dict[str, Any], label: str, key: str) -> list[tuple[str, str, str]]:
    """Returns a share's row, or no row if the share has no meaning in this replay or an earlier summary lacks it."""
    return [] if summary.get(key) is None else [(label, f"{summary[key] * 100:z.1f}", "%")]
