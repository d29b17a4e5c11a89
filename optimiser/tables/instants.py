"""Columns of moments, in seconds on one clock: dates in any order and zone, epoch times, and bare numbers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from optimiser.arrays import Floats
from optimiser.errors import InputError, located, quote
from optimiser.tables import lengths, names, stamps
from optimiser.tables.stamps import DAY, Stamps
from optimiser.tables.table import TypedTable
from optimiser.tables.time_columns import DAY_NUMBERS, Moment, is_hhmm, is_weekday
from optimiser.units import SECONDS, Dimension, format_quantity, read_quantity

_SERIAL_RANGE = (32_000, 75_000)  # 1990 to 2103, in days from 1900
_TICKS = (DAY, 3600.0, 1800.0, 900.0, 600.0, 300.0, 60.0, 30.0, 15.0, 10.0, 5.0, 1.0, 0.1, 0.01, 1e-3, 1e-4, 1e-5)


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
        twice, skipped = np.full(len(wall), first), pd.Timedelta(hours=1)
        return _seconds(_index(wall).tz_localize(self.zone, ambiguous=twice, nonexistent=skipped)) + wall % 1

    def show(self, seconds: float, digits: int = 0) -> str:
        if not self.dated:
            return format_quantity(seconds, Dimension.TIME, "s", 6)
        moment = pd.Timestamp(round(round(seconds, digits) * 1000), unit="ms", tz=self.zone)
        return str(moment.isoformat(sep=" ")).replace("+00:00", "Z")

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
                clock = stamps.take_apart(np.array([text], dtype=object))
                if stamps.kind_of(text) == "clock" and not np.isnan(clock.clock[0]):
                    return float(clock.clock[0])
                value, dimension = read_quantity(text, "s") or (np.nan, Dimension.NUMBER)
            if (dimension is Dimension.TIME or (dimension is None and (self.unit or not value))) and abs(value) < 1e11:
                return value * (1 if dimension else self.unit or 1)
            raise InputError(f'is {quote(text)}, but the log has no dates. Write a time, such as "30 d".', flag)
        found = stamps.take_apart(np.array([text], dtype=object))
        if found.unsure[0] != 2 or self.day_first is not None:
            wall = _walls(found, found.unsure[0] == 1 or bool(self.day_first))
            if not np.isnan(wall[0]):
                return float((self.from_wall(wall) if np.isnan(found.offset[0]) else wall - found.offset)[0])
        if text.isdecimal() and len(text) < 20 and (scale := stamps.epoch_scale(np.array([float(text)]))):
            return float(text) / scale
        raise InputError(f'is {quote(text)}. Write a date, such as 2024-01-31 or "2024-01-31 08:00".', flag)


def _index(seconds: Floats) -> Any:
    return pd.DatetimeIndex(np.floor(np.nan_to_num(seconds)).astype(np.int64).astype("datetime64[s]"))


def _seconds(index: Any) -> Floats:
    return np.asarray(index.as_unit("s").asi8, dtype=float)


def read_instants(table: TypedTable, moments: Sequence[Moment]) -> tuple[list[Floats], Clock]:
    """Seconds for each of `moments`, NaN where unreadable. They are read together, so one can settle the others."""
    written = {
        name: stamps.take_apart(table.texts(name))
        for name in dict.fromkeys(name for moment in moments for name in moment)
        if table.kind(name) not in ("number", "quantity", "empty") and not is_weekday(table, name)
    }
    _year_first(table, written)
    day_first = _day_first(table, written)
    read = [_one(table, moment, written, bool(day_first)) for moment in moments]
    known = [each for each in read if np.isfinite(each.seconds[table.kept]).any()]
    if len({each.dated for each in known}) > 1:
        raise InputError(f"has dates in only one of the columns {quote([m[-1] for m in moments])}. Give both a date.")
    dated = bool(known) and known[0].dated
    unit = next((each.unit for each in known), None)
    zone = _zone(table, known, written) if dated else None
    clock = Clock(dated, zone, unit, day_first, _offsets(known[0]) if zone and not table.reading.timezone else ())
    return [np.round(_on_clock(table, each, clock), 7) for each in read], clock


@dataclass(frozen=True)
class _Read:
    name: str
    seconds: Floats
    offset: Floats
    dated: bool
    unit: float | None = None


def _one(table: TypedTable, moment: Moment, written: dict[str, Stamps], day_first: bool) -> _Read:
    name = moment[0]
    if name in written:
        found = written[name]
        dated = table.kind(name) != "clock"
        seconds = _walls(found, day_first) if dated else np.where(np.isnan(found.year), found.clock, np.nan)
        read = _Read(name, seconds, _offset(table, name, found), dated)
    elif is_weekday(table, name):
        codes, days = table.categories(name)
        seconds = DAY * np.array([DAY_NUMBERS.get(day, np.nan) for day in days])[codes]
        read = _Read(name, seconds, np.full(len(codes), np.nan), False)
    else:
        read = _numeric(table, name)
    if len(moment) == 1:
        return read
    if is_hhmm(table, moment[1]):
        hours, minutes = np.divmod(table.numbers(moment[1]), 100)
        return _Read(name, read.seconds + 3600 * hours + 60 * minutes, read.offset, read.dated)
    if moment[1] not in written:
        return _Read(name, read.seconds + lengths.read_lengths(table, moment[1]), read.offset, read.dated)
    time = written[moment[1]]
    return _Read(moment[1], read.seconds + time.clock, _offset(table, moment[1], time), read.dated)


def _offset(table: TypedTable, name: str, found: Stamps) -> Floats:
    """A column whose name says UTC is not in the zone of `--timezone`."""
    universal = table.reading.timezone and re.search(r"(?<![a-z])(?:utc|gmt)(?! ?[-+a-z])", name.lower())
    return np.nan_to_num(found.offset) if universal else found.offset


def _offsets(read: _Read) -> tuple[tuple[float, float], ...]:
    """Empty unless the offsets change no more often than those of one place do."""
    rows = np.flatnonzero(~np.isnan(read.seconds + read.offset))
    rows = rows[np.argsort((read.seconds - read.offset)[rows], kind="stable")]
    moments, ahead = (read.seconds - read.offset)[rows], read.offset[rows]
    changes = np.flatnonzero(np.diff(ahead, prepend=np.inf))
    if not ahead.any() or len(changes) > 3 + np.ptp(moments) / (180 * DAY):
        return ()
    return tuple(zip(moments[changes].tolist(), ahead[changes].tolist(), strict=True))


def _numeric(table: TypedTable, name: str) -> _Read:
    values, nowhere = table.numbers(name), np.full(len(table.kept), np.nan)
    present = values[table.kept & ~np.isnan(values)]
    dating = (each for each in table.names if names.words(each) in (["year"], ["month"], ["day"]))
    parts = {names.words(each)[0]: each for each in dating if table.kind(each) == "number"}
    if parts.get("day") == name and {"year", "month"} <= parts.keys():
        return _Read(
            name, stamps.midnights(*(table.numbers(parts[each]) for each in ("year", "month", "day"))), nowhere, True
        )
    if scale := stamps.epoch_scale(present[present != 0]):
        table.notes.append(f"{quote(name)} holds epoch times.")
        seconds = values / scale
        seconds[(seconds < stamps.EPOCH_RANGE[0] / 2) | (seconds > 1.5 * stamps.EPOCH_RANGE[1])] = np.nan
        return _Read(name, seconds, np.zeros(len(values)), True)
    if present.size and np.all((present % 1 == 0) & (present > 19710000) & (present < 22000000)):
        days = _from_digits(values)
        if "date" in names.words(name) and not np.isnan(days[table.kept]).all():
            return _Read(name, days, nowhere, True)
    for scale in (1e4, 1e6):  # 202401311405, with or without seconds
        if present.size and np.all((present % 1 == 0) & (present > 19710000 * scale) & (present < 22000000 * scale)):
            day, time = np.divmod(values * (1e6 / scale), 1e6)
            seconds = _from_digits(day)
            seconds += time // 10000 * 3600 + time // 100 % 100 * 60 + time % 100
            if np.mean(np.isnan(seconds) | (time >= 240000), where=table.kept & ~np.isnan(values)) < 0.1:
                return _Read(name, seconds, nowhere, True)
    serial = present.size and _SERIAL_RANGE[0] < present.min() and present.max() < _SERIAL_RANGE[1]
    if serial and not table.reading.has_flags and not names.unit(name):
        raise InputError(
            f"has numbers in column {quote(name)} that look like a spreadsheet's serial dates. Format them as dates, "
            f"or put their unit in the column's name, as in {quote(f'{name} (d)')}."
        )
    seconds = lengths.read_lengths(table, name)
    rows = np.flatnonzero(table.kept & (np.abs(values) > 0))
    return _Read(name, seconds, nowhere, False, lengths.bare_unit(table, name, rows[0]) if rows.size else None)


def _from_digits(dates: Floats) -> Floats:
    """The midnights of dates such as 20240131."""
    return stamps.midnights(dates // 10000, dates // 100 % 100, dates % 100)


def _walls(found: Stamps, day_first: bool) -> Floats:
    swap = (found.unsure > 0) & (not day_first)
    month, day = np.where(swap, found.day, found.month), np.where(swap, found.month, found.day)
    return stamps.midnights(found.year, month, day) + found.clock


def _year_first(table: TypedTable, written: dict[str, Stamps]) -> None:
    """24-01-31 is taken apart as the 24th of a month in 2031. This turns it round, if the user says so."""
    for name, found in written.items():
        rows = np.flatnonzero(found.unsure > 0)
        if table.reading.date_order == "ymd":
            found.year[rows], found.day[rows] = 2000 + found.day[rows], found.year[rows] % 100
            found.unsure[rows] = 0
        elif rows.size and not table.reading.date_order and np.ptp(found.day[rows]) <= 3 < np.ptp(found.year[rows]) / 3:
            way_out = table.reading.way_out("--date-order ymd, dmy or mdy", "write dates as 2024-01-31")
            raise InputError(f"has {table.at(name, rows[0])}, in which the year may be first or last. {way_out}")


def _day_first(table: TypedTable, written: dict[str, Stamps]) -> bool | None:
    if table.reading.date_order:
        return None if table.reading.date_order == "ymd" else table.reading.date_order == "dmy"
    rows = {name: np.flatnonzero(found.unsure > 0) for name, found in written.items()}
    rows = {name: places for name, places in rows.items() if places.size}
    if not rows:
        return None
    first, second, year, doubt = (
        np.concatenate([getattr(written[name], part)[places] for name, places in rows.items()])
        for part in ("day", "month", "year", "unsure")
    )
    for_day, for_month = np.sum((first > 12) & (second <= 12)), np.sum((second > 12) & (first <= 12))
    one_date = not (np.ptp(first) or np.ptp(second) or np.ptp(year)) and not (
        table.reading.hours or table.reading.since or table.reading.until
    )
    if min(for_day, for_month) * 50 < max(for_day, for_month):
        table.notes.append(f"Dates are read {'day' if for_day > for_month else 'month'} first.")
        return bool(for_day > for_month)
    if not for_day and (doubt.max() == 1 or one_date or np.all(first == second)):
        return True
    name, places = next(iter(rows.items()))
    row = places[np.argmax(written[name].day[places] != written[name].month[places])]
    cause = "its dates fit neither order throughout" if for_day else "no date in the file shows which"
    way_out = table.reading.way_out("--date-order dmy or --date-order mdy", "write dates as 2024-01-31")
    raise InputError(
        f"has {table.at(name, row)}, which is ambiguous: day or month may be first, and {cause}. {way_out}"
    )


def _zone(table: TypedTable, known: Sequence[_Read], written: dict[str, Stamps]) -> str | None:
    if table.reading.timezone:
        return table.reading.timezone
    way_out = table.reading.way_out("--timezone, such as Europe/London", "write an offset after every time")
    unknown = sorted({zone for found in written.values() for zone in found.zones})
    if len(unknown) > 1:
        raise InputError(f"has times in the zones {quote(unknown)}, whose offsets are not known. {way_out}")
    present = [table.kept & ~np.isnan(each.seconds) for each in known]
    if all(np.isnan(each.offset[rows]).all() for each, rows in zip(known, present, strict=True)):
        return None
    for each, rows in zip(known, present, strict=True):
        if (bare := np.flatnonzero(rows & np.isnan(each.offset))).size:
            raise InputError(f"has {table.at(each.name, bare[0])} with no zone, among times that have one. {way_out}")
        if table.reading.hours and each.offset[rows].any():
            raise InputError(
                "needs --timezone, such as Europe/London, to say on which clock those hours are.", "--hours"
            )
    return "UTC"


def _on_clock(table: TypedTable, read: _Read, clock: Clock) -> Floats:
    if clock.zone is None:
        return read.seconds
    seconds, local = read.seconds - read.offset, np.isnan(read.offset) & ~np.isnan(read.seconds)
    wall = read.seconds[local]
    early, late = clock.from_wall(wall), clock.from_wall(wall, first=False)
    twice = early != late
    # In a log that is in order, the second pass through a repeated hour begins where the wall clock steps back.
    behind = wall < np.maximum.accumulate(wall)
    if (same := np.diff(wall, prepend=np.nan) == 0)[twice].any() and not same[~twice].any():  # a row for each hour
        behind |= same
    ordered = not np.any(behind & ~twice)
    night = np.cumsum(np.diff(twice.astype(int), prepend=0) == 1)
    again = ordered & twice & (np.maximum.accumulate(np.where(behind, night, 0)) == night)
    seconds[local] = np.where(again, late, early)
    unsure = twice & ~np.isin(night, night[again]) & table.kept[local]
    if unsure.any():
        table.warnings.append(
            f"The hour in which the clocks went back holds {table.at(read.name, np.flatnonzero(local)[unsure][0])} "
            f"({unsure.sum():,} in all). It is read as the first of the two; write offsets to be exact."
        )
    return seconds


def resolution(seconds: Floats, unit: float | None) -> float:
    """The longest tick of which all these lengths are whole multiples."""
    sample = seconds[:: len(seconds) // 5000 + 1]
    ticks = sorted({*_TICKS, *((unit or 1.0) * 10.0**-power for power in range(7))}, reverse=True)
    for tick in ticks:
        if tick >= 1e-5 and np.all(np.abs(sample - tick * np.round(sample / tick)) <= min(tick / 20, 1e-3)):
            return tick
    return 1e-6
