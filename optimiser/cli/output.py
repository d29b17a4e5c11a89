"""Standard output that may be a file on a full disk."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from typing import Any, TextIO

from optimiser.errors import OptimiserError


def _discard_output() -> None:
    """Send the rest nowhere, so that Python does not fail once more as it exits."""
    with suppress(OSError), open(os.devnull, "w") as nowhere:
        os.dup2(nowhere.fileno(), sys.stdout.fileno())


@contextmanager
def guarded_output() -> Iterator[None]:
    """A failure to print is raised only at the end, so that the command still writes its files."""
    if sys.stdout is None:
        yield
        return
    guard = _Guard(sys.stdout)
    try:
        with redirect_stdout(guard):
            yield
    finally:
        guard.flush()
        if guard.failure:
            raise OptimiserError(f"Standard output cannot be written: {guard.failure.strerror}.")


class _Guard:
    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self.failure: OSError | None = None

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        self._attempt(lambda: self._stream.write(text))
        return len(text)

    def flush(self) -> None:
        self._attempt(self._stream.flush)

    def _attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
        except BrokenPipeError:  # a reader such as `head` has all that it wanted
            _discard_output()
        except OSError as error:
            self.failure = error
            _discard_output()
