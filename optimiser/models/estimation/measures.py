"""From the simulator's totals to metrics. Every run is read here, so a metric has one meaning wherever it is given."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from optimiser.arrays import Floats
from optimiser.models.metrics import Metric
from optimiser.simulation.layout import Layout
from optimiser.simulation.records import ALL_CLASSES, Ledger, Watch, present, queued
from optimiser.simulation.tables import Records

Ratios = dict[str, tuple[Floats, Floats]]
"""For each metric, a total and what it is a mean over. Both have an entry for each row of totals."""


class Measures:
    """The metrics that are read from a layout's runs: the plain ones that are `shown`, and all that are `asked` for.

    A class's metrics go by its entry in `prefixes`. A kind adds metrics of its parts with a function `of_parts`.
    """

    def __init__(
        self,
        layout: Layout,
        asked: Sequence[Metric],
        shown: Mapping[str, Metric],
        prefixes: Sequence[str] = (),
        of_parts: Callable[[Records], Ratios] | None = None,
        lengths: int = 0,
    ) -> None:
        self.layout, self.asked, self.of_parts = layout, asked, of_parts
        self.metrics = {**shown, **{metric.name: metric for metric in asked}}
        self.classes = {"": ALL_CLASSES} | {prefix: place for place, prefix in enumerate(prefixes)}
        typical = sum(station.groups[0].service_times[0].mean for station in layout.stations)
        self.limits = {
            metric.name: self._watch(metric, metric.argument)
            for metric in asked
            if metric.form == "within" or "abandon_within" in metric.name
        }
        self.percentiles = {
            metric.delay: self._watch(metric, typical) for metric in asked if metric.form == "percentile"
        }
        """The delays whose whole distribution is needed."""
        watches = list(self.limits.values()), list(self.percentiles.values())
        self.ledger = Ledger(len(layout.classes), len(layout.groups), *watches, lengths)

    def _watch(self, metric: Metric, time: float) -> Watch:
        job_class = self.classes[max(filter(metric.name.startswith, self.classes), key=len)]
        if not metric.delay:
            return Watch(job_class, "giving up", time)
        return Watch(job_class, "wait" if metric.delay.endswith("wait") else "response", time)

    def ratios(self, rows: Floats) -> Ratios:
        totals = self.ledger.named(rows)
        time, gauges = totals["time"], totals["groups"]
        found: Ratios = {}
        for prefix, place in self.classes.items():
            found |= {prefix + name: pair for name, pair in _of_jobs(_of_class(totals, place), time).items()}
        for column, (name, watch) in enumerate(self.limits.items()):
            found[name] = totals["within"][..., column], _of_class(totals, watch.job_class)["offered"]
        station = self.layout.stations[0]
        slots = station.slots * gauges["working"].sum(axis=-1)
        found |= {
            "mean_jobs": (present(gauges).sum(axis=-1), time),
            "mean_queue": (queued(gauges).sum(axis=-1), time),
            "occupancy": (gauges["busy"].sum(axis=-1), slots),
            "utilisation": (totals["jobs"]["work"].sum(axis=-1) * station.full_stretch, slots),
        }
        found |= self.of_parts(totals) if self.of_parts else {}
        return {name: pair for name, pair in found.items() if name in self.metrics}


def _of_class(totals: Records, place: int) -> dict[str, Floats]:
    jobs = totals["jobs"] if place == ALL_CLASSES else totals["jobs"][..., place : place + 1]
    return {name: jobs[name].sum(axis=-1) for name in jobs.dtype.names}


def _of_jobs(jobs: Mapping[str, Floats], time: Floats) -> Ratios:
    admitted = jobs["offered"] - jobs["dropped"]
    return {
        "mean_jobs": (jobs["stayed"], time),
        "mean_queue": (jobs["waited"], time),
        "mean_response": (jobs["stayed"], admitted),
        "mean_wait": (jobs["waited"], admitted),
        "wait_probability": (jobs["delayed"], admitted),
        "drop_probability": (jobs["dropped"], jobs["offered"]),
        "abandon_probability": (jobs["abandoned"], jobs["offered"]),
        "throughput": (admitted - jobs["abandoned"], time),
        "asa": (jobs["first_waits"], jobs["started"]),
    }


def percentile_of(delays: Floats, share: float) -> float:
    """The least of these delays that `share` of them do not exceed."""
    rank = min(len(delays), max(1, math.ceil(share * len(delays) - 1e-9))) - 1
    return float(np.partition(delays, rank)[rank])
