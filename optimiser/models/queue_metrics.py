"""The common metrics of a solved queue, for any kind that is one queue in an environment."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial

from optimiser.markov.qbd.refinement import Refined, refine
from optimiser.markov.qbd.solver import Expansion, Solver
from optimiser.markov.qbd.steady_state import SteadyState
from optimiser.markov.qbd.waiting import WaitingTimes
from optimiser.models.delays import Delay
from optimiser.models.evaluation import Request
from optimiser.models.metrics import Metric, means
from optimiser.units import Dimension

_WATCHED = ("mean_jobs", "mean_queue", "wait_probability", "drop_probability")


class QueueMetrics:
    """The means of `state`, and the percentiles and service levels among `metrics`."""

    def __init__(self, state: SteadyState, metrics: Sequence[Metric] = ()) -> None:
        self.state = state
        self._wanted = {metric.name: metric for metric in metrics if _follows_a_job(metric)}
        self._tails: dict[str, float] | None = None

    @cached_property
    def means(self) -> dict[str, float]:
        state, rates = self.state, self.state.rates
        values = means(state.mean_jobs, state.mean_queue, state.admitted)
        values["wait_probability"] = min(1.0, state.delayed / state.admitted)
        if rates.abandon or rates.last_level:
            values["drop_probability"] = state.refused / state.offered
            values["abandon_probability"] = rates.abandon * state.mean_queue / state.offered
            values["throughput"] = state.throughput
        if rates.stretches or rates.abandon or rates.last_level:
            values["occupancy"] = state.mean_busy / state.environment.mean(state.slots)
        if rates.users:
            values["utilisation"] = state.offered / (rates.saturated.service * state.environment.mean(state.slots))
        return values

    @property
    def watched(self) -> list[str]:
        return [name for name in _WATCHED if name in self.means]

    @cached_property
    def times(self) -> WaitingTimes:
        return WaitingTimes(self.state)

    @cached_property
    def delays(self) -> dict[str, Delay]:
        state, times = self.state, self.times
        fastest = state.rates.saturated.service * max(1.0, float(state.slots.max()))
        wait = max(1 / fastest, state.mean_queue / state.delayed if state.delayed > 1e-12 else 0.0)
        return {
            "wait": Delay(partial(times.late, whole_response=False), wait, times.lost),
            "response": Delay(partial(times.late, whole_response=True), 3 * self.means["mean_response"], times.lost),
        }

    def tails(self, guesses: Mapping[str, float]) -> dict[str, float]:
        if self._tails is None:
            self._tails = {name: self._tail(metric, guesses.get(name, 0.0)) for name, metric in self._wanted.items()}
        return self._tails

    def _tail(self, metric: Metric, guess: float) -> float:
        if not metric.delay:
            return self.times.mean_first_wait() if metric.name == "asa" else self.times.abandoned(metric.argument)
        delay = self.delays[metric.delay]
        near = replace(delay, scale=1.01 * guess) if 0 < guess < math.inf else delay
        return near.value(metric)

    def floor(self, name: str) -> float:
        if name in self._wanted:
            return 1e-2 / self.state.rates.service if self._wanted[name].dimension is Dimension.TIME else 1e-2
        return 1e-4 / self.state.offered if name == "mean_wait" else 1e-4


def _follows_a_job(metric: Metric) -> bool:
    return bool(metric.delay) or metric.name == "asa" or metric.name.startswith("abandon_within")


def solve_queue(solver: Solver, expansions: Iterable[Expansion], request: Request) -> Refined[QueueMetrics]:
    """The metrics that `request` asks for, as precisely as it asks for them."""
    measure = partial(QueueMetrics, metrics=request.metrics)
    return refine(solver.steps(expansions), measure, request.tolerance, request.hopeless)
