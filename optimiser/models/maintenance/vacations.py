"""The queue with geometric batches in which d of c servers take working vacations together (Do and Krieger).

Phase 0 has a group away and phase 1 has none; m = c - d. The unknowns are uⱼ, the rates at which jobs arrive to
find j ahead of them in each phase, which obey uⱼ = ω·uⱼ₋₁ + λ·πⱼ. Balancing the flows across a cut then gives
recursions in which nothing is subtracted. From level c on, uⱼ₊₁ = uⱼ·[[x₁, r], [0, x₃]]. That triangular form is
the spectral expansion without its division by x₁ - x₃, so it holds where the two roots meet.
"""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Complexes, Floats
from optimiser.errors import NumericalError
from optimiser.markov.decays import convolved

_TOLERANCE = 1e-7
_UNSEEN = 1e-18


class VacationChain(NamedTuple):
    """`arrival_rate` counts jobs. With `when_idle`, no state of phase 1 has m jobs or fewer."""

    servers: int
    group: int
    arrival_rate: float
    batch_size: float
    rate: float
    away_rate: float
    return_rate: float
    when_idle: bool = False

    @property
    def staying(self) -> int:
        return self.servers - self.group

    @property
    def batch_rate(self) -> float:
        """λ"""
        return self.arrival_rate / self.batch_size

    @property
    def more(self) -> float:
        """ω, the chance that a batch goes on."""
        return 1 - 1 / self.batch_size

    @property
    def capacity(self) -> float:
        return self.servers * self.rate

    @property
    def away_capacity(self) -> float:
        """G"""
        return self.staying * self.rate + self.group * self.away_rate

    def away_speeds(self) -> Floats:
        """The rate of completions in phase 0 with m, ..., c - 1 jobs."""
        return self.staying * self.rate + self.away_rate * np.arange(self.group)


class Tail:
    """What holds from level c on, which costs the same for any number of servers."""

    def __init__(self, chain: VacationChain) -> None:
        speed, theta, ending = chain.away_capacity, chain.return_rate, 1 / chain.batch_size
        # q₀₀(1 - y) = 0, solved for y = 1 - x₁ by whichever form of the quadratic formula adds.
        middle = (chain.arrival_rate - speed) * ending + theta
        root = math.hypot(middle, 2 * math.sqrt(speed * theta * ending))
        self.away_gap = 2 * theta * ending / (middle + root) if middle > 0 else (root - middle) / (2 * speed)
        self.full_gap = ending * (chain.capacity - chain.arrival_rate) / chain.capacity
        self.away_decay = speed * self.away_gap + theta
        self.full_decay = chain.capacity * self.full_gap
        self.stay = self.away_gap / self.away_decay
        """π₀ at one level over u₀ at the level below."""
        self.ended = theta / self.away_decay
        """The chance that a vacation ends before the queue is back where an arrival found it."""
        self.away_root = chain.more + chain.batch_rate * self.stay
        self.full_root = chain.more + chain.batch_rate / chain.capacity
        self.coupling = chain.batch_rate * self.ended / chain.capacity


@dataclass(frozen=True, eq=False)
class VacationSolution:
    """Probabilities are those that arriving jobs see, unless a name says otherwise."""

    chain: VacationChain
    tail: Tail
    away_seen: Floats
    """A group is away, and m, ..., c - 1 jobs are ahead."""
    edge: tuple[float, float]
    """Exactly c jobs are ahead, in each phase."""
    mean_busy: float
    mean_queue: float
    away: float
    """The share of time for which a group is away."""
    added_queue: float
    """E[J_c] of the paper's lemma 2."""

    @property
    def _feed(self) -> float:
        return self.chain.capacity * self.tail.coupling + self.chain.return_rate

    def wait_tail(self, time: float) -> float:
        """The chance of waiting longer than `time`. The jobs ahead keep their geometric form as they drain."""
        tail, (away, full) = self.tail, self.edge
        decay = math.exp(-tail.away_decay * time)
        front = away if self.chain.away_rate else float(self.away_seen[0])
        fed = self._feed * away * float(convolved(tail.away_decay, tail.full_decay, time))
        returned = full * math.exp(-tail.full_decay * time) + fed + tail.coupling * away * decay / tail.away_gap
        return front * decay / tail.away_gap + returned / tail.full_gap

    def response_transform(self, points: Complexes) -> Complexes:
        """The Laplace transform of the chance of staying longer than t, when the oldest jobs hold the normal servers.

        A vacation begins only when the servers that stay can hold every job. So a job that reaches a normal server
        keeps one, and later arrivals never affect it.
        """
        from scipy.linalg.blas import ztbsv

        chain, tail, (away, full) = self.chain, self.tail, self.edge
        served = 1 / (points + chain.rate)
        head_away = away / (points + tail.away_decay)
        head_full = (full + self._feed * head_away) / (points + tail.full_decay)
        queued = (head_away * (1 + tail.coupling / tail.full_gap)) / tail.away_gap + head_full / tail.full_gap
        seen, speeds = self._slow_places
        # With i ahead on a slow server: (s + μᵥ + Dᵢ + θ)·Lᵢ = 1 + θ·L_normal + Dᵢ·Lᵢ₋₁. `extra` is Lᵢ - L_normal.
        band = np.zeros((2, len(seen)), dtype=complex, order="F")
        band[1, :-1] = -speeds[1:]
        slowed = np.empty_like(served)
        for place, point in enumerate(points):
            band[0] = speeds + (point + chain.away_rate + chain.return_rate)
            extra = ztbsv(1, band, np.full(len(seen), (chain.rate - chain.away_rate) * served[place]), lower=1)
            slowed[place] = seen @ extra + chain.away_capacity * head_away[place] * extra[-1]
        return np.asarray(served + queued * chain.rate * served + slowed)

    @cached_property
    def _slow_places(self) -> tuple[Floats, Floats]:
        """Without the top places, if no job is ever seen there."""
        likely = np.flatnonzero(self.away_seen > _UNSEEN * self.tail.away_gap)
        count = likely[-1] + 1 if len(likely) else 1
        return self.away_seen[:count].astype(complex), self.chain.away_speeds()[:count]


def solve(chain: VacationChain) -> VacationSolution:
    """The stationary state of a stable chain, in O(c). Weights are logarithms until they are scaled to sum to 1."""
    tail, m, c = Tail(chain), chain.staying, chain.servers
    lam, theta = chain.batch_rate, chain.return_rate
    # Up to level m both phases serve alike. Phase 1 is entered there only by returns, and left only by arrivals.
    lingering = 0.0 if chain.when_idle else float(_lingering(c, lam, chain.more, chain.rate, theta)[m])
    returns = theta * lingering
    low = _undisturbed(m, chain) + math.log1p(returns)

    stays, ends = _away_steps(chain, tail)
    away_flow = np.concatenate([[0.0], np.cumsum(np.log(chain.more + lam * stays))])  # u₀ at m, ..., c
    speeds = chain.rate * np.arange(m + 1, c + 1)
    ending = away_flow[:-1] + np.log(ends)
    growth = np.concatenate([[0.0], np.cumsum(np.log(chain.more + lam / speeds))])
    sources = np.concatenate([[math.log(returns) if returns else -math.inf], ending + np.log(lam / speeds)])
    full_flow = growth + np.logaddexp.accumulate(sources - growth)  # u₁ at m, ..., c
    away_levels = away_flow[:-1] + np.log(stays)  # π₀ at m + 1, ..., c
    full_levels = np.logaddexp(full_flow[:-1], ending) - np.log(speeds)

    scale = max(low.max(), away_levels.max(), full_levels.max())
    below, away_at, full_at = np.exp(low - scale), np.exp(away_levels - scale), np.exp(full_levels - scale)
    away_edge, full_edge = math.exp(away_flow[-1] - scale), math.exp(full_flow[-1] - scale)
    y1, y3 = tail.away_gap, tail.full_gap
    away_beyond = away_edge * tail.stay / y1
    full_beyond = ((full_edge + away_edge * tail.coupling / y1) / y3 + away_edge * tail.ended / y1) / chain.capacity
    total = below.sum() + away_at.sum() + full_at.sum() + away_beyond + full_beyond

    lead = max(away_flow[-1], full_flow[-1])  # the conditional queue is defined however rare the condition is
    pushed = math.exp(away_flow[-1] - lead) * tail.ended / y1
    added = pushed * lam * tail.stay / y1 / (math.exp(full_flow[-1] - lead) + pushed / chain.batch_size)

    extra = np.arange(1, chain.group + 1)
    above_away = away_at.sum() + away_beyond
    on_normal = below @ np.arange(m + 1) + m * above_away + full_at @ (m + extra) + c * full_beyond
    on_slow = away_at @ extra + chain.group * away_beyond
    queue = away_beyond / y1 + full_beyond * (1 / y3 + added)
    finishing = (chain.rate * on_normal + chain.away_rate * on_slow) / total
    if not abs(finishing / chain.arrival_rate - 1) < _TOLERANCE:
        raise NumericalError("The solution failed its check of flow balance.")
    busy, queue = (on_normal + on_slow, queue) if chain.away_rate else (on_normal, queue + on_slow)
    away_below = below.sum() if chain.when_idle else math.exp(math.log(lingering) - scale)
    per_job = 1 / (total * chain.arrival_rate)
    return VacationSolution(
        chain,
        tail,
        np.exp(away_flow[:-1] - scale) * per_job,
        (away_edge * per_job, full_edge * per_job),
        float(busy / total),
        float(queue / total),
        min(1.0, float((away_below + above_away) / total)),
        added,
    )


def _undisturbed(top: int, chain: VacationChain) -> Floats:
    """log π at levels 0..top while every job has a normal server, scaled so that u at `top` is 1."""
    speeds = chain.rate * np.arange(top, 0, -1)
    below = -np.cumsum(np.log(chain.more + chain.batch_rate / speeds))  # u at top - 1, ..., 0
    return np.append(below - np.log(speeds), (below[-1] if top else 0.0) - math.log(chain.batch_rate))[::-1]


@lru_cache(maxsize=8)
def _lingering(servers: int, batch_rate: float, more: float, rate: float, return_rate: float) -> Floats:
    """Phase 0's probability up to level j over its uⱼ, for any j up to m. One array serves every size of group."""
    ratio = 1 / batch_rate
    ratios = [ratio]
    for jobs in range(1, servers):
        level = (1 + return_rate * ratio) / (jobs * rate)
        ratio = (ratio + level) / (more + batch_rate * level)
        ratios.append(ratio)
    return np.array(ratios)


def _away_steps(chain: VacationChain, tail: Tail) -> tuple[Floats, Floats]:
    """`Tail.stay` and `Tail.ended` for the steps up from levels m, ..., c - 1, by recursion down from the tail."""
    lam, more, theta, last = chain.batch_rate, chain.more, chain.return_rate, 1 / chain.batch_size
    stay, ended, above = tail.stay, tail.ended, chain.away_capacity
    stays, ends = [stay], [ended]
    for speed in chain.away_speeds()[:0:-1].tolist():
        stay = (last + more * above * stay) / (speed + theta + lam * ended)
        ended = theta * stay + ended * (more + lam * stay)
        above = speed
        stays.append(stay)
        ends.append(ended)
    return np.array(stays[::-1]), np.array(ends[::-1])


def undisturbed_shares(chain: VacationChain) -> Floats:
    """The chance of at most 0, ..., c jobs if no server ever slowed down."""
    levels = _undisturbed(chain.servers, chain)
    beyond = -math.log(Tail(chain).full_decay)
    weights = np.cumsum(np.exp(np.append(levels, beyond) - max(levels.max(), beyond)))
    return np.asarray(weights[:-1] / weights[-1])
