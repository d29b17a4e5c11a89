"""The clock that a log's seconds are on: its zone, its tick, and how people write its moments."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import InputError, located, quote
from optimiser.tables import stamps
from optimiser.tables.cells import Cells
from optimiser.tables.stamps import DAY
from optimiser.units import SECONDS, Dimension, format_quantity, read_quantity

_TICKS = (DAY, 3600.0, 1800.0, 900.0, 600.0, 300.0, 60.0, 30.0, 15.0, 10.0, 5.0, 1.0, 0.1, 0.01, 1e-3, 1e-4, 1e-5)
_TELLING = 10


@dataclass(frozen=True)
class Clock:
    """What a log's seconds count from."""

    dated: bool
    """From 1970; otherwise from a zero of the log's own, such as midnight."""
    zone: str | None = None
    """The seconds are UTC, and people read them in this zone. With None they are the log's wall clock."""
    unit: float | None = None
    """The seconds in 1, where the log's times are bare numbers."""
    day_first: bool | None = None
    offsets: tuple[tuple[float, float], ...] = ()
    """With no zone named: each offset from UTC that the log wrote, after the moment from which it did."""

    def wall(self, seconds: Floats) -> Floats:
        """What a clock on the wall showed."""
        if self.offsets:
            since, ahead = np.array(self.offsets).T
            return np.asarray(seconds + ahead[np.maximum(np.searchsorted(since, seconds, "right") - 1, 0)])
        if self.zone in (None, "UTC"):
            return seconds
        local = _index(seconds).tz_localize("UTC").tz_convert(self.zone).tz_localize(None)
        return _seconds(local) + seconds % 1

    def from_wall(self, wall: Floats, *, first: bool = True) -> Floats:
        """The inverse of `wall`. Of an hour that comes twice it takes the `first`, or else the second."""
        if self.zone in (None, "UTC"):
            return wall
        twice, skipped = np.full(len(wall), first), timedelta(hours=1)
        return _seconds(_index(wall).tz_localize(self.zone, ambiguous=twice, nonexistent=skipped)) + wall % 1

    def show(self, seconds: float, digits: int = 0) -> str:
        if not self.dated:
            return format_quantity(seconds, Dimension.TIME, "s", 6)
        moment = datetime(1970, 1, 1) + timedelta(milliseconds=round(round(seconds, digits) * 1000))
        if self.zone:
            moment = moment.replace(tzinfo=UTC).astimezone(ZoneInfo(self.zone))
        return moment.isoformat(sep=" ").replace("+00:00", "Z")

    def label(self, seconds: float) -> str:
        """Like `show`, but so that a table reads it back exactly."""
        if self.dated:
            return self.show(seconds, digits=3)
        unit = next((unit for unit in ("h", "min") if seconds % SECONDS[unit] == 0), "s")
        return f"{seconds / SECONDS[unit]:.15g} {unit}"

    def read(self, text: str, flag: str) -> float:
        """A moment that the user typed."""
        text = str(text).strip()
        if not self.dated:
            with located(flag):
                clock = stamps.take_apart(Cells.of([text]))
                if stamps.kind_of(text) == "clock" and not np.isnan(clock.clock[0]):
                    return float(clock.clock[0])
                value, dimension = read_quantity(text, "s") or (np.nan, Dimension.NUMBER)
            if (dimension is Dimension.TIME or (dimension is None and (self.unit or not value))) and abs(value) < 1e11:
                return value * (1 if dimension else self.unit or 1)
            raise InputError(f'is {quote(text)}, but the log has no dates. Write a time, such as "30 d".', flag)
        found = stamps.take_apart(Cells.of([text]), self.zone)
        if found.unsure[0] != 2 or self.day_first is not None:
            wall = found.walls(found.unsure[0] == 1 or bool(self.day_first))
            if not np.isnan(wall[0]):
                return float((self.from_wall(wall) if np.isnan(found.offset[0]) else wall - found.offset)[0])
        if text.isdecimal() and len(text) < 20 and (scale := stamps.epoch_scale(np.array([float(text)]))):
            return float(text) / scale
        raise InputError(f'is {quote(text)}. Write a date, such as 2024-01-31 or "2024-01-31 08:00".', flag)


def _index(seconds: Floats) -> Any:
    import pandas as pd

    return pd.DatetimeIndex(np.floor(np.nan_to_num(seconds)).astype(np.int64).astype("datetime64[s]"))


def _seconds(index: Any) -> Floats:
    return np.asarray(index.as_unit("s").asi8, dtype=float)


def resolution(seconds: Floats, unit: float | None) -> float:
    """The longest tick of which all these lengths are whole multiples."""
    sample = seconds[:: len(seconds) // 5000 + 1]
    ticks = sorted({*_TICKS, *((unit or 1.0) * 10.0**-power for power in range(7))}, reverse=True)
    for tick in ticks:
        if tick >= 1e-5 and np.all(np.abs(sample - tick * np.round(sample / tick)) <= min(tick / 20, 1e-3)):
            multiples = np.unique(np.round(sample / tick).astype(np.int64))
            # So many lengths have no common factor by chance: the clock has an odd tick, such as 4 s.
            return tick * int(np.gcd.reduce(multiples)) if len(multiples) >= _TELLING else tick
    return 1e-6
