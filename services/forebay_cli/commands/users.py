"""`forebay users`: the control room's users and tokens. A change counts at once, also while the server runs."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import closing
from getpass import getpass

from forebay_api.access.accounts import ROLES, Accounts
from forebay_cli.live.arguments import add_state

_VERBS = {
    "list": "show every user and token",
    "add": "add a user, and print a random password",
    "password": "give a user a new password, and end their sessions",
    "token": "make an API token, and print it",
    "remove": "remove a user or a token",
}


def configure(parser: ArgumentParser) -> None:
    verbs = parser.add_subparsers(dest="verb", required=True, metavar="ACTION")
    for name, summary in _VERBS.items():
        verb = verbs.add_parser(name, help=summary, description=summary)
        add_state(verb)
        if name != "list":
            verb.add_argument("name", metavar="NAME")
        if name in ("add", "token"):
            verb.add_argument("--role", choices=ROLES, default="viewer", help="by default %(default)s")
        if name in ("add", "password"):
            verb.add_argument("--ask", action="store_true", help="read the password from the terminal, or from a pipe")


def run(args: Namespace) -> None:
    with closing(Accounts(args.state)) as accounts:
        if args.verb == "list":
            for account in accounts.all():
                print(f"{account.kind:<6}{account.role:<9}{account.name}")
        elif args.verb == "remove":
            accounts.remove(args.name)
        elif args.verb == "token":
            print(accounts.add_token(args.name, args.role))
        else:
            chosen = _ask() if args.ask else None
            if args.verb == "add":
                password = accounts.add_user(args.name, args.role, chosen)
            else:
                password = accounts.set_password(args.name, chosen)
            if chosen is None:
                print(password)


def _ask() -> str:
    return getpass() if sys.stdin.isatty() else sys.stdin.readline().rstrip("\r\n")
