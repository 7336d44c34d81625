"""How the clock, the sources, the bridge and the gateway are, in the terms that Kafka gives for the workers."""

from forebay.runtime.client import ServiceHealth
from forebay.runtime.roster import LIVE_SERVICES, RosterEntry
from forebay_history.postgres_database import Database
from forebay_history.postgres_leases import PostgresLeases
from forebay_history.postgres_roster import PostgresRoster


def live_health(database: Database) -> list[ServiceHealth]:
    """Returns the health of the clock, the sources, the bridge and the gateway.

    `lag` counts the runs that need a service and that no copy holds. A service with no copy and no run is left out.
    """
    entries = [entry for entry in PostgresRoster(database).entries() if not entry.retired]
    report = []
    for service in LIVE_SERVICES:
        standing = PostgresLeases(database).standing(service)
        unserved = {entry.key for entry in entries if _needs(entry, service)} - standing.held
        if standing.addresses or unserved:
            report.append(ServiceHealth(service, standing.addresses, len(unserved), not unserved))
    return report


def _needs(entry: RosterEntry, service: str) -> bool:
    return service == "clock" or service in entry.needs
