"""Solving a queue in ever larger bases, until what is measured of it stops moving."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Generic, NamedTuple, Protocol, TypeVar

from optimiser.errors import LimitError
from optimiser.markov.qbd.solver import Step
from optimiser.markov.qbd.steady_state import SteadyState

_TOLERANCES = ((6e9, 1e-6), (1e9, 3e-8), (0.0, 1e-9))
"""The error to accept once a solve has taken this much work, since the next would take several times more."""
_TAIL_TOLERANCE = 3e-7
_STILL_USEFUL = 1e-2
_DEAR = 3e7  # work past which a candidate that plainly fails is not worth refining
_PLAINLY = 10  # times the estimated error

RuledOut = Callable[[Mapping[str, tuple[float, float]]], bool]
"""Whether values within these intervals are of no use, so that more digits would be wasted."""


class Measures(Protocol):
    """What is wanted of a steady state."""

    state: SteadyState

    @property
    def means(self) -> dict[str, float]:
        """The values that cost nothing more."""

    @property
    def watched(self) -> Sequence[str]:
        """The means whose movement shows the error of all of them."""

    def tails(self, guesses: Mapping[str, float]) -> dict[str, float]:
        """The values that cost a solve of their own, once. `guesses` are those of a smaller basis."""

    def floor(self, name: str) -> float:
        """A value below this is too small to matter to many digits."""


_M = TypeVar("_M", bound=Measures)


class Refined(NamedTuple, Generic[_M]):
    measures: _M
    values: dict[str, float]
    error: float
    """Estimated, and relative."""


def refine(
    steps: Iterable[Step],
    measure: Callable[[SteadyState], _M],
    tolerance: float = 0.0,
    ruled_out: RuledOut | None = None,
) -> Refined[_M]:
    """The first of `steps` whose error is within `tolerance`, or is as small as its cost warrants.

    The last one that is affordable may be less accurate than that. If it is too far out to use, this raises.
    """
    recent: list[_M] = []
    error, complete = math.inf, False
    for state, complete, work in steps:
        recent = [*recent[-2:], measure(state)]
        if complete or len(recent) > 1:
            error = 0.0 if complete else _mean_step(*recent[-2:]) * _remaining(recent)
        wanted = max(tolerance, next(enough for least, enough in _TOLERANCES if work >= least))
        if complete or (error <= wanted and _tail_error(recent) <= max(wanted, _TAIL_TOLERANCE)):
            break
        if ruled_out and work >= _DEAR and error <= _STILL_USEFUL and _is_ruled_out(recent, error, ruled_out):
            break
    latest = recent[-1]
    worst = error if complete or error > _STILL_USEFUL else max(error, _tail_error(recent))
    if not worst <= _STILL_USEFUL:
        raise LimitError(
            "The exact solution did not converge within its size limit: the up and repair times have too many "
            "or too unlike phases for this many servers."
        )
    residual = latest.state.checked(error / _remaining(recent)).residual
    tails = latest.tails({})
    return Refined(latest, latest.means | tails, max(worst, residual, 1e-8 if tails else 1e-13))


def _distance(later: Mapping[str, float], earlier: Mapping[str, float], floor: Callable[[str], float]) -> float:
    """The largest relative difference."""
    gaps = (abs(new - earlier[name]) / max(new, floor(name)) for name, new in later.items() if new != earlier[name])
    return max((math.inf if math.isnan(gap) else gap for gap in gaps), default=0.0)


def _remaining(recent: Sequence[Measures]) -> float:
    """The share of the last step in the means that is still to come: thrice what a geometric series would leave."""
    steps = [_mean_step(*pair) for pair in pairwise(recent[-3:])]
    return min(1.0, max(0.01, 3 * steps[1] / steps[0])) if len(steps) > 1 and steps[0] else 1.0


def _mean_step(earlier: Measures, later: Measures) -> float:
    return _distance({name: later.means[name] for name in later.watched}, earlier.means, later.floor)


def _tail_error(recent: Sequence[Measures]) -> float:
    earlier, later = recent[-2:]
    before = earlier.tails({})
    return _distance(later.tails(before), before, later.floor) * math.sqrt(_remaining(recent))


def _is_ruled_out(recent: Sequence[Measures], error: float, ruled_out: RuledOut) -> bool:
    if not (error := max(error, _tail_error(recent))) <= _STILL_USEFUL:
        return False
    latest = recent[-1]
    values = {name: value for name, value in (latest.means | latest.tails({})).items() if value < math.inf}
    # A small value is known only to a share of its floor.
    slack = {name: _PLAINLY * error * max(value, latest.floor(name)) for name, value in values.items()}
    return ruled_out({name: (value - slack[name], value + slack[name]) for name, value in values.items()})
