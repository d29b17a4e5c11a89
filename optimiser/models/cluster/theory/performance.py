"""What becomes of a cluster's jobs in one state, in a form that lets states and classes be added up."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from optimiser.durations import Duration
from optimiser.models.cluster.fields.description import Jobs
from optimiser.models.cluster.fields.metrics import class_of, measure_of, of_the_whole, prefix
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.metrics import Metric, means

_EDGES = (1 - np.cos(np.linspace(0, math.pi, 401))) / 2
_GROWTH = 1.5


@dataclass(frozen=True, kw_only=True)
class Performance:
    """What becomes of the jobs. The flows are rates, so that states add up by their shares of the time."""

    offered: float
    jobs: float
    queue: float
    dropped: float
    abandoned: float
    delayed: float
    wait: Delay
    response: Delay
    first_waits: Callable[[], tuple[float, float]]
    """The rate of jobs that start, and that times their mean wait."""
    abandoned_by: Callable[[float], float]
    """The rate of jobs that leave within a time, without having started."""
    classes: Mapping[str, "Performance"] = field(default_factory=dict)

    def values(self, metrics: Sequence[Metric]) -> dict[str, float]:
        """The means, and those of `metrics` that follow a job."""
        admitted = max(self.offered - self.dropped, 1e-300)
        found = means(self.jobs, self.queue, admitted) | {
            "wait_probability": min(1.0, self.delayed / admitted),
            "drop_probability": self.dropped / self.offered,
            "abandon_probability": self.abandoned / self.offered,
            "throughput": admitted - self.abandoned,
        }
        own = [metric for metric in metrics if not class_of(metric)]
        found |= delay_metrics(own, {"wait": self.wait, "response": self.response})
        for metric in own:
            if metric.name == "asa":
                starts, waited = self.first_waits()
                found["asa"] = waited / starts if starts else 0.0
            elif measure_of(metric) == "abandon_within":
                found[metric.name] = self.abandoned_by(metric.argument) / self.offered
        for name, part in self.classes.items():
            asked = [of_the_whole(metric) for metric in metrics if class_of(metric) == name]
            found |= {prefix(name) + key: value for key, value in part.values(asked).items()}
        return found

    def shared_among(self, jobs: Sequence[Jobs]) -> "Performance":
        """With classes that all fare alike."""
        total = sum(each.share for each in jobs)
        return replace(self, classes={each.name: mix([(each.share / total, self)]) for each in jobs if each.name})


def mix(parts: Sequence[tuple[float, Performance]]) -> Performance:
    """Each state for its share of the time."""

    def total(read: Callable[[Performance], float]) -> float:
        return float(sum(share * read(part) for share, part in parts))

    def delay(read: Callable[[Performance], Delay]) -> Delay:
        return Delay.mixture([(share * part.offered / offered, read(part)) for share, part in parts])

    offered = total(lambda part: part.offered)
    return Performance(
        offered=offered,
        jobs=total(lambda part: part.jobs),
        queue=total(lambda part: part.queue),
        dropped=total(lambda part: part.dropped),
        abandoned=total(lambda part: part.abandoned),
        delayed=total(lambda part: part.delayed),
        wait=delay(lambda part: part.wait),
        response=delay(lambda part: part.response),
        first_waits=lambda: (total(lambda part: part.first_waits()[0]), total(lambda part: part.first_waits()[1])),
        abandoned_by=lambda time: total(lambda part: part.abandoned_by(time)),
        classes={name: mix([(share, part.classes[name]) for share, part in parts]) for name in parts[0][1].classes},
    )


def plus_service(wait: Delay, service: Duration) -> Delay:
    """A wait and then an independent service time."""

    @cache
    def log_late(time: float) -> float:
        return math.log(max(wait.late(time) - wait.lost, 1e-300))

    def late(time: float) -> float:
        if time <= 0 or not service.scv:
            return 1.0 if time < service.mean else wait.late(time - service.mean)
        # The wait's tail is needed only as far back as a service can reach, and between fixed points it is smooth.
        reach = min(time, service.mean * (1 + 30 * math.sqrt(service.scv)))
        steps = wait.scale * _GROWTH ** np.arange(-8, max(-7, math.ceil(math.log(time / wait.scale, _GROWTH))))
        known = [time - reach, *steps[(steps > time - reach) & (steps < time)].tolist(), time]
        edges = np.append(reach * _EDGES, time)
        waits = np.exp(np.interp(time - (edges[1:] + edges[:-1]) / 2, known, [log_late(each) for each in known]))
        longer = service.survival(edges)
        return wait.lost + float((1 - wait.lost) * longer[-1] - np.diff(longer) @ waits)

    return Delay(late, wait.scale + service.mean, wait.lost)
