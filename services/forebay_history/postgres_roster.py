"""The roster of live runs on the stack."""

from collections.abc import Sequence
from typing import Any

from forebay.runtime.roster import RosterEntry
from forebay_history.postgres_database import Connection, Database

_ONE = "run = %(run)s AND portfolio = %(portfolio)s"
_ENTRIES = """
    SELECT run, portfolio, speed, phase, detail, retired, options, needs,
           coalesce(expires_at > clock_timestamp(), false)
    FROM roster
    LEFT JOIN run_leases ON service = 'clock' AND key = run || '/' || portfolio
    LEFT JOIN copies ON id = holder
    WHERE retired OR drops_at IS NULL OR drops_at > clock_timestamp()
    ORDER BY enrolled_at"""
# The delay is for clocks with different cases, which restart at about the same time.
_DROP = """
    UPDATE roster SET drops_at = clock_timestamp() + make_interval(secs => %s)
    WHERE clock_left AND options IS NULL AND drops_at IS NULL"""
_ENROL = """
    INSERT INTO roster (run, portfolio, speed, needs) VALUES (%(run)s, %(portfolio)s, %(speed)s, %(needs)s)
    ON CONFLICT (run, portfolio) DO UPDATE SET clock_left = false, drops_at = NULL"""
_REPORT = f"""
    UPDATE roster SET speed = %(speed)s, phase = %(phase)s, detail = %(detail)s, needs = %(needs)s,
        clock_left = false, drops_at = NULL
    WHERE {_ONE}"""
_LEAVE = f"UPDATE roster SET clock_left = true, phase = 'starting', detail = '' WHERE {_ONE}"
_ADD = """
    INSERT INTO roster (run, portfolio, speed, needs, options, case_zip)
    VALUES (%(run)s, %(portfolio)s, %(speed)s, %(needs)s, %(options)s, %(case)s)
    ON CONFLICT (run, portfolio) DO UPDATE SET
        speed = excluded.speed, options = excluded.options, case_zip = excluded.case_zip,
        phase = 'starting', detail = '', retired = false, drops_at = NULL"""
_RETIRE = f"UPDATE roster SET retired = true WHERE {_ONE}"
_CASE = f"SELECT case_zip FROM roster WHERE {_ONE}"
_DROPS_AFTER_S = 60


class PostgresRoster:
    """Implements `forebay.runtime.roster.Roster`."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def entries(self) -> list[RosterEntry]:
        return [RosterEntry(*row) for row in self._database.transact(lambda db: db.execute(_ENTRIES).fetchall())]

    def enrol(self, entries: Sequence[RosterEntry]) -> None:
        def write(db: Connection) -> None:
            db.execute("LOCK roster IN SHARE ROW EXCLUSIVE MODE")
            db.execute(_DROP, [_DROPS_AFTER_S])
            db.cursor().executemany(_ENROL, map(_values, entries))

        self._database.transact(write)

    def report(self, entries: Sequence[RosterEntry]) -> None:
        self._write(_REPORT, [_values(entry) for entry in entries])

    def leave(self, entries: Sequence[RosterEntry]) -> None:
        self._write(_LEAVE, [_values(entry) for entry in entries])

    def add(self, entry: RosterEntry, case: bytes) -> None:
        self._write(_ADD, [_values(entry) | {"case": case}])

    def case(self, entry: RosterEntry) -> bytes:
        return bytes(self._database.transact(lambda db: db.execute(_CASE, vars(entry)).fetchall()[0][0]))

    def retire(self, entry: RosterEntry) -> None:
        self._write(_RETIRE, [vars(entry)])

    def _write(self, statement: str, rows: list[dict[str, Any]]) -> None:
        if rows:
            self._database.transact(lambda db: db.cursor().executemany(statement, rows))


def _values(entry: RosterEntry) -> dict[str, Any]:
    return vars(entry) | {"needs": list(entry.needs)}
