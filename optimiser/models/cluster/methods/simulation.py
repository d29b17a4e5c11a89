"""The `simulation` method: sets the cluster's event loop up for the shared driver."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from optimiser.errors import LimitError
from optimiser.models.cluster import events, run_length
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.metrics import DELAYS, class_of, measure_of, prefix
from optimiser.models.cluster.methods import analytic, queue
from optimiser.models.cluster.replication import Replication
from optimiser.models.estimation.driver import Simulator, simulate
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.metrics import Metric

_OF_JOBS = {
    "mean_response": (events.JOBS, events.ADMITTED),
    "mean_wait": (events.QUEUE, events.ADMITTED),
    "wait_probability": (events.DELAYED, events.ADMITTED),
    "drop_probability": (events.DROPPED, events.OFFERED),
    "abandon_probability": (events.ABANDONED, events.OFFERED),
    "asa": (events.FIRST_WAITS, events.STARTS),
}
_OVER_TIME = {"mean_jobs": events.JOBS, "mean_queue": events.QUEUE, "throughput": events.FINISHED}


def simulation(model: ClusterDescription, request: Request) -> Evaluation:
    for name, most in run_length.LIMITS.items():
        if (count := getattr(model, name) or 0) > most:
            raise LimitError(f"is {count:,}, past the simulator's limit of {most:,}.", name)
    known = model.known(request.metrics)
    if not model.has_load and known.keys() >= {"availability", *(metric.name for metric in request.metrics)}:
        return Evaluation("exact", "exact", analytic.fleet_values(model, request), error=0.0)
    if model.has_load:
        queue.require_times(model)
    sums = _Sums(model, request.metrics)
    ratios = {name: each for name, each in sums.ratios().items() if name not in known}
    groups = ["", *(each.name for each in model.jobs if each.name)]
    simulator = Simulator(
        start=partial(Replication, model, counts_wanted=sums.counts, times_wanted=sums.times),
        sums=sums.block(len(groups)),
        ratios={name: each[:2] for name, each in ratios.items()},
        delays={
            prefix(group) + delay: model.service.mean if model.has_load else 1.0 for group in groups for delay in DELAYS
        },
        event_rate=run_length.event_rate(model),
        relaxation_time=run_length.relaxation_time(model),
        failure_rate=run_length.failure_rate(model),
        failures=events.FAILURES,
        headline=("mean_jobs", "mean_response") if model.has_load else ("availability",),
    )
    found = simulate(simulator, request)
    scales = {name: each[2] for name, each in ratios.items()}
    metrics = {name: value * scales.get(name, 1.0) for name, value in found.metrics.items()}
    intervals = {
        name: (low * scales.get(name, 1.0), high * scales.get(name, 1.0))
        for name, (low, high) in found.intervals.items()
    }
    if "mean_down" in metrics:
        metrics["mean_down"] = model.servers - metrics["mean_down"]
        intervals["mean_down"] = model.servers - intervals["mean_down"][1], model.servers - intervals["mean_down"][0]
    return replace(found, metrics=metrics, intervals=intervals)


class _Sums:
    """Where the event loop keeps each total."""

    def __init__(self, model: ClusterDescription, metrics: Sequence[Metric]) -> None:
        self.model, self.metrics = model, metrics
        self.counts, self.times = (
            sorted({each.argument for each in metrics if measure_of(each) == name})
            for name in ("up_at_least", "abandon_within")
        )

    def block(self, group: int) -> int:
        """Where the totals start for all jobs (0), or for a class (from 1)."""
        return events.FLEET_SUMS + len(self.counts) + group * (events.JOB_SUMS + len(self.times))

    def ratios(self) -> dict[str, tuple[int, int, float]]:
        """Each metric as one total over another, times a factor. `mean_down` is given as the number up."""
        model, whole = self.model, self.block(0)
        found = {
            "availability": (events.UP, events.FLEET_TIME, 1 / model.servers),
            "mean_down": (events.UP, events.FLEET_TIME, 1.0),
            "crew_utilisation": (events.CREWS_AT_WORK, events.CALM, 1 / (model.repair_crews or model.servers)),
        }
        groups = {name: place for place, name in enumerate(["", *(each.name for each in model.jobs if each.name)])}
        if model.has_load:
            found |= {
                "utilisation": (whole + events.OFFERED, events.UP, model.server_time),
                "occupancy": (events.BUSY, events.UP, 1 / model.slots),
                "overload_probability": (events.OVERLOADED, events.FLEET_TIME, 1.0),
                "overload_interval": (events.FLEET_TIME, events.OVERLOADS, 1.0),
                "overload_length": (events.OVERLOADED, events.OVERLOADS, 1.0),
            }
            for group, place in groups.items():
                first = self.block(place)
                found |= {
                    prefix(group) + name: (first + top, first + bottom, 1.0) for name, (top, bottom) in _OF_JOBS.items()
                }
                found |= {prefix(group) + name: (first + top, events.TIME, 1.0) for name, top in _OVER_TIME.items()}
        shown = {name for name, metric in model.plain_metrics().items() if not metric.on_request}
        if model.has_load and (model.sheds_load or model.users or model.stretches):
            shown.add("occupancy")
        for metric in self.metrics:
            shown.add(metric.name)
            if measure_of(metric) == "up_at_least":
                found[metric.name] = events.FLEET_SUMS + self.counts.index(metric.argument), events.FLEET_TIME, 1.0
            elif measure_of(metric) == "abandon_within":
                first = self.block(groups[class_of(metric)])
                found[metric.name] = (
                    first + events.JOB_SUMS + self.times.index(metric.argument),
                    first + events.OFFERED,
                    1.0,
                )
        return {name: each for name, each in found.items() if name in shown}
