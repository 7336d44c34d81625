"""The Prometheus metrics of the clock, the sources, the bridge and the gateway."""

from prometheus_client import Counter, Gauge

_BY = ["service"]

HELD = Gauge("forebay_leases_held", "Runs whose lease this copy holds", _BY)
WANTED = Gauge("forebay_leases_wanted", "Runs that this copy holds or stands by for", _BY)
TROUBLED = Gauge("forebay_runs_in_trouble", "Runs for which this copy's last attempt failed", _BY)
PUBLISHED = Counter("forebay_published_events", "Events published", _BY)
ERRORS = Counter("forebay_errors", "Attempts that failed, and were made again", _BY)
