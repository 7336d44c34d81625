"""A worker's log: a JSON object on each line."""

import json
import logging
from datetime import UTC, datetime

_CONTEXT = ("run", "topic", "offset", "partitions", "address")
_REPEAT_S = 10


class _JsonLines(logging.Formatter):
    def __init__(self, service: str) -> None:
        super().__init__()
        self._service = service

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "service": self._service,
            "logger": record.name,
            "message": record.getMessage(),
            **{name: getattr(record, name) for name in _CONTEXT if hasattr(record, name)},
        }
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


class _Throttle(logging.Filter):
    """Limits repeats of other libraries' messages.

    While Kafka is away, its clients say so a thousand times a second.
    """

    def __init__(self) -> None:
        super().__init__()
        self._said_s: dict[tuple[str, int], float] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        place = (record.name, record.lineno)
        if not record.name.startswith("forebay") and record.created - self._said_s.get(place, 0) < _REPEAT_S:
            return False
        self._said_s[place] = record.created
        return True


def log_as_json(service: str) -> None:
    """Logs to standard error all of Forebay's own messages, and other libraries' warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(service))
    handler.addFilter(_Throttle())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("forebay").setLevel(logging.INFO)
    logging.getLogger(f"forebay_{service}").setLevel(logging.INFO)
    logging.getLogger("forebay.runtime.faust_app").setLevel(logging.WARNING)  # Faust logs under its subclasses' module
