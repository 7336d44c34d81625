"""A worker's Prometheus metrics."""

from prometheus_client import Counter, Gauge, Histogram

from forebay.events import Bid, Event, Setpoint

_BY = ["service"]
_BUCKETS_S = (0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60)

LAG = Gauge("forebay_lag_events", "Events in this worker's partitions that it has not yet handled", _BY)
RUNS = Gauge("forebay_runs", "Runs whose state this worker holds", _BY)
EVENTS = Counter("forebay_events", "Events read", _BY)
DEAD_LETTERS = Counter("forebay_dead_letters", "Messages that could not be read", _BY)
FAILED_RUNS = Counter("forebay_failed_runs", "Runs failed on an event that could not be processed", _BY)
SOLVE = Histogram(
    "forebay_solve_seconds", "Handling an event that gave a set-point or a draft", _BY, buckets=_BUCKETS_S
)
CHECKPOINT_BYTES = Counter("forebay_checkpoint_bytes", "Written to PostgreSQL and to Redis", _BY)
FALLBACKS = Counter("forebay_fallbacks", "Set-points from the safe rule", _BY)


def begin(service: str) -> None:
    """Starts every metric at zero, so that an alert sees its first rise."""
    for metric in (LAG, RUNS, EVENTS, DEAD_LETTERS, FAILED_RUNS, SOLVE, FALLBACKS, CHECKPOINT_BYTES):
        metric.labels(service)


def observe(service: str, caused: list[Event], seconds: float) -> None:
    """Records the time and the fallbacks of a handler's call, if it gave a set-point or a draft.

    A step that is planned again counts again.
    """
    if any(isinstance(event, Setpoint) or (isinstance(event, Bid) and event.revision == 0) for event in caused):
        SOLVE.labels(service).observe(seconds)
        FALLBACKS.labels(service).inc(sum(isinstance(event, Setpoint) and event.fallback for event in caused))
