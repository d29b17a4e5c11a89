"""What becomes of the jobs that arrive in one stage, followed into as many later stages as they wait through.

Service is in order of arrival, so only those ahead of a job matter to it. Its state is DONE, IN_SERVICE, or WAITING
plus the number that wait ahead of it. The mass that goes missing has abandoned.

Arrivals are averaged over the stage by Gauss-Legendre quadrature. The integrand is a sum of exponentials of rate up to
Λ, whose Chebyshev coefficients over a time L fall as exp(-k² / ΛL), so 2√(ΛL) nodes leave an error near 1e-7.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count, pairwise
from typing import NamedTuple

import numpy as np
from scipy.special import roots_legendre

from optimiser.arrays import Floats
from optimiser.errors import LimitError
from optimiser.models.cluster.transient.schedule.stage import Passage, Stage, trimmed
from optimiser.models.cluster.transient.schedule.uniformisation import BirthDeath
from optimiser.simulation.compilation import compiled

DONE, IN_SERVICE, WAITING = range(3)
_GONE = 1e-11
_MOST_STAGES = 50_000
_MOST_NODES = 4000
_SLIVER = 0.01
"""A piece with less than this share of the arrivals needs few nodes, as its error counts for as little."""
_NODES_OF_A_SLIVER = 12


class Outcomes(NamedTuple):
    """Shares of all the stage's arrivals."""

    started: float
    finished: float
    abandoned: float


class Totals(NamedTuple):
    """Means over all the stage's arrivals, to which a job adds 0 if it is dropped."""

    started: float
    wait: float
    """Until a job starts or abandons."""
    wait_of_starters: float
    response: float


@lru_cache(maxsize=256)
def _rule(nodes: int) -> tuple[Floats, Floats]:
    points, weights = roots_legendre(nodes)
    return (points + 1) / 2, weights / 2


@lru_cache(maxsize=256)
def _line(drain: float, abandon: float, service: float, size: int) -> BirthDeath:
    deaths = np.append([0.0, service], drain + abandon * np.arange(size - WAITING))
    return BirthDeath(np.zeros(size), deaths, np.where(np.arange(size) >= WAITING, abandon, 0.0))


def _advance(job: Floats, stage: Stage, time: float, *, serving: bool) -> tuple[Floats, Floats]:
    size = WAITING if len(job) == WAITING else 16 * math.ceil(len(job) / 16)  # so that few chains are built
    end, area = _line(stage.drain, stage.abandon, stage.service if serving else 0.0, size).advance(job, time)
    return trimmed(end, WAITING), area


def _longest(stage: Stage, ahead: int, serving: bool) -> float:
    """A time by which a job with so many ahead has all but surely started, or finished, if the stage goes on."""
    ahead = max(0, ahead)
    wait = (ahead + 8 * math.sqrt(ahead) + 28) / stage.drain if stage.drain else math.inf
    return min(wait, 28 / stage.abandon if stage.abandon else math.inf) + (28 / stage.service if serving else 0.0)


@compiled
def _still_waiting(line: Floats, mean: float) -> float:
    """The mass of `line`, by the number ahead, that has no fewer ahead than a Poisson number of completions."""
    waiting = fewer = 0.0
    log_mean = math.log(max(mean, 1e-300))
    for ahead in range(max(0, int(mean - 9 * math.sqrt(mean))), len(line)):
        if ahead < mean + 9 * math.sqrt(mean) + 15:
            fewer += math.exp(ahead * log_mean - mean - math.lgamma(ahead + 1))
        waiting += line[ahead] * fewer
    return waiting


def _sum(first: Floats, second: Floats) -> Floats:
    total = np.zeros(max(len(first), len(second)))
    total[: len(first)] = first
    total[: len(second)] += second
    return total


class Cohort:
    """The arrivals of the stage `ahead(0)`. `ahead(k)` is the k-th stage after it; the last may have no end."""

    def __init__(self, passage: Passage, ahead: Callable[[int], Stage], *, hand_over: bool) -> None:
        self._passage, self._ahead, self._hand_over = passage, ahead, hand_over
        self._stage = ahead(0)
        self._outcomes: dict[tuple[float, bool], Outcomes] = {}
        self.reach = 0
        """The furthest stage on which anything that was asked for depends."""
        self.admitted = float(passage.mean[: self._stage.limit].sum())
        self.delayed = float(passage.mean[self._stage.places : self._stage.limit].sum())

    def within(self, time: float, *, serving: bool = False) -> Outcomes:
        """How things stand `time` after arrival. Only with `serving` does any job finish."""
        if (time, serving) not in self._outcomes:
            states = np.zeros(3)
            for moment, job in self._arrivals(time):
                states += self._follow(job, moment, time, serving)
            done, in_service, waiting = states.tolist()
            abandoned = max(0.0, self.admitted - done - in_service - waiting) if self._stage.abandon else 0.0
            self._outcomes[time, serving] = Outcomes(min(1.0, done + in_service), min(1.0, done), abandoned)
        return self._outcomes[time, serving]

    def totals(self, *, serving: bool) -> Totals:
        """The jobs move as one mass. A copy that is weighted by the time of arrival tells when the starters came."""
        stage, longest = self._stage, _longest(self._stage, self._passage.chain.size - self._stage.places, serving)
        mass: Floats = np.zeros(WAITING)
        weighted: Floats = np.zeros(WAITING)
        now = wait = served = since_start = 0.0

        def run(stage: Stage, time: float) -> None:
            nonlocal mass, weighted, now, wait, served, since_start
            mass, area = _advance(mass, stage, time, serving=serving)
            if stage.abandon:
                weighted = _advance(weighted, stage, time, serving=serving)[0]
            now, wait, served = now + time, wait + area[WAITING:].sum(), served + area[IN_SERVICE]
            since_start += area[:WAITING].sum()

        for moment, job in self._arrivals(min(longest, stage.length), whole=True):
            run(stage, moment - now)
            mass, weighted = _sum(mass, job), _sum(weighted, job * (moment / stage.length))
        run(stage, stage.length - now)
        for step in count(1):
            if mass[IN_SERVICE if serving else WAITING :].sum() < _GONE:
                break
            before, stage = stage, self._later(step)
            mass, weighted = self._cross(mass, before, stage), self._cross(weighted, before, stage)
            run(stage, stage.length if stage.length < math.inf else _longest(stage, len(mass), serving))
            if stage.length == math.inf:
                break
        started = float(mass[:WAITING].sum())
        of_starters = now * started - since_start - weighted[:WAITING].sum() * self._stage.length
        return Totals(
            started=min(started, self.admitted),
            wait=float(wait),
            wait_of_starters=max(0.0, float(of_starters if stage.abandon else wait)),
            response=float(wait + served),
        )

    def _later(self, step: int) -> Stage:
        if step > _MOST_STAGES:
            raise LimitError(f"A wait runs past the limit of {_MOST_STAGES:,} intervals. Add servers.")
        self.reach = max(self.reach, step)
        return self._ahead(step)

    def _found(self, chances: Floats) -> Floats:
        """The state of a job that arrives to this distribution."""
        waiting = chances[self._stage.places : self._stage.limit]
        job = np.empty(WAITING + len(waiting))
        job[DONE], job[IN_SERVICE], job[WAITING:] = 0.0, chances[: self._stage.places].sum(), waiting
        return trimmed(job, WAITING)

    def _arrivals(self, time: float, *, whole: bool = False) -> Iterator[tuple[float, Floats]]:
        """Moments, each with its share of the arrivals, for following them for `time`.

        Those whose `time` ends within the stage all fare alike, so they stand together at its start. For the rest,
        the integrand has a kink wherever it ends on the edge of a later stage, unless their `whole` stay is followed.
        """
        stage, (chain, chances, _, mean, (pause, paused, so_far)) = self._stage, self._passage
        cuts, edge = [max(0.0, stage.length - time)], stage.length
        if cuts[0] == stage.length:
            yield 0.0, self._found(mean)
            return
        fastest = chain.rate
        for step in count(1):
            if whole or edge - time >= stage.length * (1 - 1e-12):
                break
            if edge - time > cuts[-1] + 1e-12 * stage.length:
                cuts.append(edge - time)
            later = self._later(step)
            edge, fastest = edge + later.length, max(fastest, min(later.drain, 4 * chain.rate))
        if now := cuts[0]:
            if now < pause:
                chances, area = chain.advance(chances, now)
            else:
                chances, area = chain.advance(paused, now - pause)
                area = area + so_far
            yield 0.0, self._found(area / stage.length)
        for begin, end in pairwise([*cuts, stage.length]):
            nodes = 4 + math.ceil(2 * math.sqrt(fastest * (end - begin)))
            if end - begin < _SLIVER * stage.length:
                nodes = min(nodes, _NODES_OF_A_SLIVER)
            if nodes > _MOST_NODES:
                raise LimitError("An interval holds too many waiting jobs to follow through time. Use shorter ones.")
            for point, weight in zip(*(each.tolist() for each in _rule(nodes)), strict=True):
                moment = begin + point * (end - begin)
                chances, now = chain.advance(chances, moment - now)[0], moment
                yield moment, self._found(chances * (weight * (end - begin) / stage.length))

    def _follow(self, job: Floats, moment: float, time: float, serving: bool) -> tuple[float, float, float]:
        """The mass that is done, in service and waiting."""
        legs = [(self._stage, min(time, self._stage.length - moment))]
        left = time - legs[0][1]
        while left > 0:
            stage = self._later(len(legs))
            legs.append((stage, min(left, stage.length)))
            left -= legs[-1][1]
        changes = [after.places - before.places for (before, _), (after, _) in pairwise(legs)]
        if not (serving or self._stage.abandon or (self._hand_over and min(changes, default=0) < 0)):
            # The line only ever shortens: by a Poisson number of completions, and by the places that are added.
            added = sum(max(0, change) for change in changes)
            waiting = _still_waiting(job[WAITING + added :], sum(stage.drain * span for stage, span in legs))
            return 0.0, job.sum() - waiting, waiting
        before = self._stage
        for stage, span in legs:
            job, before = _advance(self._cross(job, before, stage), stage, span, serving=serving)[0], stage
            if job[IN_SERVICE if serving else WAITING :].sum() < _GONE / _MOST_NODES:
                break
        return job[DONE], job[IN_SERVICE], job[WAITING:].sum()

    def _cross(self, job: Floats, before: Stage, after: Stage) -> Floats:
        """New places take the head of the line. Jobs that are handed over go to its head."""
        added = after.places - before.places
        if added > 0:
            starting = job[IN_SERVICE : WAITING + added].sum()
            return np.append([job[DONE], starting], job[WAITING + added :])
        if added < 0 and self._hand_over and len(job) > WAITING:
            return np.concatenate([job[:WAITING], np.zeros(-added), job[WAITING:]])
        return job
