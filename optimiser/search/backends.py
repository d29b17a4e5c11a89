"""Opening the journal, SQLite file or database server that holds a store, and saying why it cannot be used."""

import os
import re
import sqlite3
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from optuna.storages import BaseStorage, JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend, JournalFileOpenLock
from sqlalchemy import make_url
from sqlalchemy.exc import ArgumentError, NoSuchModuleError

from optimiser.errors import InputError
from optimiser.files import check_writable
from optimiser.search.addresses import is_mistyped_url, is_url

PATIENCE_SECONDS = 60.0
SQLITE_WAIT_SECONDS = 1.0  # Ctrl-C cannot end SQLite's own wait, so it is short and repeated
_T = TypeVar("_T")
_SQLITE_ENDINGS = (".db", ".sqlite", ".sqlite3")
_JOURNAL_START = b'{"op_code":'
_URL_FORM = "Write postgresql://user:password@host:5432/name, or a file name."
_BUSY = re.compile(r"is locked|is busy|deadlock")
_RACED = re.compile(r"already exists|unique constraint|duplicate key|schema has changed", re.IGNORECASE)
_MOST_RACES = 30  # the other run may win each table and index in turn
_POSTGRES_TIMEOUTS = {"connect_timeout": 10, "keepalives_idle": 10, "tcp_user_timeout": 30_000}
"""Without these, a server whose machine has gone is waited on for a quarter of an hour."""


def open_backend(address: str) -> BaseStorage:
    if is_url(address):
        return _open_url(address)
    path = Path(address)
    if is_mistyped_url(address) and not os.path.isfile(address):
        raise InputError(f"is neither a URL nor a likely file name. {_URL_FORM}")
    check_writable(path)
    head = b""
    if path.exists():
        with path.open("rb") as file:
            head = file.read(len(_JOURNAL_START))
    if head.startswith(b"SQLite") or (not head and path.suffix.lower() in _SQLITE_ENDINGS):
        # The name stays out of the URL, in which ?, % and { have meanings.
        connect = partial(sqlite3.connect, path.absolute(), timeout=SQLITE_WAIT_SECONDS, check_same_thread=False)
        return RDBStorage("sqlite:///store", {"creator": connect})
    if not _JOURNAL_START.startswith(head):
        raise InputError("is some other kind of file, and has been left as it is. Give a new file name.")
    # On Windows, Optuna's default lock is a symbolic link, which takes a privilege to make.
    lock: Any = JournalFileOpenLock(str(path)) if sys.platform == "win32" else _KernelLock(path)
    _drop_torn_line(path, lock)
    return JournalStorage(JournalFileBackend(str(path), lock))


def _open_url(address: str) -> RDBStorage:
    address = re.sub(r"^postgres(ql)?://", "postgresql+psycopg://", address)
    try:
        url = make_url(address)
    except (ArgumentError, ValueError):
        raise InputError(f"is not a well-formed URL. {_URL_FORM}") from None
    try:
        url.get_dialect().import_dbapi()
    except NoSuchModuleError:
        raise InputError(f'starts with "{url.drivername}", which is no known kind of database. {_URL_FORM}') from None
    except ImportError as error:
        driver = error.name or url.get_driver_name()
        way_out = 'Install the extra: pip install ".[postgres]"' if driver == "psycopg" else "Install it."
        raise InputError(f"needs the driver {driver}, which is not installed. {way_out}") from None
    options: dict[str, Any] = {"pool_pre_ping": True}
    if url.get_driver_name().startswith("psycopg"):
        options["connect_args"] = {name: value for name, value in _POSTGRES_TIMEOUTS.items() if name not in url.query}
    return RDBStorage(address, options)


def close_backend(storage: BaseStorage) -> None:
    if isinstance(storage, RDBStorage):
        storage.remove_session()
        storage.engine.dispose()


def patiently(action: Callable[[], _T]) -> _T:
    """Try `action` again while another run holds the database's lock, or is making the same tables."""
    deadline, races = time.monotonic() + PATIENCE_SECONDS, 0
    while True:
        try:
            return action()
        except InputError:
            raise
        except Exception as error:
            cause = root_cause(error)
            raced = _RACED.search(cause) is not None
            races += raced
            if not (raced or _BUSY.search(cause)) or races > _MOST_RACES or time.monotonic() > deadline:
                raise
        time.sleep(0.1)


def root_cause(error: BaseException) -> str:
    """The driver's own words, which Optuna and SQLAlchemy each wrap in theirs."""
    while error.__cause__:
        error = error.__cause__
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


def _drop_torn_line(path: Path, lock: "_KernelLock | JournalFileOpenLock") -> None:
    """A kill can cut the last line short, and the next line written would then be joined to it."""
    lock.acquire()
    try:
        with path.open("a+b") as file:
            file.seek(0)
            file.truncate(file.read().rfind(b"\n") + 1)
    finally:
        lock.release()


class _KernelLock:
    """Optuna's lock is a file, which outlives a killed process and stalls the next one. This one dies with it."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def acquire(self) -> bool:
        import fcntl

        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        fcntl.flock(self._descriptor, fcntl.LOCK_EX)
        return True

    def release(self) -> None:
        os.close(self._descriptor)
