"""A schedule held against each day of a log, since real days differ by more than chance."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import InputError, LimitError
from optimiser.logs.arrivals.log import ArrivalLog
from optimiser.logs.arrivals.profiles import Profile
from optimiser.logs.window import FIRST_MONDAY, WEEK
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.transient.arrivals import scatter
from optimiser.models.cluster.transient.schedule.day import Day
from optimiser.models.cluster.transient.schedule.simulation import Sampling, SimulatedCourse
from optimiser.notices import Notice
from optimiser.simulation.run import logged_arrivals
from optimiser.simulation.sampling import draws
from optimiser.simulation.tables import Records
from optimiser.studies.schedule.judge import Case, Judge, Trial, period_of
from optimiser.studies.schedule.wall_clock import WallClock
from optimiser.studies.timetable import LoggedDay, Schedule
from optimiser.tables.stamps import DAY
from optimiser.units import conversion, format_count

MOST_JOBS = 50_000_000
_COVERED = 0.9
_USUAL_JOBS = 2_000_000
_USUAL_STAGES = 20_000
_MOST_DRAWS = 20


def with_logged_days(
    schedule: Schedule, judge: Judge, servers: Sequence[int], log: ArrivalLog
) -> tuple[Schedule, list[str]]:
    """The schedule with its `days`, and any warnings. Each starts empty, and is matched to the profile by the clock."""
    if log.total > MOST_JOBS:
        raise LimitError(f"has more than {MOST_JOBS:,} arrivals to play. Give --since and --until.", "--arrivals")
    profile = judge.profile
    clock, noun = WallClock(profile), "day" if period_of(profile) == DAY else "week"
    scale, model = conversion("s", judge.model.time_unit), judge.model
    runs = int(np.clip(_USUAL_JOBS // log.total, 1, _MOST_DRAWS))
    openings, partial_days = _openings(profile, clock, log)
    runs = max(1, min(runs, _USUAL_STAGES // (len(servers) * len(openings))))
    days = []
    for number, opening in enumerate(openings):
        counts = _counts(log, profile, opening)[0]
        day = replace(judge.day, rates=counts / judge.day.lengths, period=None)
        if log.mean_service:
            day = replace(day, paces=np.ones(len(servers)))
        arrivals = partial(_arrivals, model, log, profile, opening, scale)
        sampling = Sampling(runs, judge.request.seed + number, arrivals)
        trial = _trial(judge, day, servers, sampling)
        whole = trial.verdict(None)
        days.append(
            LoggedDay(
                start=log.window.clock.show(opening).partition(" ")[0] if log.window.clock.dated else f"{number + 1}",
                arrivals=float(counts.sum()),
                metrics=whole.metrics,
                held=whole.met if judge.requirements else None,
                misses=sum(not trial.verdict(place).met for place in range(len(servers))),
            )
        )
    played = sum(day.arrivals for day in days)
    shares = [metric.name for metric in judge.metrics if metric.form != "percentile"]
    overall = {
        name: math.fsum(day.metrics[name] * day.arrivals for day in days) / played
        for name in shares
        if all(name in day.metrics for day in days)
    }
    held = sum(bool(day.held) for day in days) if judge.requirements else None
    work = "the log's" if log.mean_service else "drawn"
    note = Notice(
        "schedule.logged-days",
        f"Each logged {noun} is simulated from empty, with its own arrivals and {work} service times "
        f"({format_count(runs, 'run')} of each). It holds if it meets the requirements as a whole.",
    )
    warnings: list[str] = list(log.account.warnings)
    if partial_days:
        text = f"Left out, as the log covers only part of the profile's hours: {format_count(partial_days, noun)}."
        warnings.append(Notice("schedule.days-left-out", text))
    elif played < 0.99 * log.total:
        text = f"{1 - played / log.total:.0%} of the logged arrivals come outside the profile, and are left out."
        warnings.append(Notice("schedule.arrivals-left-out", text))
    if held is not None and held < len(days):
        logged = format_count(len(days), f"logged {noun}")
        warnings.append(Notice("schedule.missed-days", f"The schedule would have held on {held:,} of the {logged}."))
    found = replace(schedule, days=tuple(days), days_held=held, days_metrics=overall, notes=(*schedule.notes, note))
    return found, warnings


def _trial(judge: Judge, day: Day, servers: Sequence[int], sampling: Sampling) -> Trial:
    """Scenarios are other histories than the logged one, so they are left out."""
    logged, fleets = copy.copy(judge), judge.cases[None].fleets
    logged.day, logged.cases = day, {None: Case(fleets, day)}
    course = SimulatedCourse(fleets, day, judge.metrics, servers, sampling)
    return Trial(logged, tuple(servers), {None: course}, judge.requirements)


def _counts(log: ArrivalLog, profile: Profile, opening: float) -> tuple[Floats, Floats]:
    """The arrivals in each interval, and the seconds of it that the log covers."""
    before, after = log.cumulative(opening + profile.starts), log.cumulative(opening + profile.starts + profile.lengths)
    return np.maximum(after[0] - before[0], 0.0), after[1] - before[1]


def _openings(profile: Profile, clock: WallClock, log: ArrivalLog) -> tuple[list[float], int]:
    """The moments of the log at which the profile starts, and how many more it covers only in part."""
    period, logged = period_of(profile), log.window.clock
    first = clock.wall(0) - (FIRST_MONDAY if profile.dated else 0)
    if period >= WEEK and logged.dated and not clock.has_weekdays:
        raise InputError("is longer than a day but names no weekdays, so a log cannot be matched to it.", "--profile")
    begin, end = logged.wall(np.array([log.window.start, log.window.end])).tolist()
    begin -= (begin - first - (FIRST_MONDAY if logged.dated else 0)) % min(period, WEEK)
    openings, partial_days = [], 0
    for opening in logged.from_wall(np.arange(begin, end, period)).tolist():
        counts, covered = _counts(log, profile, opening)
        if counts.sum() >= 1 and covered @ profile.rates >= _COVERED * (profile.lengths @ profile.rates):
            openings.append(opening)
        elif counts.sum() >= 1:
            partial_days += 1
    if not openings:
        raise InputError(
            f"covers the hours of the profile on no day: it runs from {log.window.describe()}, and the profile from "
            f"{clock.show(0)} to {clock.show(clock.span)}. Check --timezone, or give a longer log.",
            "--arrivals",
        )
    return openings, partial_days


def _arrivals(
    model: Cluster, log: ArrivalLog, profile: Profile, opening: float, scale: float, rng: np.random.Generator
) -> Records:
    """Requests come when they did, anywhere within the tick of the log's clock. Counts are spread at random."""
    span = float(profile.starts[-1] + profile.lengths[-1])
    first, last = np.searchsorted(log.times, [opening, opening + span])
    rows = slice(max(0, first - 1), last)
    starts, service = log.times[rows] - opening, log.service[rows]
    if log.length is None:
        times = starts + log.resolution * rng.random(len(starts))
        jobs = logged_arrivals(times, service)[np.argsort(times)]
    else:
        batches = np.floor(log.count[rows] / model.mean_batch + rng.random(len(starts))).astype(np.int64)
        jobs = scatter(model, starts, log.length[rows], batches, rng)
        means = service[np.searchsorted(starts, jobs["time"], "right") - 1]
        jobs["work"] = means * draws(model.service, rng, len(jobs)) / model.service.mean
    place = np.searchsorted(profile.starts, jobs["time"], "right") - 1
    jobs = jobs[(place >= 0) & (jobs["time"] < (profile.starts + profile.lengths)[place])]
    jobs["time"] *= scale
    jobs["work"] *= scale
    return jobs
