"""`forebay users`: the control room's users and tokens. A change counts at once, also while the server runs."""

import os
import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from getpass import getpass
from pathlib import Path

from forebay.errors import InputError
from forebay_api.access.accounts import Accounts
from forebay_api.access.roles import ROLES, Account, Grant
from forebay_cli.arguments import add_state

_VERBS = {
    "list": "show every user and token",
    "add": "add a user, and print a random password",
    "password": "give a user a new password, and end their sessions",
    "token": "make an API token, and print it",
    "grant": "give a user or a token one more role",
    "revoke": "take a role away",
    "remove": "remove a user or a token",
}


def configure(parser: ArgumentParser) -> None:
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="ACTION")
    for name, summary in _VERBS.items():
        verb = verbs.add_parser(name, help=summary, description=summary)
        add_state(verb)
        verb.set_defaults(usual_state=verb.get_default("state"), state=None)
        if name != "list":
            verb.add_argument("name", metavar="NAME")
        if name in ("add", "token", "grant", "revoke"):
            roles = "an operator is trader and dispatcher; by default %(default)s"
            verb.add_argument("--role", choices=ROLES, default="viewer", help=roles)
            verb.add_argument("--portfolio", action="append", help="may be repeated; by default all portfolios")
        if name in ("add", "password"):
            verb.add_argument("--ask", action="store_true", help="read the password from the terminal, or from a pipe")


def run(args: Namespace) -> None:
    with closing(Accounts(args.state or _usual(args.usual_state))) as accounts:
        if args.verb == "list":
            for account in accounts.all():
                print(f"{account.kind:<6}{account.role:<9}{account.name:<20} {', '.join(map(str, account.grants))}")
        elif args.verb == "remove":
            accounts.remove(args.name)
        elif args.verb in ("grant", "revoke"):
            if (found := accounts.find(args.name)) is None:
                raise InputError(f"there is no user or token {args.name!r}")
            given = _grants(args)
            accounts.set_grants(args.name, [*found.grants, *given] if args.verb == "grant" else _without(found, given))
        elif args.verb == "token":
            print(accounts.add_token(args.name, _grants(args)))
        else:
            chosen = _ask() if args.ask else None
            if args.verb == "add":
                password = accounts.add_user(args.name, _grants(args), chosen)
            else:
                password = accounts.set_password(args.name, chosen)
            if chosen is None:
                print(password)


def _usual(state: Path) -> Path:
    """Returns the default state folder if it holds accounts. A new store there would be one that no server reads."""
    if not os.environ.get("FOREBAY_STATE") and not (state / "accounts.sqlite").exists():
        raise InputError(f"{state.resolve()} holds no accounts: name the server's folder with --state or FOREBAY_STATE")
    print(f"Accounts of {state.resolve()}", file=sys.stderr)
    return state


def _grants(args: Namespace) -> list[Grant]:
    return [Grant(args.role, portfolio) for portfolio in args.portfolio or [None]]


def _without(account: Account, grants: list[Grant]) -> list[Grant]:
    if absent := [grant for grant in grants if grant not in account.grants]:
        raise InputError(f"{account.name} is not {absent[0]}, but {', '.join(map(str, account.grants))}")
    return [grant for grant in account.grants if grant not in grants]


def _ask() -> str:
    return getpass() if sys.stdin.isatty() else sys.stdin.readline().rstrip("\r\n")
