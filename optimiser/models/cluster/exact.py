"""The `exact` and `spectral` methods. They differ only in how they solve the tail."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from optimiser.errors import LimitError, NumericalError, UnsupportedError
from optimiser.markov import tail
from optimiser.markov.arrays import Complexes, Floats
from optimiser.markov.levels import Queue
from optimiser.markov.passage import Passage
from optimiser.models.cluster import fleet
from optimiser.models.cluster.chain import Chain
from optimiser.models.cluster.model import Cluster
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.metrics import Metric, means

SETTLED = 1e-9
TAIL_SETTLED = 1e-7
STILL_EXACT = 1e-6
STILL_USEFUL = 1e-2
_MOST_TAIL_WORK = 2e9
_FULL_SPECTRUM = 150
_DISTRIBUTION_LEVELS = 10_000


@dataclass(frozen=True)
class Solution:
    queue: Queue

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
        passage = Passage(self.queue)
        steps = max(0, passage.last - passage.first)
        if steps * (passage.band.size * (passage.width + 1) + 5000) > _MOST_TAIL_WORK:
            raise LimitError(
                f"Exact percentiles would follow a job through {steps:,} places in the queue, which is past their "
                "limit for this model. Use the simulation method."
            )
        queue, rates = self.queue, self.queue.rates
        drain = rates.service * max(1.0, float(queue.modes.working.max()))
        wait = max(1 / drain, queue.mean_queue / queue.delayed if queue.delayed > 1e-12 else 0.0)
        return {
            "wait": Delay(partial(passage.late, whole_response=False), wait, passage.lost),
            "response": Delay(
                partial(passage.late, whole_response=True), 3 * self.values["mean_response"], passage.lost
            ),
        }

    def distance(self, other: "Solution") -> float:
        """The largest relative difference in the means. Values too small to matter count by their absolute one."""
        names = ("mean_jobs", "mean_queue", "wait_probability", "drop_probability")
        return max(
            abs(self.values[name] - other.values[name]) / max(self.values[name], 1e-4)
            for name in names
            if name in self.values
        )

    def tail_distance(self, other: "Solution", metrics: list[Metric], values: Mapping[str, float]) -> float:
        gaps = [0.0]
        for metric in metrics:
            percentile, value = metric.form == "percentile", values[metric.name]
            time, late = (value, 1 - metric.argument) if percentile else (metric.argument, 1 - value)
            if not percentile or 0 < time < np.inf:
                gaps.append(abs(other.delays[metric.delay].late(time) - late) / max(late, 1e-4))
        return max(gaps)


def settle(chain: Chain, metrics: tuple[Metric, ...] = ()) -> tuple[Solution, dict[str, float], float]:
    """Raise the degree until the metrics stop moving. Returns the last solution, the metrics and their error."""
    tails = [metric for metric in metrics if metric.delay]
    earlier: list[Solution] = []

    def conclude(complete: bool) -> tuple[dict[str, float], float, float]:
        latest = earlier[-1]
        found = delay_metrics(tails, latest.delays) if tails else {}
        if complete:
            return found, 0.0, 0.0
        return found, latest.distance(earlier[0]), latest.tail_distance(earlier[0], tails, found)

    concluded = None
    for queue, complete in chain.solutions():
        earlier, concluded = [*earlier[-1:], Solution(queue)], None
        if complete or (len(earlier) > 1 and earlier[1].distance(earlier[0]) <= SETTLED):
            concluded = conclude(complete)
            if concluded[2] <= TAIL_SETTLED:
                break
    if concluded is None and (len(earlier) < 2 or not earlier[1].distance(earlier[0]) <= STILL_USEFUL):
        raise LimitError(
            "The exact solution did not settle within its size limit: the up and repair times have too many "
            "or too unlike phases for this many servers. Use the simulation method, or fewer phases."
        )
    found, *errors = concluded or conclude(complete=False)
    latest = earlier[-1]
    return latest, latest.values | found, max(*errors, latest.queue.checked().residual, 1e-9 if tails else 1e-14)


def require_markov(model: Cluster, method: str) -> None:
    if model.default_method(()) == "simulation":
        cause = "service_time" if model.patience.never or model.patience.is_exponential else "patience"
        others = " together with waiting_room or patience" if cause == "service_time" else ""
        raise UnsupportedError(
            f"The {method} method has no route to a {cause} that is not exponential{others}. Use the simulation method."
        )


def failure_warnings(model: Cluster) -> tuple[str, ...]:
    return fleet.substitutions(uptime=model.uptime, repair_time=model.repair_time) if model.fails else ()


def exact(model: Cluster, request: Request) -> Evaluation:
    require_markov(model, "exact")
    if not model.service_time.is_exponential:
        return model.evaluator("two-moment")(model, request)
    return _evaluation("exact", model, *settle(Chain(model, tail.by_reduction), request.metrics)[1:])


def spectral(model: Cluster, request: Request) -> Evaluation:
    if model.sheds_load or not model.service_time.is_exponential:
        raise UnsupportedError(
            "Spectral expansion needs exponential service and a queue with no waiting_room or patience. "
            f"Use the {model.default_method(request.metrics)} method."
        )
    spectra: dict[int, Complexes] = {}

    def expand(up: Floats, down: Floats, generator: Floats) -> Floats:
        working = np.rint(np.diag(down) * model.service_time.mean).astype(int)
        balance = np.sqrt(model.fleet.down_chances[model.servers - working])
        defect, spectra[len(up)] = tail.by_expansion(up, down, generator, balance)
        return defect

    try:
        solution, values, error = settle(Chain(model, expand, small=_FULL_SPECTRUM), request.metrics)
    except NumericalError as failure:
        raise NumericalError(f"{failure} Use the exact method, which needs no eigenvectors.") from None
    details: dict[str, Any] = {}
    if request.details:
        roots = spectra.get(len(solution.queue.modes.working), np.array([1 - (1 - model.load) / model.batch_size]))
        details = {
            "eigenvalues": roots.real.tolist(),
            "eigenvalues_imaginary": np.where(np.abs(roots.imag) > 1e-9, roots.imag, 0.0).tolist(),
            "queue_length_distribution": solution.queue.distribution(_DISTRIBUTION_LEVELS).tolist(),
        }
    return replace(_evaluation("spectral", model, values, error), details=details)


def _evaluation(method: str, model: Cluster, values: dict[str, float], error: float) -> Evaluation:
    warnings = failure_warnings(model)
    if error > STILL_EXACT:
        warnings += (
            f"The solution reached its size limit with about {error:.1g} of relative error left, so it is labelled "
            "approximate. Fewer up or repair phases would make it exact.",
        )
    return Evaluation(method, "approximate" if warnings else "exact", values, error=error, warnings=warnings)
