"""Load profiles: the arrival rate in each interval, made from a log, written to a table and read from one."""

import csv
import io
import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from optimiser.arrays import Floats
from optimiser.documents import to_json
from optimiser.errors import InputError, LimitError, located, quote
from optimiser.files import check_writable, write_atomically
from optimiser.logs import notation
from optimiser.logs.arrivals import counts
from optimiser.logs.arrivals.log import ArrivalLog
from optimiser.logs.reading import LogTable, Reading
from optimiser.logs.window import FIRST_MONDAY, WEEK
from optimiser.tables import lengths
from optimiser.tables.stamps import DAY, WEEKDAYS
from optimiser.tables.table import Source
from optimiser.units import round_length

MOST_INTERVALS = 20_000
_MOST_BINS = 4_000_000
_STEADY_COUNT = 200


@dataclass(frozen=True)
class Profile:
    labels: tuple[str, ...]
    """Each interval's start, as people write it."""
    starts: Floats
    """Seconds after the first."""
    lengths: Floats
    rates: Floats
    """Per second."""
    cycle: str = ""
    """"day" or "week" if this is the average of several."""

    def rows(self) -> list[dict[str, str]]:
        return [
            {"start": label, "length": notation.time(length), "arrival_rate": notation.rate(rate)}
            for label, length, rate in zip(self.labels, self.lengths, self.rates, strict=True)
        ]

    def write(self, path: Source) -> None:
        """As the table that `optimiser run --profile` reads."""
        path, rows = check_profile_path(path), self.rows()
        if path.suffix.lower() == ".json":
            return write_atomically(path, to_json(rows) + "\n")
        text = io.StringIO()
        writer = csv.DictWriter(
            text, rows[0], delimiter="\t" if path.suffix.lower() == ".tsv" else ",", lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows(rows)
        return write_atomically(path, text.getvalue())


@dataclass(frozen=True)
class Load:
    """A log's arrivals over time."""

    profile: Profile
    counts: Floats
    """The arrivals behind each of the profile's rates."""
    peak_rate: float
    """In the busiest single interval of the log, before any averaging."""
    peak_start: str
    interval: float


def check_profile_path(path: Source) -> Path:
    if Path(path).suffix.lower() not in (".csv", ".tsv", ".json"):
        raise InputError("is not a name for a profile. End it in .csv, .tsv or .json.", file=str(path))
    check_writable(Path(path))
    return Path(path)


def binned(log: ArrivalLog, interval: float) -> tuple[Floats, Floats, Floats]:
    """The start, arrivals and time covered of each interval. Intervals begin on the round times of the wall clock."""
    window, first = log.window, log.times[0] if log.length is not None else log.window.start
    if log.length is None:
        first -= float(window.clock.wall(np.array([first]))[0]) % min(interval, DAY)
    if (count := math.ceil((window.end - first) / interval - 1e-9)) > _MOST_BINS:
        raise LimitError(f"would cut this log into more than {_MOST_BINS:,} parts. Give a longer one.", "--interval")
    edges = first + interval * np.arange(max(count, 1) + 1)
    arrived, covered = log.cumulative(edges)
    return edges[:-1], np.maximum(np.diff(arrived), 0.0), np.diff(covered)


def load_of(log: ArrivalLog, interval: float | None) -> Load:
    """The average day if the days are alike, else the average week if there are two, else the log's whole length."""
    cycle, extent = _cycle(log), log.window.end - log.window.start
    if interval is None and log.length is not None:
        step = float(np.median(log.length))
        interval = (
            step if (cycle or extent) / step <= 700 else step * math.ceil(round_length((cycle or extent) / 200) / step)
        )
    elif interval is None:
        steady = _STEADY_COUNT * log.span / log.total
        least = max(min(steady, extent / 4), (min(cycle, DAY) or extent) / 100, log.resolution)
        interval = min(
            round_length(least), max(3600.0, log.resolution) if cycle or DAY / 2 < extent < 14 * DAY else math.inf
        )
    starts, arrived, covered = binned(log, interval)
    solid = covered >= 0.5 * covered.max()
    rates = arrived / np.maximum(covered, 1e-9)
    peak = int(np.argmax(np.where(solid, rates, -1)))
    clock = log.window.clock
    if cycle and (cycle / interval).is_integer() and interval < cycle and interval % 60 == 0:
        places = np.round((clock.wall(starts) - FIRST_MONDAY * clock.dated) % cycle)
        slots, place = np.unique(places // interval, return_inverse=True)
        arrived, covered = (np.bincount(place, each).astype(float) for each in (arrived, covered))
        begins = slots * interval + places[0] % interval
        labels = [_in_cycle(begin, cycle) if clock.dated or cycle == DAY else notation.time(begin) for begin in begins]
        used, name = covered > 0, "day" if cycle == DAY else "week"
    else:
        used, name, begins = solid, "", starts
        labels = [clock.label(start) for start in starts[: MOST_INTERVALS + 1]]
    if len(labels) > MOST_INTERVALS:
        raise LimitError(f"gives a profile of more than {MOST_INTERVALS:,} rows. Give a longer one.", "--interval")
    profile = Profile(
        tuple(label for label, is_used in zip(labels, used, strict=True) if is_used),
        begins[used] - begins[used][0],
        np.full(used.sum(), interval),
        arrived[used] / covered[used],
        name,
    )
    return Load(profile, arrived[used], float(rates[peak]), clock.show(starts[peak]), interval)


def _cycle(log: ArrivalLog) -> float:
    days = int((log.window.end - log.window.start) / DAY + 0.01)
    if not 2 <= days <= _MOST_BINS:
        return 0.0
    totals = np.diff(log.cumulative(log.window.start + DAY * np.arange(days + 1))[0])
    if np.all(np.abs(totals - totals.mean()) <= 0.2 * totals.mean() + 4 * math.sqrt(totals.mean())):
        return DAY
    return WEEK if days >= 14 else 0.0


def _in_cycle(seconds: float, cycle: float) -> str:
    day, rest = divmod(int(seconds), int(DAY))
    return f"{WEEKDAYS[day][:3].title() + ' ' if cycle == WEEK else ''}{rest // 3600:02}:{rest // 60 % 60:02}"


def read_profile(source: Source, time_unit: str) -> tuple[Profile, tuple[str, ...]]:
    """A profile and any warnings about it. Bare numbers whose column names no unit are in `time_unit`."""
    with located(file=str(source)):
        table = LogTable(source, Reading(log_unit=time_unit, has_flags=False), counts.ROLES)
        if counts.choose_amount(table) is None:
            raise table.missing('column "arrivals" or "arrival_rate"', "count")
        times, ends, clock = counts.read_starts(table, with_ends=True)
        amounts = counts.read_amounts(table)
        table.refuse_faults()
        intervals = counts.make_intervals(table, times, ends, amounts, clock)
        if len(repeated := np.setdiff1d(np.flatnonzero(table.kept), intervals.row)):
            raise InputError(
                f"has the start {table.at(table.chosen['time'], repeated[0])} twice. Give each interval one row."
            )
        if len(intervals.row) > MOST_INTERVALS:
            raise LimitError(f"has more than the limit of {MOST_INTERVALS:,} intervals. Use longer ones.")
        if not intervals.count.any():
            raise InputError("has no arrivals in any interval. Check the column.")
    parts = [table.texts(table.chosen[role])[intervals.row] for role in ("time-date", "time") if role in table.chosen]
    labels = tuple(
        " ".join([part[0].removesuffix(" 00:00:00"), *part[1:]] if part[1:] else part)
        for part in zip(*parts, strict=True)
    )
    bare = [
        f"{source}: {note} That is the study's time_unit."
        for note in dict.fromkeys(table.notes)
        if note.startswith("Bare")
    ]
    gaps = counts.gap_warning(table, intervals) if ends is None else []
    if ends is None and "count" in table.chosen and np.ptp(intervals.length) > 0.1 * intervals.length.max():
        gaps.append("The starts are uneven, and each count is spread until the next. If not, give the ends.")
    for name in table.candidates("service", lengths.KINDS)[:1]:
        gaps.append(f"{quote(name)} is not used: every interval has the model's service_time.")
    profile = Profile(
        labels, intervals.start - intervals.start[0], intervals.length, intervals.count / intervals.length
    )
    return profile, (*table.warnings, *bare, *gaps)
