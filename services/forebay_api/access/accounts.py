"""Users, their sessions and API tokens. Only hashes of secrets are stored."""

import hashlib
import hmac
import re
import secrets
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, Literal

from forebay.errors import InputError
from forebay.events import Changed
from forebay_api.access import journal
from forebay_api.access.roles import ROLES, Account, Grant, Role

__all__ = ["PASSWORD_LENGTHS", "ROLES", "SESSION_S", "Account", "Accounts", "Role"]

SESSION_S = 24 * 3600
PASSWORD_LENGTHS = range(12, 201)

_FIRST_USER = "operator"
_SHELL = "command line"
"""The journal names this as the author of a change that no account made. No account can have this name."""
_NAME = re.compile(r"\w[\w.@-]{0,39}")
_MIGRATIONS = [
    (
        """CREATE TABLE accounts (
            name TEXT PRIMARY KEY COLLATE NOCASE, kind TEXT NOT NULL, role TEXT NOT NULL,
            salt BLOB, hash BLOB NOT NULL UNIQUE)""",
        """CREATE TABLE sessions (
            hash BLOB PRIMARY KEY, name TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE,
            expires_s REAL NOT NULL)""",
    ),
    (
        """CREATE TABLE grants (
            name TEXT NOT NULL COLLATE NOCASE REFERENCES accounts ON DELETE CASCADE,
            role TEXT NOT NULL, portfolio TEXT)""",
        "CREATE INDEX grants_by_name ON grants (name)",
        "INSERT INTO grants SELECT name, role, NULL FROM accounts",
        "ALTER TABLE accounts DROP COLUMN role",
        *journal.SCHEMA,
    ),
]
"""A database's `user_version` is the number of these migrations that it has had. Add new ones only at the end."""


class Accounts:
    """The store of users, tokens and sessions.

    Threads and processes may share it, so a change from the command line counts at once. Each change is stored together
    with its row in the journal, and `by` names who made it.
    """

    def __init__(self, folder: Path, seconds: Callable[[], float] = time.time) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (path := folder / "accounts.sqlite").touch(mode=0o600)
        self._seconds, self._lock = seconds, threading.RLock()
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        self.journal = journal.Journal(self._query, seconds)
        try:
            self._migrate(path)
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} cannot be used: {error}") from None

    def first_credential(self) -> tuple[str, str] | None:
        """If nobody could log in yet, make an administrator with a random password."""
        if any(account.kind == "user" for account in self.all()):
            return None
        names = (_FIRST_USER if k == 1 else f"{_FIRST_USER}-{k}" for k in count(1))
        name = next(name for name in names if self.find(name) is None)
        return name, self.add_user(name, "administrator", by="forebay")

    def all(self) -> list[Account]:
        return self._accounts("ORDER BY name")

    def find(self, name: str) -> Account | None:
        return next(iter(self._accounts("WHERE name = ?", name)), None)

    def add_user(
        self, name: str, role: Role | Sequence[Grant], password: str | None = None, *, by: str = _SHELL
    ) -> str:
        """Add a user and return the password, which is random unless given. A bare role is held in all portfolios."""
        password, salt = _checked(password), secrets.token_bytes(16)
        self._add(name, "user", role, salt, _stretch(password, salt), by)
        return password

    def add_token(self, name: str, role: Role | Sequence[Grant], *, by: str = _SHELL) -> str:
        token = f"forebay_{secrets.token_urlsafe(32)}"
        self._add(name, "token", role, None, _digest(token), by)
        return token

    def set_grants(self, name: str, grants: Sequence[Grant], *, by: str = _SHELL) -> None:
        """Replace all of an account's roles."""
        with self._transaction():
            account = self._required(name)
            self._store_grants(account.name, grants)
            changes = _role_changes(account.grants, grants)
            self.journal.add(by, "roles_changed", f"Changed the roles of {account.name}", changes)

    def set_password(self, name: str, password: str | None = None, *, by: str = _SHELL) -> str:
        """Give a user a new password, return it, and end the user's sessions."""
        password, salt = _checked(password), secrets.token_bytes(16)
        digest = _stretch(password, salt)
        change = "UPDATE accounts SET salt = ?, hash = ? WHERE name = ? AND kind = 'user' RETURNING name"
        with self._transaction():
            if not (changed := self._query(change, salt, digest, name)):
                raise InputError(f"there is no user {name!r}")
            self._query("DELETE FROM sessions WHERE name = ?", changed[0][0])
            self.journal.add(by, "password_changed", f"Gave {changed[0][0]} a new password")
        return password

    def remove(self, name: str, *, by: str = _SHELL) -> None:
        with self._transaction():
            account = self._required(name)
            self._query("DELETE FROM accounts WHERE name = ?", name)
            what = f"Removed the {account.kind} {account.name}"
            self.journal.add(by, "account_removed", what, _role_changes(account.grants, ()))

    def log_in(self, name: str, password: str) -> str | None:
        """Open a session and return its secret. An unknown name takes as long to refuse as a wrong password."""
        rows = self._query("SELECT name, salt, hash FROM accounts WHERE name = ? AND kind = 'user'", name)
        name, salt, expected = rows[0] if rows else (name, bytes(16), b"")
        if not hmac.compare_digest(_stretch(password, salt), expected):
            return None
        secret, now_s = secrets.token_urlsafe(32), self._seconds()
        self._query("DELETE FROM sessions WHERE expires_s <= ?", now_s)
        self._query("INSERT INTO sessions VALUES (?, ?, ?)", _digest(secret), name, now_s + SESSION_S)
        return secret

    def log_out(self, secret: str) -> None:
        self._query("DELETE FROM sessions WHERE hash = ?", _digest(secret))

    def of_session(self, secret: str) -> Account | None:
        where = "WHERE name = (SELECT name FROM sessions WHERE hash = ? AND expires_s > ?)"
        return next(iter(self._accounts(where, _digest(secret), self._seconds())), None)

    def of_token(self, token: str) -> Account | None:
        return next(iter(self._accounts("WHERE hash = ? AND kind = 'token'", _digest(token))), None)

    def close(self) -> None:
        self._db.close()

    def _accounts(self, clause: str, *values: object) -> list[Account]:
        accounts = []
        for name, kind in self._query(f"SELECT name, kind FROM accounts {clause}", *values):
            rows = self._query("SELECT role, portfolio FROM grants WHERE name = ? ORDER BY rowid", name)
            grants = tuple(Grant(*row) for row in rows)
            acts = any(grant.role != "viewer" for grant in grants)
            accounts.append(Account(name, kind, "operator" if acts else "viewer", grants))
        return accounts

    def _required(self, name: str) -> Account:
        if (account := self.find(name)) is None:
            raise InputError(f"there is no user or token {name!r}")
        return account

    def _add(
        self,
        name: str,
        kind: Literal["user", "token"],
        role: Role | Sequence[Grant],
        salt: bytes | None,
        digest: bytes,
        by: str,
    ) -> None:
        if not _NAME.fullmatch(name):
            raise InputError("a name has 1 to 40 letters, digits, and the signs _ . @ -")
        if name.lower() == "forebay":
            raise InputError("the name 'forebay' marks what the system did by itself")
        grants = [Grant(role)] if isinstance(role, str) else role
        with self._transaction():
            if self.find(name):
                raise InputError(f"the name {name!r} is taken")
            self._query("INSERT INTO accounts VALUES (?, ?, ?, ?)", name, kind, salt, digest)
            self._store_grants(name, grants)
            self.journal.add(by, "account_added", f"Added the {kind} {name}", _role_changes((), grants))

    def _store_grants(self, name: str, grants: Sequence[Grant]) -> None:
        if not grants:
            raise InputError("an account needs at least one role")
        self._query("DELETE FROM grants WHERE name = ?", name)
        for grant in dict.fromkeys(grants):
            self._query("INSERT INTO grants VALUES (?, ?, ?)", name, grant.role, grant.portfolio)

    def _migrate(self, path: Path) -> None:
        self._query("PRAGMA foreign_keys = ON")
        with self._transaction():
            if (version := self._query("PRAGMA user_version")[0][0]) > len(_MIGRATIONS):
                raise InputError(f"{path} has version {version}, and this Forebay reads up to {len(_MIGRATIONS)}")
            for migration in _MIGRATIONS[version:]:
                for statement in migration:
                    self._query(statement)
            self._query(f"PRAGMA user_version = {len(_MIGRATIONS)}")

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with self._lock, self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def _query(self, sql: str, *values: object) -> list[Any]:
        with self._lock:
            return self._db.execute(sql, values).fetchall()


def _role_changes(before: Sequence[Grant], after: Sequence[Grant]) -> list[Changed]:
    return [Changed(name="roles", before=", ".join(map(str, before)) or None, after=", ".join(map(str, after)) or None)]


def _checked(password: str | None) -> str:
    if password is None:
        return secrets.token_urlsafe(15)
    if len(password) not in PASSWORD_LENGTHS:
        raise InputError(f"a password has {PASSWORD_LENGTHS[0]} to {PASSWORD_LENGTHS[-1]} characters")
    return password


def _stretch(password: str, salt: bytes) -> bytes:
    return hashlib.scrypt(password.encode(), salt=salt, n=2**15, r=8, p=3, maxmem=2**26, dklen=32)


def _digest(secret: str) -> bytes:
    """Hash a token or a session's secret. Both are 256 random bits, so they need no salt or stretching."""
    return hashlib.sha256(secret.encode()).digest()
