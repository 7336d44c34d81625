"""Users, their sessions and API tokens. Only hashes of secrets are stored."""

import hashlib
import hmac
import re
import secrets
import sqlite3
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, get_args

from forebay.errors import InputError

Role = Literal["viewer", "operator"]
ROLES: tuple[Role, ...] = get_args(Role)
SESSION_S = 24 * 3600
PASSWORD_LENGTHS = range(12, 201)

_VERSION = 1
_FIRST_USER = "operator"
_NAME = re.compile(r"\w[\w.@-]{0,39}")
_SCHEMA = f"""
BEGIN IMMEDIATE;
CREATE TABLE IF NOT EXISTS accounts (
    name TEXT PRIMARY KEY COLLATE NOCASE, kind TEXT NOT NULL, role TEXT NOT NULL, salt BLOB, hash BLOB NOT NULL UNIQUE
);
CREATE TABLE IF NOT EXISTS sessions (
    hash BLOB PRIMARY KEY, name TEXT NOT NULL REFERENCES accounts ON DELETE CASCADE, expires_s REAL NOT NULL
);
PRAGMA user_version = {_VERSION};
COMMIT;
"""


@dataclass(frozen=True)
class Account:
    name: str
    kind: Literal["user", "token"]
    role: Role


class Accounts:
    """Safe to share between threads and processes, so a change from the command line counts at once."""

    def __init__(self, folder: Path, seconds: Callable[[], float] = time.time) -> None:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        (path := folder / "accounts.sqlite").touch(mode=0o600)
        self._seconds, self._lock = seconds, threading.Lock()
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False)
        try:
            if (version := self._query("PRAGMA user_version")[0][0]) not in (0, _VERSION):
                raise InputError(f"{path} has version {version}, and this Forebay reads version {_VERSION}")
            self._db.executescript(f"PRAGMA foreign_keys = ON; {_SCHEMA}")
        except sqlite3.DatabaseError as error:
            raise InputError(f"{path} cannot be used: {error}") from None

    def first_credential(self) -> tuple[str, str] | None:
        """If there is no account yet, make an operator with a random password."""
        return None if self.all() else (_FIRST_USER, self.add_user(_FIRST_USER, "operator"))

    def all(self) -> list[Account]:
        return [Account(*row) for row in self._query("SELECT name, kind, role FROM accounts ORDER BY name")]

    def add_user(self, name: str, role: Role, password: str | None = None) -> str:
        """Returns the password, which is random unless given."""
        password, salt = _checked(password), secrets.token_bytes(16)
        self._add(Account(name, "user", role), salt, _stretch(password, salt))
        return password

    def add_token(self, name: str, role: Role) -> str:
        token = f"forebay_{secrets.token_urlsafe(32)}"
        self._add(Account(name, "token", role), None, _digest(token))
        return token

    def set_password(self, name: str, password: str | None = None) -> str:
        """Also ends the user's sessions."""
        password, salt = _checked(password), secrets.token_bytes(16)
        change = "UPDATE accounts SET salt = ?, hash = ? WHERE name = ? AND kind = 'user' RETURNING name"
        if not (changed := self._query(change, salt, _stretch(password, salt), name)):
            raise InputError(f"there is no user {name!r}")
        self._query("DELETE FROM sessions WHERE name = ?", changed[0][0])
        return password

    def remove(self, name: str) -> None:
        if not self._query("DELETE FROM accounts WHERE name = ? RETURNING name", name):
            raise InputError(f"there is no user or token {name!r}")

    def log_in(self, name: str, password: str) -> str | None:
        """A new session's secret. An unknown name takes as long as a wrong password."""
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
        query = "SELECT name, kind, role FROM sessions s JOIN accounts USING (name) WHERE s.hash = ? AND expires_s > ?"
        return next((Account(*row) for row in self._query(query, _digest(secret), self._seconds())), None)

    def of_token(self, token: str) -> Account | None:
        query = "SELECT name, kind, role FROM accounts WHERE hash = ? AND kind = 'token'"
        return next((Account(*row) for row in self._query(query, _digest(token))), None)

    def close(self) -> None:
        self._db.close()

    def _add(self, account: Account, salt: bytes | None, digest: bytes) -> None:
        if not _NAME.fullmatch(account.name):
            raise InputError("a name has 1 to 40 letters, digits, and the signs _ . @ -")
        if account.name.lower() == "forebay":
            raise InputError("the name 'forebay' marks what the system did by itself")
        try:
            row = (account.name, account.kind, account.role, salt, digest)
            self._query("INSERT INTO accounts VALUES (?, ?, ?, ?, ?)", *row)
        except sqlite3.IntegrityError:
            raise InputError(f"the name {account.name!r} is taken") from None

    def _query(self, sql: str, *values: object) -> list[Any]:
        with self._lock:
            return self._db.execute(sql, values).fetchall()


def _checked(password: str | None) -> str:
    if password is None:
        return secrets.token_urlsafe(15)
    if len(password) not in PASSWORD_LENGTHS:
        raise InputError(f"a password has {PASSWORD_LENGTHS[0]} to {PASSWORD_LENGTHS[-1]} characters")
    return password


def _stretch(password: str, salt: bytes) -> bytes:
    return hashlib.scrypt(password.encode(), salt=salt, n=2**15, r=8, p=3, maxmem=2**26, dklen=32)


def _digest(secret: str) -> bytes:
    """Enough for a random secret of 256 bits."""
    return hashlib.sha256(secret.encode()).digest()
