"""A lease gives a run to one gateway. This keeps two runs from one account at a counterpart."""

from collections.abc import Sequence

from forebay.errors import InputError
from forebay.events import Amended
from forebay.run import Run


def check_senders(new: Sequence[Run], running: Sequence[Run], step: int) -> None:
    """Refuses a run that would replace another run's orders, or take its messages."""
    senders = {account: run for run in running for account in accounts(run, step)}
    for run in new:
        for account in accounts(run, step):
            if (other := senders.setdefault(account, run).started).key != run.started.key:
                raise InputError(
                    f"{run.started.portfolio}: {account} is used by the run {other.run!r} of {other.portfolio}. "
                    "Stop or retire that one first, or set the link's send to false"
                )


def changes_a_market_link(amendment: Amended) -> bool:
    return any(change.path[:2] == ("market", "links") for change in amendment.changes)


def accounts(run: Run, step: int) -> set[str]:
    """Returns where a run sends from this step on. A training has a simulator, and so counts for nothing here."""
    steps = {step, *(revision.first_step for revision in run.timeline.after(step))}
    return set() if run.is_training else {link.account for each in steps for link in run.links(each) if link.send}
