"""Reading metrics off a solved chain, and raising its degree until they stop moving."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise

from optimiser.errors import LimitError
from optimiser.markov.qbd.stationary import SteadyState
from optimiser.markov.qbd.waiting import WaitingTimes
from optimiser.models.cluster.chain import Chain
from optimiser.models.cluster.model import Cluster
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.evaluation import Request
from optimiser.models.metrics import Metric, means

_TOLERANCES = ((6e9, 1e-6), (1e9, 3e-8), (0.0, 1e-9))
"""The error to settle for once a solve has taken this much work, since the next would take several times more."""
_ROUGH = 1e-4  # enough when a stand-in for some duration costs far more than that
_TAILS_SETTLED = 3e-7
_STILL_USEFUL = 1e-2
_DEAR = 5e8  # work past which a candidate that plainly fails is not worth refining
_PLAINLY = 10  # times the estimated error
_WATCHED = ("mean_jobs", "mean_queue", "wait_probability", "drop_probability")


@dataclass
class Solution:
    queue: SteadyState
    tails: dict[str, float] | None = None

    @cached_property
    def values(self) -> dict[str, float]:
        queue, rates = self.queue, self.queue.rates
        values = means(queue.mean_jobs, queue.mean_queue, queue.admitted)
        values["wait_probability"] = min(1.0, queue.delayed / queue.admitted)
        if queue.decay is None:
            values["drop_probability"] = queue.refused / rates.arrival
            values["abandon_probability"] = rates.abandon * queue.mean_queue / rates.arrival
            values["throughput"] = rates.service * queue.mean_busy
        return values

    @cached_property
    def delays(self) -> dict[str, Delay]:
        passage = WaitingTimes(self.queue)
        queue, rates = self.queue, self.queue.rates
        drain = rates.service * max(1.0, float(queue.modes.working.max()))
        wait = max(1 / drain, queue.mean_queue / queue.delayed if queue.delayed > 1e-12 else 0.0)
        return {
            "wait": Delay(partial(passage.late, whole_response=False), wait, passage.lost),
            "response": Delay(
                partial(passage.late, whole_response=True), 3 * self.values["mean_response"], passage.lost
            ),
        }

    def find_tails(self, metrics: Sequence[Metric], guesses: Mapping[str, float]) -> dict[str, float]:
        if self.tails is None:
            self.tails = {}
            for metric in metrics:
                delay, guess = self.delays[metric.delay], guesses.get(metric.name, 0.0)
                near = replace(delay, scale=1.01 * guess) if 0 < guess < math.inf else delay
                self.tails |= delay_metrics([metric], {metric.delay: near})
        return self.tails


def _floor(name: str, tails: Sequence[Metric], solution: Solution) -> float:
    """A value below this is too small to matter to so many digits."""
    rates, form = solution.queue.rates, next((metric.form for metric in tails if metric.name == name), "plain")
    return {"percentile": 1e-2 / rates.service, "within": 1e-2}.get(
        form, 1e-4 / (rates.arrival if name == "mean_wait" else 1)
    )


def _distance(one: Mapping[str, float], other: Mapping[str, float], floors: Mapping[str, float]) -> float:
    """The largest relative difference."""
    gaps = (abs(one[name] - other[name]) / max(one[name], floors[name]) for name in floors if one[name] != other[name])
    return max((math.inf if math.isnan(gap) else gap for gap in gaps), default=0.0)


def _remaining(solutions: Sequence[Solution]) -> float:
    """The share of the last step in the means that is still to come: thrice what a geometric series would leave."""
    steps = [_mean_step(*pair) for pair in pairwise(solutions[-3:])]
    return min(1.0, max(0.01, 3 * steps[1] / steps[0])) if len(steps) > 1 and steps[0] else 1.0


def _mean_step(earlier: Solution, later: Solution) -> float:
    return _distance(
        later.values, earlier.values, {name: _floor(name, (), later) for name in _WATCHED if name in later.values}
    )


def _tail_step(earlier: Solution, later: Solution, metrics: Sequence[Metric]) -> float:
    before = earlier.find_tails(metrics, {})
    floors = {metric.name: _floor(metric.name, metrics, later) for metric in metrics}
    return _distance(later.find_tails(metrics, before), before, floors)


def enough(model: Cluster, request: Request) -> float:
    """A numerical error that is not worth reducing."""
    return max(request.tolerance, _ROUGH * bool(model.approximated))


def settle(chain: Chain, request: Request) -> tuple[Solution, dict[str, float], float]:
    """The last solution, its metrics and their estimated relative error."""
    tails = [metric for metric in request.metrics if metric.delay]
    solutions: list[Solution] = []
    error, complete = math.inf, False
    for queue, complete, work in chain.solutions():
        solutions = [*solutions[-2:], Solution(queue)]
        if complete or len(solutions) > 1:
            error = 0.0 if complete else _mean_step(*solutions[-2:]) * _remaining(solutions)
        wanted = max(enough(chain.model, request), next(tolerance for least, tolerance in _TOLERANCES if work >= least))
        if complete or (error <= wanted and _tail_error(solutions, tails) <= max(wanted, _TAILS_SETTLED)):
            break
        if work >= _DEAR and error <= _STILL_USEFUL and _is_ruled_out(solutions, tails, error, request):
            break
    latest = solutions[-1]
    worst = error if complete or error > _STILL_USEFUL else max(error, _tail_error(solutions, tails))
    if not worst <= _STILL_USEFUL:
        raise LimitError(
            "The exact solution did not settle within its size limit: the up and repair times have too many "
            "or too unlike phases for this many servers. Use the simulation method, or fewer phases."
        )
    residual = latest.queue.checked(error / _remaining(solutions)).residual
    values = latest.values | latest.find_tails(tails, solutions[-2:][0].tails or {})
    return latest, values, max(worst, residual, 1e-8 if tails else 1e-13)


def _is_ruled_out(solutions: Sequence[Solution], tails: Sequence[Metric], error: float, request: Request) -> bool:
    if request.hopeless is None or not (error := max(error, _tail_error(solutions, tails))) <= _STILL_USEFUL:
        return False
    values = solutions[-1].values | solutions[-1].find_tails(tails, {})
    # A small value is known only to a share of its floor.
    slack = {name: _PLAINLY * error * max(value, _floor(name, tails, solutions[-1])) for name, value in values.items()}
    return request.hopeless(
        {name: (value - slack[name], value + slack[name]) for name, value in values.items() if value < math.inf}
    )


def _tail_error(solutions: Sequence[Solution], metrics: Sequence[Metric]) -> float:
    return _tail_step(solutions[-2], solutions[-1], metrics) * math.sqrt(_remaining(solutions))
