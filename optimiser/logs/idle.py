"""Days and hours in which a log shows nothing at all, and in which the system was probably not running."""

import numpy as np

from optimiser.arrays import Floats, Integers, Mask
from optimiser.logs.reading import LogTable
from optimiser.logs.window import Window
from optimiser.tables.offers import Offer, ReadingError
from optimiser.tables.stamps import DAY

_SLOT = 300.0  # events closer than this may have one cause
_MOST_DAYS = 100_000
_BUSY_DAY = 4
_NIGHT = 8
_ENOUGH = 40


def without_idle_days(table: LogTable, window: Window, starts: Floats, ends: Floats | None, counted_as: str) -> Window:
    """The window less its idle days if the user asks for that. Otherwise a warning, if chance cannot explain them.

    `starts` and `ends` are those of the rows that show activity. `counted_as` says what idle time is taken for.
    """
    clock, skips = window.clock, table.reading.skip_idle_days
    first, last = (clock.wall(np.array([window.start, window.end])) // DAY).astype(np.int64).tolist()
    if skips and (table.reading.is_paired or not clock.dated):
        why = "the logs would no longer share a clock" if clock.dated else "the log has no dates"
        raise ReadingError(
            f"cannot be used here, because {why}.", Offer("--hours", purpose="instead"), field="--skip-idle-days"
        )
    if not clock.dated or not 0 < last - first < _MOST_DAYS:
        return window
    midnights = clock.from_wall(DAY * np.arange(first, last + 2))
    slots = _slots(window, starts, first, last)
    active = slots.any(axis=1)
    if ends is not None and not active.all():
        active |= _spanned(midnights, starts, ends)
    if ends is not None and table.reading.hours is None:
        _check_nights(table, slots)
    if skips:
        table.note("reading.skipped-days", f"{np.sum(~active):,} days with no row are left out.")
        return window.within(np.column_stack([midnights[:-1], midnights[1:]])[active])
    opening = np.diff(window.elapsed(midnights))
    is_open = opening > 0.5 * opening.max()
    idle, events = is_open & ~active, slots.sum(axis=1)
    usual = np.median(events[events > 0]) if events.any() else 0
    if usual >= _BUSY_DAY and idle.sum() > max(0.05, 10 * np.exp(-usual)) * is_open.sum():
        weekends = np.all((np.flatnonzero(idle) + first + 3) % 7 >= 5)
        purpose = "if they were idle or were not recorded, to count only operating time"
        if weekends:
            offer = Offer("--hours", "Mon-Fri", purpose)
        else:
            offer = Offer("--hours" if table.reading.is_paired else "--skip-idle-days", purpose=purpose)
        table.warn(
            "reading.idle-days",
            f"{idle.sum():,} of the {is_open.sum():,} days have no row, though most other days have {usual:.0f} or "
            f"more. They count as {counted_as}.",
            offer,
        )
    return window


def _slots(window: Window, starts: Floats, first: int, last: int) -> Mask:
    """A row for each day, which marks the five minutes in which something began."""
    slots = np.zeros((last - first + 1, round(DAY / _SLOT)), dtype=bool)
    inside = starts[(starts >= window.start) & (starts <= window.end)]
    places = ((window.clock.wall(inside) - first * DAY) / _SLOT).astype(np.intp)
    slots.ravel()[np.clip(places, 0, slots.size - 1)] = True
    return slots


def _spanned(midnights: Floats, starts: Floats, ends: Floats) -> Mask:
    """The days that an outage runs into."""
    closed = np.isfinite(starts) & np.isfinite(ends)
    opened, ended = (
        np.bincount(np.searchsorted(midnights, each[closed]), minlength=len(midnights) + 1) for each in (starts, ends)
    )
    return np.asarray(np.cumsum(opened - ended)[: len(midnights) - 1] > 0)


def _check_nights(table: LogTable, slots: Mask) -> None:
    hours: Integers = np.flatnonzero(slots.reshape(len(slots), 24, -1).any(axis=(0, 2)))
    if slots.sum() < _ENOUGH or slots.any(axis=1).sum() < 3 or len(hours) < 3:
        return
    gaps = np.diff(hours, append=hours[0] + 24) - 1
    if gaps.max() >= _NIGHT:
        closes, opens = hours[gaps.argmax()] + 1, np.roll(hours, -1)[gaps.argmax()]
        table.warn(
            "reading.idle-nights",
            f"No outage begins between {closes % 24:02}:00 and {opens:02}:00 on any day, yet those hours count as "
            "uptime.",
            Offer("--hours", f"{opens:02}:00-{closes:02}:00", "if nothing runs then"),
        )
