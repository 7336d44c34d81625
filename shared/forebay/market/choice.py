"""Reads the list of markets that a user asks a run to trade."""

from forebay.errors import InputError
from forebay.market.products import DAY_AHEAD, families


def chosen_families(text: str) -> list[str]:
    """Returns the families of products in a list with commas between the names."""
    names = [name.strip().lower() for name in text.split(",") if name.strip()]
    if unknown := [name for name in names if name not in families()]:
        raise InputError(f"{unknown[0]!r} is none of {', '.join(families())}")
    if DAY_AHEAD.family not in names:
        raise InputError(f"the list needs {DAY_AHEAD.family}: the other markets build on its position")
    return names
