"""Staffing a schedule with shifts, and judging the servers that they really give."""

import math
import time
from dataclasses import replace
from fractions import Fraction

import numpy as np

from optimiser.arrays import Integers
from optimiser.errors import InputError, quote
from optimiser.logs.arrivals.profiles import Profile
from optimiser.models.cluster.model import Cluster
from optimiser.notices import NoticeList
from optimiser.search.schedules import holds, margin
from optimiser.studies.reading import Study
from optimiser.studies.schedule.covering import Covering
from optimiser.studies.schedule.judge import Judge, period_of
from optimiser.studies.schedule.judgement import judgement_of
from optimiser.studies.timetable import RosterLine, Schedule
from optimiser.units import conversion, format_count, format_number

USUAL_SECONDS = 10.0
_MOST_ROUNDS = 6


class NoCoverError(Exception):
    """The shifts cannot cover the need. Its text names the interval."""


class Rostering:
    """Making one checks the shifts against the profile."""

    def __init__(self, study: Study, model: Cluster, profile: Profile, seconds: float | None) -> None:
        self._study, self._profile, self._seconds = study, profile, seconds or USUAL_SECONDS
        self._scale = conversion(model.time_unit, "s")
        self._present = 1 - Fraction(model.shrinkage).limit_denominator(10**12)
        names = [shift.name for shift in study.shifts]
        for place, name in enumerate(names):
            if name in names[:place]:
                raise InputError(f"is {quote(name)}, as another shift's is. Rename one.", f"shifts.{place + 1}.name")
        hourly = (model.server_price or 1.0) * conversion(model.time_unit, "h")
        prices = [shift.price or hourly * shift.length for shift in study.shifts]
        period = period_of(profile) if study.schedule.wrap else None
        self._covering = Covering(study.shifts, prices, profile, period, self._scale)

    def staffed(self, schedule: Schedule, judge: Judge | None) -> Schedule:
        """With no `judge`, the cover is not judged."""
        servers = [
            slot.choice.get("servers", self._study.objective.model.written("servers")) for slot in schedule.intervals
        ]
        need = np.array([math.ceil(count / self._present) for count in servers])
        carrying = judge if schedule.sizing == "carry" else None
        counts, bound = self._cover(need, carrying)
        notes = NoticeList()
        if carrying:
            covering = counts
            counts = self._trimmed(self._mended(counts, need, carrying), carrying)
            if not np.array_equal(counts, covering):
                bound = None
        rostered, cost = self._covering.at_work(counts), float(self._covering.prices @ counts)
        if np.any(rostered < need):
            notes.add(
                "schedule.under-need",
                "The shifts give less than the need in some intervals, and make up for it in others.",
            )
        if bound is not None and bound < cost * (1 - 1e-9):
            notes.add(
                "schedule.shifts-unproved",
                f"The search for shifts stopped after {self._seconds:g} s. A cover may exist that is up to "
                f"{format_number(100 * (1 - bound / cost), 2)}% cheaper; --time-limit gives it longer.",
            )
        cover = judgement_of(judge.trial(self._on_duty(counts)), "the roster") if judge else None
        return replace(
            schedule,
            shifts=self._lines(counts),
            shift_cost=cost,
            shift_bound=bound,
            rostered=tuple(rostered.tolist()),
            cover=cover,
            notes=(*schedule.notes, *notes),
        )

    def _on_duty(self, counts: Integers) -> list[int]:
        return [math.floor(people * self._present) for people in self._covering.at_work(counts).tolist()]

    def _holds(self, counts: Integers, judge: Judge) -> bool:
        servers = self._on_duty(counts)
        return holds(judge.trial(servers, searching=True), judge.target, range(len(servers)))

    def _cover(self, need: Integers, judge: Judge | None) -> tuple[Integers, float | None]:
        """Where work may wait, shifts that fall short of the need can still hold: the `judge` decides."""
        covering, labels = self._covering, self._profile.labels
        unreached = covering.unreached(need)
        if not unreached and (cover := covering.cheapest(need, self._seconds)):
            return cover.counts, cover.bound
        counts = covering.fullest(need, self._seconds)
        if judge and counts.any() and self._holds(counts, judge):
            return counts, None
        if unreached:
            others = f", nor {format_count(len(unreached) - 1, 'other')}" if unreached[1:] else ""
            raise NoCoverError(
                f"No shift works through the interval at {labels[unreached[0]]}{others}. Allow another start, a "
                "shorter shift or another time for a break, or set schedule.wrap if shifts run past the end."
            )
        rostered = covering.at_work(counts)
        place, short = int(np.argmax(need - rostered)), int(np.count_nonzero(rostered < need))
        raise NoCoverError(
            f"The caps on the shifts leave no cover. The fullest roster is short in {format_count(short, 'interval')}, "
            f"most at {labels[place]}, with {rostered[place]:,} people for a need of {need[place]:,}. Raise a `most`."
        )

    def _mended(self, counts: Integers, need: Integers, judge: Judge) -> Integers:
        """A cover can miss where its need held, since fewer may then leave with their jobs."""
        target, places = judge.target, range(len(need))
        for _ in range(_MOST_ROUNDS):
            trial = judge.trial(self._on_duty(counts), searching=True)
            if holds(trial, target, places):
                break
            missing = [at for at in places if min(margin(trial, at, target), trial.margin(at)) < 0]
            need = need.copy()
            need[missing] = [math.ceil((trial.servers[at] + 1) / self._present) for at in missing]
            if self._covering.unreached(need) or not (cover := self._covering.cheapest(need, self._seconds)):
                break
            counts = cover.counts
        return counts

    def _trimmed(self, counts: Integers, judge: Judge) -> Integers:
        """One interval's surplus can do the work of another's need. Drop whoever can go, the dearest first."""
        if judge.simulates or not self._holds(counts, judge):
            return counts
        trial, kept = judge.trial(self._on_duty(counts), searching=True), counts
        columns = sorted(np.flatnonzero(counts).tolist(), key=lambda column: -self._covering.prices[column])
        deadline = time.monotonic() + self._seconds
        while columns and time.monotonic() < deadline:
            column, fewer = columns.pop(0), kept.copy()
            fewer[column] -= 1
            other, stale = trial.changed(self._on_duty(fewer))
            if holds(other, judge.target, stale):
                trial, kept = other, fewer
                columns += [column] if kept[column] else []
        return kept if self._holds(kept, judge) else counts

    def _lines(self, counts: Integers) -> tuple[RosterLine, ...]:
        covering, clock = self._covering, self._covering.clock
        lines = [
            RosterLine(
                name=covering.shifts[pattern.kind].name,
                start=clock.show(pattern.start),
                end=clock.show(pattern.end),
                breaks=tuple("-".join(clock.show(edge, with_day=False) for edge in pause) for pause in pattern.breaks),
                count=count,
                price=price,
                offset=pattern.start / self._scale,
                length=(pattern.end - pattern.start) / self._scale,
            )
            for pattern, count, price in zip(covering.patterns, counts.tolist(), covering.prices.tolist(), strict=True)
            if count
        ]
        return tuple(sorted(lines, key=lambda line: (line.offset, line.length, line.breaks)))
