"""Who may see the pages: passwords, sessions, and a brake on guessing."""

import hashlib
import re
import secrets
import threading
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from enum import StrEnum

import msgspec
from msgspec.structs import replace

from device.common.errors import storing
from device.common.locks import locked
from device.common.sealed import seal
from wavefive_base.errors import InputError, OperationError
from workstation.archive.layout import Archive, read_record, secret_file
from workstation.archive.withdrawn import is_withdrawn, withdraw

FIRST_USER = "admin"
NAME_PATTERN = re.compile(r"\w[\w.@-]{0,63}")
MIN_PASSWORD_CHARS, MAX_PASSWORD_CHARS = 10, 200
IDLE_S, LIFE_S = 30 * 60, 12 * 3600
SCRYPT_COST = 2**15
MAX_SESSIONS = 1000
FREE_GUESSES, LONGEST_BRAKE_S = 5, 300


class Role(StrEnum):
    """Each may do all that the one before it may."""

    SCREENER = "screener"
    AUDIOLOGIST = "audiologist"
    ADMINISTRATOR = "administrator"

    def covers(self, needed: str) -> bool:
        return list(Role).index(self) >= list(Role).index(Role(needed))


class Secret(msgspec.Struct, frozen=True):
    salt: bytes
    scrypt: bytes
    cost: int = SCRYPT_COST
    role: Role = Role.ADMINISTRATOR
    """Release 0.1.0 stored none, and its users could do everything."""


class _Users(msgspec.Struct, frozen=True):
    format: int
    users: dict[str, Secret]


class Users:
    """Names ignore case. The file is read afresh each time, so a change needs no restart."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self._path = archive.access / "users.json"

    def all(self) -> dict[str, Secret]:
        users = read_record(self._path, _Users).users if self._path.exists() else {}
        return {name: one for name, one in users.items() if not is_withdrawn(self._archive, one.scrypt)}

    def set_password(self, name: str, password: str, role: Role | None = None) -> None:
        """Without `role` a user keeps theirs. A new one is an audiologist, but the first an administrator."""
        if not NAME_PATTERN.fullmatch(name):
            raise InputError("a user's name is 1 to 64 letters, digits, dots, dashes or @")
        if not MIN_PASSWORD_CHARS <= len(password) <= MAX_PASSWORD_CHARS:
            raise InputError(f"a password has {MIN_PASSWORD_CHARS} to {MAX_PASSWORD_CHARS} characters")
        blank = Secret(secrets.token_bytes(16), b"", SCRYPT_COST)
        secret = replace(blank, scrypt=_hash(password, blank))
        with self._changing() as users:
            old = users.get(name.casefold())
            role = role or (old.role if old else Role.AUDIOLOGIST if users else Role.ADMINISTRATOR)
            users[name.casefold()] = replace(secret, role=role)

    def set_role(self, name: str, role: Role) -> None:
        with self._changing() as users:
            users[_known(name, users)] = replace(users[_known(name, users)], role=role)

    def remove(self, name: str) -> None:
        with self._changing() as users:
            del users[_known(name, users)]

    def make_first(self) -> str | None:
        """The password of FIRST_USER, if this archive has never had a user."""
        if self._path.exists():
            return None
        self.set_password(FIRST_USER, password := new_password())
        return password

    def check(self, name: str, password: str) -> Secret | None:
        """Takes as long for an unknown name as for a known one."""
        secret = self.all().get(name.casefold(), Secret(bytes(16), b"", SCRYPT_COST))
        return secret if secrets.compare_digest(_hash(password, secret), secret.scrypt) else None

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Secret]]:
        with storing(self._path.parent), locked(self._path.parent):
            before = self.all()
            yield (users := dict(before))
            with secret_file(self._path) as file:
                file.write(seal(_Users(1, users)))
            # So that an older copy of the file brings back no ended password.
            for ended in {one.scrypt for one in before.values()} - {one.scrypt for one in users.values()}:
                withdraw(self._archive, ended)


class TooManyGuesses(OperationError):
    def __init__(self, wait_s: float) -> None:
        super().__init__(wait_s)
        self.wait_s = wait_s


@dataclass
class _Session:
    user: str
    secret: Secret
    began_mono_s: float
    used_mono_s: float


class Sessions:
    """In memory, so a restart signs everyone out. So does a change of that user's password."""

    def __init__(self, users: Users, clock: Callable[[], float] = time.monotonic) -> None:
        self._users, self._clock = users, clock
        self._sessions: dict[str, _Session] = {}
        self._guesses: dict[tuple[str, str], tuple[int, float]] = {}
        self._one_at_a_time = threading.Lock()  # each check takes 32 MB

    def sign_in(self, name: str, password: str, address: str) -> str | None:
        """The new session's key, or None. Past a few wrong guesses, each doubles the wait for the next."""
        user = name.strip().casefold()[:100]
        with self._one_at_a_time:
            now_mono_s = self._clock()
            # Unknown names share one count, so made-up ones cannot crowd a real one out.
            guesser = (address, user if user in self._users.all() else "")
            n_wrong, last_mono_s = self._guesses.get(guesser, (0, 0.0))
            if n_wrong >= FREE_GUESSES:
                brake_s = min(LONGEST_BRAKE_S, 5 * 2 ** min(n_wrong - FREE_GUESSES, 10))
                if now_mono_s < last_mono_s + brake_s:
                    raise TooManyGuesses(last_mono_s + brake_s - now_mono_s)
            self._guesses = {key: one for key, one in self._guesses.items() if now_mono_s - one[1] < LIFE_S}
            secret = self._users.check(user, password)
            if secret is None:
                self._guesses[guesser] = (n_wrong + 1, now_mono_s)
                return None
            self._guesses.pop(guesser, None)
            for oldest in list(self._sessions)[: 1 - MAX_SESSIONS]:
                self.sign_out(oldest)
            self._sessions[key := secrets.token_urlsafe(32)] = _Session(user, secret, now_mono_s, now_mono_s)
            return key

    def user(self, key: str) -> str | None:
        session, now_mono_s = self._sessions.get(key), self._clock()
        if session is None:
            return None
        is_old = now_mono_s - session.used_mono_s > IDLE_S or now_mono_s - session.began_mono_s > LIFE_S
        if is_old or self._users.all().get(session.user) != session.secret:
            self.sign_out(key)
            return None
        session.used_mono_s = now_mono_s
        return session.user

    def role(self, key: str) -> Role:
        """Of a session that `user` has just vouched for. A change of role ends a session."""
        session = self._sessions.get(key)
        return session.secret.role if session else Role.SCREENER

    def sign_out(self, key: str) -> None:
        self._sessions.pop(key, None)


def _known(name: str, users: dict[str, Secret]) -> str:
    if name.casefold() not in users:
        raise InputError(f"there is no user {name!r}; users: {', '.join(users) or 'none'}")
    return name.casefold()


def new_password() -> str:
    """About 79 bits, without the characters that are misread."""
    return "-".join(
        "".join(secrets.choice("abcdefghjkmnpqrstuvwxyz23456789") for _ in range(4)) for _ in range(4)
    )


def _hash(password: str, secret: Secret) -> bytes:
    text = unicodedata.normalize("NFKC", password).encode(errors="replace")
    return hashlib.scrypt(text, salt=secret.salt, n=secret.cost, r=8, p=1, maxmem=2048 * secret.cost)
