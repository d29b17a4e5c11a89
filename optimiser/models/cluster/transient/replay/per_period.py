"""Replay without following jobs.

Each stretch with one arrival rate and one number working is in a steady state of its own, except while it has the
fluid backlog of an overload.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import UnsupportedError
from optimiser.models.cluster.fields.metrics import class_of, measure_of
from optimiser.models.cluster.methods import steady_states
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.theory.performance import Performance, mix, plus_service
from optimiser.models.cluster.transient.replay import backlog
from optimiser.models.cluster.transient.replay.history import Course
from optimiser.models.cluster.transient.replay.timeline import Period
from optimiser.models.delays import Delay
from optimiser.models.metrics import Metric

_MOST_STATES, _MOST_DEAR_STATES = 500, 100
_FEWEST_RATES = 8


class _Played(NamedTuple):
    stretches: backlog.Stretches
    working: Integers
    rates: Floats
    """Of each stretch, rounded to one of a few levels."""
    backlog: backlog.Backlog

    @property
    def calm(self) -> Floats:
        """The time that each stretch spends in its steady state."""
        return np.asarray(self.stretches.lengths - self.backlog.held)


class PerPeriod:
    """The model is in seconds."""

    period = None

    def __init__(self, model: Cluster, courses: Sequence[Course]) -> None:
        self.model, self.courses = model, courses
        self._steady = cache(lambda up, rate: steady_states.steady_state(model, up, rate))
        self._played = [self._play(course) for course in courses]

    def _play(self, course: Course) -> _Played:
        model = self.model
        starts, working, rates, step = course.stretches(model.rate)
        most = _MOST_DEAR_STATES if model.sheds_load or model.traffic.varies else _MOST_STATES
        levels = _levels(rates, max(_FEWEST_RATES, most // len(np.unique(course.working))))
        # A stretch is overloaded, or not, at the rate for which its steady state is solved.
        arrivals = np.where(np.maximum(rates, levels)[step] * model.server_time >= working, rates[step], levels[step])
        levels = np.where(levels[step] * model.server_time >= working, arrivals, levels[step])
        lengths = np.diff(starts, append=course.length)
        stretches = backlog.Stretches(
            starts, lengths, 0 * arrivals if model.users else arrivals, working / model.server_time
        )
        room = math.inf if model.waiting_room is None else model.waiting_room
        full = max(1, model.capacity.servers) / model.server_time
        carried = backlog.carry(stretches, room, model.jobs[0].patience.rate, full)
        return _Played(stretches, working, levels, carried)

    def overall(self, metrics: Sequence[Metric]) -> dict[str, float]:
        length, parts = sum(course.length for course in self.courses), []
        times: dict[tuple[int, float], float] = {}
        for played in self._played:
            states, which = np.unique(np.column_stack([played.working, played.rates]), axis=0, return_inverse=True)
            for (up, rate), time in zip(states.tolist(), np.bincount(which.ravel(), played.calm).tolist(), strict=True):
                times[int(up), rate] = times.get((int(up), rate), 0.0) + time
            if len(played.backlog.stretch):
                parts.append((played.backlog.lengths.sum() / length, self._fluid(played, slice(None), metrics)))
        parts += [(time / length, self._steady(*state)) for state, time in times.items() if time > 0 and state[1] > 0]
        working = float(np.mean([course.mean_working for course in self.courses]))
        return self._values(mix(parts), working, metrics)

    def periods(self, metrics: Sequence[Metric]) -> Iterator[Period]:
        """Of the first course, in no order."""
        played = self._played[0]
        held, calm = played.backlog, played.calm

        @lru_cache(maxsize=4096)
        def steady(up: int, rate: float) -> dict[str, float] | None:
            return self._values(self._steady(up, rate), up, metrics) if rate else None

        for place in np.flatnonzero(calm > 0).tolist():
            start = played.stretches.starts[place] + held.held[place]
            yield Period(start, calm[place], steady(int(played.working[place]), float(played.rates[place])))
        for piece, place in enumerate(held.stretch.tolist()):
            values = None
            if played.stretches.arrivals[place] > 0:
                fluid = self._fluid(played, slice(piece, piece + 1), metrics)
                values = self._values(fluid, played.working[place], metrics)
            yield Period(held.starts[piece], held.lengths[piece], values)

    def _values(self, performance: Performance, working: float, metrics: Sequence[Metric]) -> dict[str, float]:
        model = self.model
        return performance.values(metrics) | {
            "utilisation": performance.offered * model.server_time / working if working else math.inf,
            "occupancy": min(1.0, (performance.jobs - performance.queue) / (working * model.slots)) if working else 1.0,
            "availability": working / model.servers,
        }

    def _fluid(self, played: _Played, pieces: slice, metrics: Sequence[Metric]) -> Performance:
        """Of these pieces of the backlog together."""
        model, held = self.model, played.backlog
        if model.has_priorities and any(class_of(each) or each.delay or measure_of(each) == "asa" for each in metrics):
            raise UnsupportedError(
                "The per-period method cannot follow priorities through an overload. Use --method simulation, on a "
                "shorter window if need be."
            )
        stretch, shares = held.stretch[pieces], held.lengths[pieces] / held.lengths[pieces].sum()
        offered = shares * played.stretches.arrivals[stretch]
        admitted, total = offered * (1 - held.dropped[pieces]), max(float(offered.sum()), 1e-300)
        shortest, longest = np.sort(held.waits[:, pieces], axis=0)
        abandon, typical = model.jobs[0].patience.rate, (shortest + longest) / 2
        staying = admitted * np.exp(-abandon * typical)

        def late(time: float) -> float:
            waiting = np.clip((longest - time) / np.maximum(longest - shortest, 1e-300), 0, 1)
            return 1 - float(staying @ (1 - waiting)) / total

        wait = Delay(late, max(float(longest.max()), model.service.mean), 1 - float(staying.sum()) / total)
        queue = float(shares @ held.queue[pieces])
        return Performance(
            offered=total,
            jobs=queue + float(shares @ played.working[stretch]) * model.slots,
            queue=queue,
            dropped=total - float(admitted.sum()),
            abandoned=float(np.sum(admitted - staying)),
            delayed=float(admitted.sum()),
            wait=wait,
            response=plus_service(wait, model.service.with_mean(model.server_time * model.slots)),
            first_waits=lambda: (float(staying.sum()), float(staying @ typical)),
            abandoned_by=lambda time: float(admitted @ -np.expm1(-abandon * np.minimum(typical, time))),
        ).shared_among(model.jobs)


def _levels(rates: Floats, most: int) -> Floats:
    """Each rate replaced by the mean of its band, if there are too many to solve. The peak and 0 stay as they are."""
    if len(np.unique(rates)) <= most:
        return rates
    bands = np.where(rates > 0, 1 + np.floor(rates / rates.max() * (most - 1)), 0).astype(np.int64)
    return np.asarray((np.bincount(bands, rates) / np.maximum(np.bincount(bands), 1))[bands])
