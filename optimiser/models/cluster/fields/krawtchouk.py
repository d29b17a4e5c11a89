"""The modes of N like servers with phase-type up and repair periods, in a basis that can be cut short.

Service depends only on k, the number of servers down, so k is kept exactly. For each k the split of the up servers
and of those under repair among their phases is expanded in its orthogonal (Krawtchouk) polynomials, up to a total
`degree`. Degree 0 is the exponential model with the same means; degree N is the full chain.

Writing a distribution of counts as a polynomial Σ p(n) xⁿ, a server's move from phase p to q is the operator
x_q ∂/∂x_p. A linear change of the variables x keeps that form, so the same counting rules build the chain in any
basis. The first new variable is the phases' stationary mix, and the degree is the count in all the others.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.markov import birth_death
from optimiser.markov.environment import Environment


class PhaseBasis:
    """One phase-type period, (start, moves), in the basis whose first vector is its stationary mix."""

    def __init__(self, start: Floats, moves: Floats) -> None:
        visits = np.linalg.solve(-moves.T, start)
        self.mean = float(visits.sum())
        root = np.sqrt(visits / self.mean)
        rotation = np.linalg.qr(np.column_stack([root, np.eye(len(root))]))[0].T
        rotation[0] = root
        into, back = rotation * root, rotation.T / root[:, None]
        self.start, self.moves, self.exits = start @ back, into @ moves @ back, into @ -moves.sum(axis=1)
        self.slowest = float(np.linalg.solve(-moves, np.ones(len(start))).max())
        self.extra = len(start) - 1


@lru_cache(maxsize=64)
def _states(extra: int, degree: int) -> tuple[Integers, Integers]:
    """The counts in `extra` variables with a total up to `degree`, lowest first, and each one's successors."""
    counts = [
        tuple(members.count(variable) for variable in range(extra))
        for total in range(degree + 1)
        for members in combinations_with_replacement(range(extra), total)
    ]
    index = {state: place for place, state in enumerate(counts)}
    raised = [[index.get((*n[:v], n[v] + 1, *n[v + 1 :]), -1) for v in range(extra)] for n in counts]
    shape = (len(counts), extra)
    return np.array(counts, dtype=int).reshape(shape), np.array(raised, dtype=int).reshape(shape)


@dataclass(frozen=True)
class Fleet:
    """`servers` that fail and are repaired, at most `crews` at a time and in order of failure."""

    servers: int
    up: PhaseBasis
    repair: PhaseBasis
    crews: int

    @property
    def full_degree(self) -> int:
        return self.servers if self.up.extra else self.crews if self.repair.extra else 0

    @property
    def down_chances(self) -> Floats:
        """The stationary distribution of k. Only the means matter, unless servers queue for a repair with phases."""
        return self._down[0]

    @property
    def down_error(self) -> float:
        """How far any of `down_chances` may be from the truth."""
        return self._down[1]

    @property
    def _phases_matter(self) -> bool:
        return self.crews < self.servers and bool(self.repair.extra)

    @cached_property
    def _down(self) -> tuple[Floats, float]:
        down, error = np.arange(self.servers), 0.0
        chances = birth_death.stationary(
            (self.servers - down) / self.up.mean, np.minimum(down + 1, self.crews) / self.repair.mean
        )
        if self._phases_matter:
            for degree in self.degrees():
                previous, chances = chances, self._down_near(chances, degree)
                error = 0.0 if degree == self.full_degree else float(np.abs(chances - previous).max())
                if (degree > 1 and error < 1e-12) or self.width(degree) > 300:
                    break
        return chances, error

    def _down_near(self, guess: Floats, degree: int) -> Floats:
        """The distribution of k at this degree, solved over a range that is widened until its ends do not matter."""
        likely = np.flatnonzero(guess > _BEYOND_NOTICE**1.5)
        low, high = int(likely[0]), int(likely[-1])
        while True:
            found = np.abs(self._eliminate(_Blocks(self, dict.fromkeys(range(low, high + 1), degree))))
            if (low == 0 or found[0] < _BEYOND_NOTICE) and (high == self.servers or found[-1] < _BEYOND_NOTICE):
                return np.pad(found, (low, self.servers - high))
            low, high = max(0, 2 * low - high - 1), min(self.servers, 2 * high - low + 1)

    def degrees(self) -> list[int]:
        """The degrees to try in turn, ending at the full chain."""
        found = [min(1, self.full_degree)]
        while found[-1] < self.full_degree:
            found.append(min(self.full_degree, found[-1] + 1 + found[-1] // 4))
        return found

    def width(self, degree: int) -> int:
        """The most modes that one value of k can have."""
        return math.comb(degree + self.up.extra + self.repair.extra, degree)

    def size(self, degrees: Mapping[int, int]) -> int:
        def exactly(extra: int, total: int) -> int:
            return math.comb(total + extra - 1, total) if extra else int(total == 0)

        return sum(
            exactly(self.repair.extra, part)
            * math.comb(min(degree - part, self.servers - k) + self.up.extra, self.up.extra)
            for k, degree in degrees.items()
            for part in range(min(degree, k, self.crews) + 1 if self.repair.extra else 1)
        )

    def environment(self, degrees: Mapping[int, int]) -> Environment:
        """The chain on a run of values of k, each with its own degree, reflected at both ends."""
        return (_remembered if self.size(degrees) <= _MOST_REMEMBERED else Fleet._environment)(
            self, tuple(degrees.items())
        )

    def _environment(self, pairs: tuple[tuple[int, int], ...]) -> Environment:
        degrees = dict(pairs)
        blocks, downs = _Blocks(self, degrees), list(degrees)
        sizes = [len(blocks.kept[k][0]) for k in downs]
        starts = np.cumsum([0, *sizes])
        generator = np.zeros((starts[-1], starts[-1]))
        for place, k in enumerate(downs):
            here = slice(starts[place], starts[place + 1])
            generator[here, here] = blocks.local(k)
            if place:
                before = slice(starts[place - 1], starts[place])
                generator[before, here], generator[here, before] = blocks.failure(k - 1), blocks.recovery(k)
        down = np.repeat(downs, sizes)
        anchors = np.repeat(starts[:-1], sizes)
        ones = np.asarray(anchors == np.arange(starts[-1]), dtype=float)
        # Where the phases move the distribution of k, so does cutting their basis short.
        own = self._eliminate(blocks) if self._phases_matter else self.down_chances[downs]
        environment = Environment(
            generator=generator,
            chances=np.repeat(own, sizes),
            capacity=self.servers - down,
            arrivals=np.ones(len(down)),
            ones=ones,
            anchors=anchors,
        )
        environment.conserve(environment.generator)
        return environment

    def _eliminate(self, blocks: "_Blocks") -> Floats:
        """The distribution of k in the chain of these blocks, by elimination from the highest k down."""
        downs = list(blocks.kept)
        censored, ratios = blocks.local(downs[-1]), []
        for k in reversed(downs[1:]):
            recovery = blocks.recovery(k)
            censored[:, 0] = -recovery[:, 0]  # only the first mode of each k carries probability
            ratios.append(np.linalg.solve(-censored.T, blocks.failure(k - 1).T).T)
            censored = blocks.local(k - 1) + ratios[-1] @ recovery
        censored[:, 0] = np.eye(len(censored))[0]
        vector, logs = np.linalg.solve(censored.T, censored[:, 0]), [0.0]
        signs = [1.0]
        for ratio in reversed(ratios):
            vector = vector @ ratio
            logs.append(logs[-1] + math.log(abs(vector[0])))
            signs.append(math.copysign(1.0, signs[-1] * vector[0]))
            vector = vector / vector[0]
        weights = np.exp(np.array(logs) - max(logs)) * signs
        return np.asarray(weights / weights.sum())


_BEYOND_NOTICE = 1e-40
_MOST_REMEMBERED = 200
_remembered = lru_cache(maxsize=32)(Fleet._environment)
"""A search or an analysis solves one fleet at many loads, and a small chain costs more to build than to solve."""


class _Blocks:
    """The blocks of the generator between neighbouring values of k."""

    def __init__(self, fleet: Fleet, degrees: Mapping[int, int]) -> None:
        self.fleet, highest = fleet, max(degrees.values())
        self.up = _Side(fleet.up, min(highest, fleet.servers))
        self.repair = _Side(fleet.repair, min(highest, fleet.crews))
        up, repair = self.up.totals[:, None], self.repair.totals
        self.kept = {
            k: np.nonzero((up + repair <= degree) & (up <= fleet.servers - k) & (repair <= self._busy(k)))
            for k, degree in degrees.items()
        }
        """For each k, the up state and the repair state of each mode."""

    def _busy(self, k: int) -> int:
        return min(k, self.fleet.crews)

    def _join(self, k: int, target: int, up: Floats, repair: Floats) -> Floats:
        (rows_up, rows_repair), (columns_up, columns_repair) = self.kept[k], self.kept[target]
        return np.asarray(up[rows_up[:, None], columns_up] * repair[rows_repair[:, None], columns_repair])

    def local(self, k: int) -> Floats:
        return self._join(k, k, self.up.within(self.fleet.servers - k), self.repair.same) + self._join(
            k, k, self.up.same, self.repair.within(self._busy(k))
        )

    def failure(self, k: int) -> Floats:
        repair = self.repair.join(k) if k < self.fleet.crews else self.repair.same
        return self._join(k, k + 1, self.up.leave(self.fleet.servers - k), repair)

    def recovery(self, k: int) -> Floats:
        repair = self.repair.leave(self._busy(k))
        if k > self.fleet.crews:
            repair = repair @ self.repair.join(self.fleet.crews - 1)
        return self._join(k, k - 1, self.up.join(self.fleet.servers - k), repair)


class _Side:
    """Operators on the split of n servers among one period's phases, scaled so that the basis is orthonormal."""

    def __init__(self, period: PhaseBasis, degree: int) -> None:
        self.period = period
        counts, raised = _states(period.extra, degree if period.extra else 0)
        self.totals = counts.sum(axis=1)
        self.same = np.eye(len(counts))
        # adders[v] puts one more server in extra variable v; its transpose takes one out.
        adders = np.zeros((period.extra, len(counts), len(counts)))
        state, variable = np.nonzero(raised >= 0)
        adders[variable, state, raised[state, variable]] = np.sqrt(counts[state, variable] + 1)

        def weighted(weights: Floats) -> Floats:
            return np.tensordot(weights, adders, 1)

        self._start, self._exit = weighted(period.start[1:]), weighted(period.exits[1:]).T
        self._from_mix, self._to_mix = weighted(period.moves[0, 1:]), weighted(period.moves[1:, 0]).T
        self._between = sum(
            (adders[v].T @ weighted(period.moves[v + 1, 1:]) for v in range(period.extra)), start=0 * self.same
        )

    def _in_mix(self, n: int) -> Floats:
        return np.asarray(np.sqrt(np.maximum(n - self.totals, 0)))

    def within(self, n: int) -> Floats:
        mix = self._in_mix(n)
        staying = np.diag(self.period.moves[0, 0] * mix**2)
        return np.asarray(staying + mix[:, None] * self._from_mix + self._to_mix * mix + self._between)

    def leave(self, n: int) -> Floats:
        return np.asarray((np.diag(self.period.exits[0] * self._in_mix(n)) + self._exit) * math.sqrt(n))

    def join(self, n: int) -> Floats:
        return np.asarray((np.diag(self._in_mix(n + 1)) + self._start) / math.sqrt(n + 1))
