"""The leases on live runs, by the database's clock."""

from collections.abc import Callable
from dataclasses import dataclass

from forebay.runtime.leases import Copy, Share, share_out
from forebay_history.postgres_database import Connection, Database

# A copy that freezes while it has the turn is cut off, well within the life of the others' leases.
_TAKE_TURN = """
    SELECT set_config('idle_in_transaction_session_timeout', %(patience)s, true),
           pg_advisory_xact_lock(hashtextextended('leases of ' || %(service)s, 0))"""
_TURNS_PER_LIFE = 5
# An unchanged list is not written again.
_RENEW = """
    INSERT INTO copies VALUES (%s, %s, %s, clock_timestamp() + make_interval(secs => %s), %s, %s)
    ON CONFLICT (id) DO UPDATE SET
        expires_at = excluded.expires_at,
        vouched = excluded.vouched,
        wants = CASE WHEN copies.wants = excluded.wants THEN copies.wants ELSE excluded.wants END"""
_COPIES = "SELECT id, wants, vouched, expires_at > clock_timestamp() FROM copies WHERE service = %s"
_RELEASE = "UPDATE run_leases SET holder = NULL WHERE holder = %s AND key = ANY(%s)"
_HELD = "SELECT key, holder, epoch FROM run_leases WHERE service = %s AND holder IS NOT NULL"
_TAKE = """
    INSERT INTO run_leases SELECT %s, unnest(%s::text[]), %s, 1
    ON CONFLICT (service, key) DO UPDATE SET holder = excluded.holder, epoch = run_leases.epoch + 1
    RETURNING key, epoch"""
_LEAVE = "DELETE FROM copies WHERE id = %s"
_STANDING = """
    SELECT address, array(SELECT key FROM run_leases WHERE holder = id) FROM copies
    WHERE service = %s AND expires_at > clock_timestamp() ORDER BY address"""


@dataclass(frozen=True)
class ServiceCopies:
    addresses: list[str]
    """These are the addresses of the service's living copies."""
    held: set[str]


class PostgresLeases:
    """Implements `forebay.runtime.leases.LeaseStore`."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def renew(self, copy: Copy, wants: list[str], releases: list[str], lives: Callable[[str], bool]) -> Share:
        def turn(db: Connection) -> Share:
            patience = f"{round(copy.life_s / _TURNS_PER_LIFE * 1000)}ms"
            db.execute(_TAKE_TURN, {"service": copy.service, "patience": patience})
            db.execute(_RENEW, [copy.id, copy.service, copy.address, copy.life_s, wants, copy.vouched])
            wanted = {}
            for other, runs, vouched, renewed in db.execute(_COPIES, [copy.service]).fetchall():
                if renewed:
                    wanted[other] = set(runs)
                elif not (vouched and lives(other)):
                    db.execute(_LEAVE, [other])
            if releases:
                db.execute(_RELEASE, [copy.id, releases])
            held = db.execute(_HELD, [copy.service]).fetchall()
            holders = {key: holder for key, holder, _ in held}
            target = share_out(holders, wanted)
            epochs = {key: epoch for key, holder, epoch in held if holder == copy.id}
            if free := [key for key, holder in target.items() if holder == copy.id and key not in holders]:
                epochs |= dict(db.execute(_TAKE, [copy.service, free, copy.id]).fetchall())
            return Share(epochs, {key for key in epochs if target[key] != copy.id})

        return self._database.transact(turn)

    def leave(self, copy: Copy) -> None:
        self._database.transact(lambda db: db.execute(_LEAVE, [copy.id]))

    def standing(self, service: str) -> ServiceCopies:
        rows = self._database.transact(lambda db: db.execute(_STANDING, [service]).fetchall())
        return ServiceCopies([address for address, _ in rows], {key for _, keys in rows for key in keys})
