"""The forward equations of a birth-and-death chain, by uniformisation (Jensen's method).

With every state left at the one rate Λ, p(t) = Σ P(N = k) v(k) and ∫ p = Σ P(N > k) v(k) / Λ, where N is Poisson with
mean Λt and v(k) is the distribution after k steps. Every term is positive, so nothing cancels.
"""

import math

import numpy as np

from optimiser.arrays import Floats
from optimiser.simulation.compilation import compiled

_NEGLIGIBLE = 1e-18
_SETTLED = 1e-11
_ROUNDING = 1e-15
_STEPS_BETWEEN_CHECKS = 32
STAY, FROM_BELOW, FROM_ABOVE = range(3)


class BirthDeath:
    """From state n it moves up at `births[n]`, down at `deaths[n]` and out altogether at `losses[n]`.

    A birth in the last state is lost too, so the mass that goes missing measures the truncation.
    """

    def __init__(self, births: Floats, deaths: Floats, losses: Floats | float = 0.0) -> None:
        leaving = births + deaths + losses
        self.size = len(births)
        self.rate = 1.02 * float(leaving.max()) or 1e-300  # the margin keeps the steps from alternating for ever
        self._moves = np.zeros((3, self.size + 2))
        self._moves[STAY, 1:-1] = 1 - leaving / self.rate
        self._moves[FROM_BELOW, 2:-1] = births[:-1] / self.rate
        self._moves[FROM_ABOVE, 1:-2] = deaths[1:] / self.rate

    def advance(self, chances: Floats, time: float) -> tuple[Floats, Floats]:
        """The distribution after `time`, and its integral over that time. `chances` may be shorter than the chain."""
        work = np.zeros((4, self.size + 2))
        work[0, 1 : len(chances) + 1] = chances
        _uniformise(self._moves, self.rate, time, work[0], work[1], work[2], work[3])
        return work[2, 1:-1], work[3, 1:-1]


@compiled
def _add(total: Floats, weight: float, chances: Floats) -> None:
    for state in range(len(total)):
        total[state] += weight * chances[state]


@compiled
def _step(moves: Floats, now: Floats, then: Floats, low: int, high: int) -> None:
    """Slices that start at 0 let the compiler use vector instructions."""
    stay, up, down = moves[STAY, low:high], moves[FROM_BELOW, low:high], moves[FROM_ABOVE, low:high]
    below, here, above, out = now[low - 1 : high - 1], now[low:high], now[low + 1 : high + 1], then[low:high]
    for state in range(len(out)):
        out[state] = stay[state] * here[state] + up[state] * below[state] + down[state] * above[state]


@compiled
def _uniformise(moves: Floats, rate: float, time: float, now: Floats, then: Floats, end: Floats, area: Floats) -> None:
    """The vectors have an empty state at each end. Only the states from `low` up to `high` hold any mass."""
    mean = rate * time
    first, last = max(0, int(mean - 8 * math.sqrt(mean))), int(mean + 7.5 * math.sqrt(mean) + 10)
    weight, total = 1.0, 0.0
    for step in range(first, last + 1):
        total += weight
        weight *= mean / (step + 1)
    weight, later, time_left = 1 / total, 1.0, time
    low, high = 1, len(now) - 1
    for step in range(last):
        while high - low > 1 and now[high - 1] < _NEGLIGIBLE:
            high -= 1
            now[high] = then[high] = 0.0
        while high - low > 1 and now[low] < _NEGLIGIBLE:
            now[low] = then[low] = 0.0
            low += 1
        if step >= first:
            _add(end[low:high], weight, now[low:high])
            later = max(later - weight, 0.0)
            weight *= mean / (step + 1)
        stay = min(later / rate, time_left)
        _add(area[low:high], stay, now[low:high])
        time_left -= stay
        low, high = max(low - 1, 1), min(high + 1, len(now) - 1)
        _step(moves, now, then, low, high)
        now, then = then, now
        if step % _STEPS_BETWEEN_CHECKS == _STEPS_BETWEEN_CHECKS - 1:
            change = 0.0
            for state in range(low, high):
                change += abs(now[state] - then[state])
            # No later step changes the distribution by more than this one did.
            if change * (last - step) < _SETTLED or change < _ROUNDING:
                break
    _add(end[low:high], later, now[low:high])
    _add(area[low:high], time_left, now[low:high])
