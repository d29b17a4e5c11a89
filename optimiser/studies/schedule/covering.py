"""The cheapest shifts that cover a need: Dantzig's set-covering problem, as an integer programme."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, linprog, milp

from optimiser.arrays import Floats, Integers
from optimiser.errors import InputError, LimitError, located
from optimiser.logs.arrivals.profiles import Profile
from optimiser.studies.schedule.wall_clock import WallClock
from optimiser.studies.staffing import Shift, Start
from optimiser.tables.stamps import DAY

MOST_PATTERNS = 50_000
_FIRST_SHARE = 0.2
_OPTIMAL, _INFEASIBLE = 0, 2  # statuses of SciPy's solvers


class Pattern(NamedTuple):
    """One way to work a shift, in whole seconds from the start of the profile."""

    kind: int
    start: int
    end: int
    breaks: tuple[tuple[int, int], ...]

    def spells(self) -> list[tuple[int, int]]:
        """The stretches of work."""
        edges = [self.start, *(edge for pause in self.breaks for edge in pause), self.end]
        return list(zip(edges[::2], edges[1::2], strict=True))


@dataclass(frozen=True)
class Cover:
    counts: Integers
    """The people on each pattern."""
    bound: float
    """No cover costs less."""


class Covering:
    """The profile is cut wherever a shift or a break starts or ends, and each piece has to be covered.

    With a `period` in seconds, work past the end of it covers the start. `scale` is the seconds in the shifts' unit.
    """

    def __init__(
        self, shifts: Sequence[Shift], prices: Sequence[float], profile: Profile, period: float | None, scale: float
    ) -> None:
        self.shifts, self.clock, self._period = shifts, WallClock(profile), period and round(period)
        self._starts = np.round(profile.starts).astype(np.int64)
        self._ends = np.minimum(np.round(profile.starts + profile.lengths), [*self._starts[1:], math.inf]).astype(int)
        if np.any(self._ends <= self._starts):
            raise InputError("need intervals of a second or more. Use longer ones.", "shifts")
        self.patterns: list[Pattern] = []
        for kind, shift in enumerate(shifts):
            with located(f"shifts.{kind + 1}"):
                self.patterns += self._patterns(kind, shift, scale)
        self.prices = np.array([prices[pattern.kind] for pattern in self.patterns])
        self._works, self._owners = self._matrix()

    def _patterns(self, kind: int, shift: Shift, scale: float) -> list[Pattern]:
        length, plans = round(shift.length * scale), shift.break_plans()
        if length < 60:
            raise InputError(f'is {length} s. Write it with its unit, such as "8 h".', "length")
        if self._period and length > self._period:
            raise InputError("is longer than the time after which the profile repeats. Shorten it.", "length")
        starts = set() if shift.starts else {at for at in self._starts.tolist() if self._ends_in_time(at + length)}
        for start in map(Start.read, shift.starts):
            with located("starts"):
                offsets = [round(offset) for offset in self.clock.offsets_of(start)]
            if start.earliest != start.latest:
                starts.update(at for at in offsets if self._ends_in_time(at + length))
            elif self._period:
                starts.update(at for at in offsets if 0 <= at < self._period)
            else:
                starts.update(at for at in offsets if -length < at < self._ends[-1])
        if len(self.patterns) + len(starts) * len(plans) > MOST_PATTERNS:
            raise LimitError(f"makes more than {MOST_PATTERNS:,} ways to work a shift. Allow fewer starts or breaks.")
        return [
            Pattern(kind, at, at + length, tuple((at + round(a * scale), at + round(b * scale)) for a, b in plan))
            for at in sorted(starts)
            for plan in plans
        ]

    def _ends_in_time(self, end: int) -> bool:
        """Within an interval, or just as one closes."""
        end = (end - 1) % self._period + 1 if self._period else end
        return bool(end <= self._ends[np.searchsorted(self._starts, end) - 1])

    def _matrix(self) -> tuple[Any, Integers]:
        """Whether each pattern works through each piece of time, and the interval that the piece is in."""
        spells = [(column, *spell) for column, pattern in enumerate(self.patterns) for spell in pattern.spells()]
        if self._period:
            spells += [
                (at, begin - self._period, end - self._period) for at, begin, end in spells if end > self._period
            ]
        columns, begins, ends = np.array(spells, dtype=np.int64).reshape(-1, 3).T
        cuts = np.unique(np.concatenate([self._starts, begins, ends]))
        owners = np.searchsorted(self._starts, cuts, "right") - 1
        inside = (owners >= 0) & (cuts < self._ends[owners])
        firsts, lasts = np.searchsorted(cuts[inside], begins), np.searchsorted(cuts[inside], ends)
        sizes = lasts - firsts
        rows = np.repeat(lasts - np.cumsum(sizes), sizes) + np.arange(sizes.sum())
        shape = int(inside.sum()), len(self.patterns)
        return sparse.csr_array((np.ones(len(rows)), (rows, np.repeat(columns, sizes))), shape=shape), owners[inside]

    def at_work(self, counts: Integers) -> Integers:
        """The fewest people at work at any moment of each interval."""
        firsts = np.flatnonzero(np.diff(self._owners, prepend=-1))
        return np.asarray(np.minimum.reduceat(np.round(self._works @ counts), firsts), dtype=np.int64)

    def unreached(self, need: Integers) -> list[int]:
        """The intervals with a need that no shift works all through."""
        return np.flatnonzero((self.at_work(np.ones(len(self.patterns), dtype=np.int64)) == 0) & (need > 0)).tolist()

    def _caps(self) -> tuple[Any, Floats]:
        groups: dict[tuple[int, float], list[int]] = {}
        for column, pattern in enumerate(self.patterns):
            if self.shifts[pattern.kind].most is not None:
                day = self.clock.wall(pattern.start) // DAY if self.clock.span > DAY else 0
                groups.setdefault((pattern.kind, day % (self._period // DAY) if self._period else day), []).append(
                    column
                )
        matrix = sparse.lil_array((len(groups), len(self.patterns)))
        for row, columns in enumerate(groups.values()):
            matrix[row, columns] = 1
        return matrix.tocsr(), np.array([self.shifts[kind].most for kind, _ in groups], dtype=float)

    def cheapest(self, need: Integers, seconds: float) -> Cover | None:
        """None if the caps leave no cover.

        Branch and bound can be slow to find any good cover of a week, so one is first found by rounding.
        """
        deadline, (caps, most) = time.monotonic() + seconds, self._caps()
        bound, rounded = _dive(self.prices, self._works, need[self._owners], caps, most)
        if bound == math.inf:
            return None
        found = [] if rounded is None else [rounded]
        if rounded is None or self.prices @ rounded > bound * (1 + 1e-9):
            rules = [LinearConstraint(self._works, need[self._owners], np.inf), LinearConstraint(caps, 0, most)]
            whole = _solve(self.prices, rules, len(self.patterns), max(deadline - time.monotonic(), seconds / 4))
            if whole.status == _INFEASIBLE:
                return None
            bound = whole.fun if whole.status == _OPTIMAL else max(bound, whole.mip_dual_bound or 0.0)
            if whole.x is not None or not found:
                found.append(_people(whole, len(self.patterns), seconds))
        counts = min(found, key=lambda each: float(self.prices @ each))
        cost = float(self.prices @ counts)
        return Cover(counts, cost if bound >= cost * (1 - 1e-9) else float(bound))

    def fullest(self, need: Integers, seconds: float) -> Integers:
        """The people on each pattern who leave the least of the need uncovered, and then cost least."""
        if not self.patterns:
            return np.zeros(0, dtype=np.int64)
        caps, most = self._caps()
        pieces = len(self._owners)
        short = sparse.csr_array((np.ones(pieces), (np.arange(pieces), self._owners)), shape=(pieces, len(need)))
        rules = [
            LinearConstraint(sparse.hstack([self._works, short]), need[self._owners], np.inf),
            LinearConstraint(sparse.hstack([caps, sparse.csr_array((len(most), len(need)))]), 0, most),
        ]
        costs = np.append(self.prices / self.prices.max(), np.full(len(need), 100.0))
        return _people(_solve(costs, rules, len(self.patterns), seconds), len(self.patterns), seconds)


def _dive(prices: Floats, works: Any, need: Integers, caps: Any, most: Floats) -> tuple[float, Integers | None]:
    """The cost of the linear relaxation, and a cover, if one comes of rounding up the largest fractions in turn."""
    pieces, size = works.shape
    # With a surplus for each piece, take each equation from the next. A column then has two entries for each stretch
    # of work, however long it is.
    steps = sparse.eye_array(pieces, format="csr") - sparse.eye_array(pieces, k=-1, format="csr")
    relaxation = partial(
        linprog,
        np.append(prices, np.zeros(pieces)),
        A_eq=sparse.hstack([steps @ works, -steps]),
        b_eq=steps @ need,
        A_ub=sparse.hstack([caps, sparse.csr_array((len(most), pieces))]),
        b_ub=most,
        method="highs-ipm",
    )
    limits = np.tile([0.0, np.inf], (size + pieces, 1))
    found = relaxation(bounds=limits)
    bound = {_OPTIMAL: found.fun, _INFEASIBLE: math.inf}.get(found.status, 0.0)
    for done in count():
        if found.status != _OPTIMAL:
            break
        people = found.x[:size]
        fractions = people - np.floor(people + 1e-6)
        if not (split := np.count_nonzero(fractions > 1e-6)):
            return bound, np.round(people).astype(np.int64)
        # The share grows, so that the dive ends however the fractions come back.
        raised = np.argsort(-fractions)[: math.ceil(split * min(1.0, _FIRST_SHARE + done / 100))]
        limits[raised, 0] = np.ceil(people[raised])
        found = relaxation(bounds=limits)
    return bound, None


def _solve(costs: Floats, rules: list[Any], integers: int, seconds: float) -> Any:
    integrality = np.arange(len(costs)) < integers
    return milp(costs, constraints=rules, integrality=integrality, options={"time_limit": seconds, "mip_rel_gap": 0.0})


def _people(found: Any, patterns: int, seconds: float) -> Integers:
    if found.x is None:
        raise LimitError(
            f"gave no cover in {seconds:g} s. Give a longer --time-limit, or allow fewer starts.", "shifts"
        )
    return np.asarray(np.round(found.x[:patterns]), dtype=np.int64)
