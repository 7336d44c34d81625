"""The workers' durable checkpoints, beside history, so that one backup holds both."""

from collections.abc import Mapping, Sequence

from psycopg.types.json import Jsonb

from forebay.runtime.checkpoints import Fenced, Lease
from forebay.runtime.topics import key_hash
from forebay_history.postgres_database import Connection, Database

# An epoch is at least the time in milliseconds, so that it still rises after the database is restored from a backup.
_CLAIM = """
    INSERT INTO leases VALUES (%s, %s, (extract(epoch FROM clock_timestamp()) * 1000)::bigint, %s, '{}')
    ON CONFLICT (service, partition) DO UPDATE SET
        epoch = greatest(leases.epoch + 1, excluded.epoch),
        offsets = CASE WHEN leases.log_id = excluded.log_id THEN leases.offsets ELSE '{}' END,
        log_id = excluded.log_id
    RETURNING epoch, offsets"""
_LOAD = "SELECT key, body FROM checkpoints WHERE service = %s AND key_hash %% %s = %s"
_ADVANCE = "UPDATE leases SET offsets = %s WHERE service = %s AND partition = %s AND epoch = %s"
_PATCHES = """
    SELECT key, array_agg(patch ORDER BY number) FROM checkpoint_patches JOIN checkpoints USING (service, key)
    WHERE service = %s AND key_hash %% %s = %s GROUP BY key"""
_PUT = "INSERT INTO checkpoints VALUES (%s, %s, %s, %s)"
_REMOVE = "DELETE FROM checkpoints WHERE service = %s AND key = ANY(%s)"
_APPEND = """
    INSERT INTO checkpoint_patches SELECT %s, * FROM unnest(%b::text[], %b::integer[], %b::bytea[])
    ON CONFLICT DO NOTHING"""


class PostgresCheckpoints:
    """Implements `forebay.runtime.checkpoints.PatchStore`."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def claim(self, lease: Lease, partitions: int) -> dict[str, str]:
        def take(connection: Connection) -> dict[str, str]:
            [(lease.epoch, lease.offsets)] = connection.execute(_CLAIM, [lease.service, lease.partition, lease.log_id])
            return dict(connection.execute(_LOAD, [lease.service, partitions, lease.partition]).fetchall())

        return self._database.transact(take)

    def patches(self, lease: Lease, partitions: int) -> dict[str, list[bytes]]:
        values = [lease.service, partitions, lease.partition]
        return dict(self._database.transact(lambda db: db.execute(_PATCHES, values, binary=True).fetchall()))

    def save(
        self, lease: Lease, checkpoints: Mapping[str, str | None], patches: Sequence[tuple[str, int, bytes]] = ()
    ) -> None:
        def write(connection: Connection) -> None:
            held = connection.execute(_ADVANCE, [Jsonb(lease.offsets), lease.service, lease.partition, lease.epoch])
            if not held.rowcount:
                raise Fenced(f"partition {lease.partition} belongs to another worker")
            if checkpoints:
                connection.execute(_REMOVE, [lease.service, list(checkpoints)])
            for key, body in checkpoints.items():
                if body is not None:
                    connection.execute(_PUT, [lease.service, key, key_hash(key), body])
            if patches:
                connection.execute(_APPEND, [lease.service, *map(list, zip(*patches, strict=True))])

        self._database.transact(write)
