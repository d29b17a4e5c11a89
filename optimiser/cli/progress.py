"""Progress on standard error: a bar on a terminal, and otherwise a line now and then for a log."""

import math
import sys
import time
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from optimiser.search.session import Session

_QUIET_START = 0.5
_LOG_EVERY = 5.0


class Meter:
    def __init__(self) -> None:
        self._terminal = sys.stderr.isatty()
        self._due = time.monotonic() + (_QUIET_START if self._terminal else _LOG_EVERY)
        self._runs, self._events = 1, 0
        self._bar: tuple[Progress, TaskID] | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar:
            self._bar[0].stop()

    def simulation(self, events: int, budget: int, width: float) -> None:
        reached = f", ±{width:.1%}" if math.isfinite(width) else ""
        self._runs += events < self._events
        self._events, run = events, f" (run {self._runs})" if self._runs > 1 else ""
        self.update(f"Simulating{run}: {events / 1e6:,.0f} million events{reached}", events, budget)

    def search(self, session: "Session") -> None:
        best = f", best {session.best.value:.6g}" if session.best else ""
        self.update(f"Searching: {session.evaluations:,} evaluated{best}", session.evaluations, session.trials)

    def update(self, text: str, done: int, total: int | None) -> None:
        if time.monotonic() < self._due:
            return
        if not self._terminal:
            print(text, file=sys.stderr)
            self._due = time.monotonic() + _LOG_EVERY
            return
        if self._bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
            bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
            bar.start()
            self._bar = bar, bar.add_task(text)
        bar, task = self._bar
        bar.tasks[0].total = total
        bar.update(task, description=text, completed=done)
