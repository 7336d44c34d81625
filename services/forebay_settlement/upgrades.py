"""Settlement's checkpoints of earlier versions, in today's form."""

from forebay.events.upgrades import Stored

_METER = (
    "revision",
    "known_at",
    "dispatched_mw",
    "renewable_mw",
    "activation_mw",
    "held_mw",
    "start_cost",
    "estimated",
)
_PUBLISHED = ("revision", "known_at", "short_price", "long_price")


def name_the_figures(state: Stored) -> Stored:
    """Version 1 kept each step's figures by position. Its amounts are dropped: they follow from the inputs."""
    return state | {"books": {day: _named(book) for day, book in state["books"].items()}}


def _named(book: Stored) -> Stored:
    meters = {step: dict(zip(_METER, meter, strict=True)) for step, meter in book["meters"].items()}
    return book | {
        "meters": {step: meter | {"held_mw": {"fcr": meter["held_mw"]}} for step, meter in meters.items()},
        "published": {step: dict(zip(_PUBLISHED, prices, strict=True)) for step, prices in book["published"].items()},
        "booked": {step: {"revision": booked[0], "digest": booked[-1]} for step, booked in book["booked"].items()},
    }
