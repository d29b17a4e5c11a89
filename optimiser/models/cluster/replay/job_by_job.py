"""Replay by following every job."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.replay import playback
from optimiser.models.cluster.replay.history import History
from optimiser.models.cluster.replay.playback import ABANDONED, DROPPED, FINISHED, Fates, Jobs
from optimiser.models.cluster.replay.timeline import Timeline, area
from optimiser.models.metrics import Metric
from optimiser.objectives.criteria import Criteria, Requirement
from optimiser.units import round_length

MOST_PERIODS = 5000
_USUAL_PERIODS = 400
_JOBS_PER_PERIOD = 500


class JobByJob:
    """The same jobs, with the same work and patience, meet every pool."""

    def __init__(self, model: Cluster, history: History, criteria: Criteria, seed: int, period: float | None) -> None:
        self.model, self.history, self.criteria = model, history, criteria
        self.jobs = _jobs(model, history, np.random.default_rng([seed, 2]))
        length, enough = history.length, _JOBS_PER_PERIOD * history.length / max(len(self.jobs.arrival), 1)
        self.period = min(length, period or round_length(max(length / _USUAL_PERIODS, min(enough, length / 20))))
        self.edges = np.append(self.period * np.arange(min(MOST_PERIODS, int(length / self.period + 0.5))), length)
        self.bounds = [*np.searchsorted(self.jobs.arrival, self.edges[:-1]).tolist(), len(self.jobs.arrival)]

    def metrics(self, servers: int, wanted: Iterable[Metric]) -> dict[str, float]:
        model, fates, capacity = self._play(servers)
        return model.closed_forms() | self._measure(
            fates, slice(None), self.history.length, sum(capacity), servers, wanted
        )

    def judge(self, servers: int, target: Sequence[Requirement]) -> Timeline:
        model, fates, capacity = self._play(servers)
        known = self.criteria.values(model, model.closed_forms())

        def meets(jobs: slice, length: float, working: float) -> bool:
            values = known | self._measure(fates, jobs, length, working, servers, self.criteria.metrics.values())
            return all(requirement.check(values, None).met for requirement in target)

        lengths = np.diff(self.edges)
        periods = zip(self.bounds, self.bounds[1:], lengths.tolist(), capacity, strict=False)
        missed = [last > first and not meets(slice(first, last), length, up) for first, last, length, up in periods]
        met = meets(slice(None), self.history.length, sum(capacity))
        ample = not fates.waited.any() and not fates.fate.any()
        return Timeline(met, self.edges[:-1], lengths, np.array(missed), ample)

    def _play(self, servers: int) -> tuple[Cluster, Fates, list[float]]:
        """The pool, what becomes of each job, and the working server time in each period."""
        moments, working = self.history.working(servers)
        moments, working = np.append(moments, self.history.length), np.append(working, servers)
        fates = playback.play(self.jobs, moments, working, servers, self.model.waiting_room)
        capacity = np.diff(area(moments, working.astype(float), self.edges)).tolist()
        return self.model.with_changes({"servers": servers}), fates, capacity

    def _measure(
        self, fates: Fates, jobs: slice, length: float, capacity: float, servers: int, wanted: Iterable[Metric]
    ) -> dict[str, float]:
        first_wait, waited, stayed, fate = (each[jobs] for each in fates)
        outcomes, offered = np.bincount(fate, minlength=3).tolist(), max(len(fate), 1)
        admitted, present, queued = max(offered - outcomes[DROPPED], 1), float(stayed.sum()), float(waited.sum())
        values = {
            "mean_jobs": present / length,
            "mean_queue": queued / length,
            "mean_response": present / admitted,
            "mean_wait": queued / admitted,
            "wait_probability": int(np.count_nonzero(first_wait)) / admitted,
            "drop_probability": outcomes[DROPPED] / offered,
            "abandon_probability": outcomes[ABANDONED] / offered,
            "utilisation": float(self.jobs.work[jobs].sum()) / capacity if capacity > 0 else math.inf,
            "availability": capacity / length / servers,
            "throughput": outcomes[FINISHED] / length,
        }
        for metric in wanted:
            if metric.delay:
                delays = np.where(fate == FINISHED, first_wait if metric.delay == "wait" else stayed, math.inf)
                if metric.form == "within":  # with a margin for the rounding of a long-running clock
                    values[metric.name] = float(np.mean(delays <= metric.argument * (1 + 1e-6)))
                else:
                    rank = max(0, math.ceil(metric.argument * len(delays) - 1e-9) - 1)
                    values[metric.name] = float(np.partition(delays, rank)[rank])
        return values


def _jobs(model: Cluster, history: History, rng: np.random.Generator) -> Jobs:
    demand, recorded = history.demand, None
    if demand.times is None:
        moments, rates = demand.steps(history.length)
        lengths = np.diff(moments, append=history.length)
        batches = np.floor(rates * lengths / model.batch_size + rng.random(len(rates))).astype(np.int64)
        batches[rates.argmax()] = max(batches[rates.argmax()], 1)
        arrival = np.sort(np.repeat(moments, batches) + np.repeat(lengths, batches) * rng.random(batches.sum()))
        arrival = np.repeat(arrival, rng.geometric(1 / model.batch_size, len(arrival)))
    else:
        repeats = math.ceil(history.length / demand.cycle - 1e-9)
        arrival = (demand.cycle * np.arange(repeats)[:, None] + demand.times).ravel()
        arrival = arrival[: max(1, int(np.searchsorted(arrival, history.length)))]
        recorded = None if demand.work is None else np.resize(demand.work, len(arrival))
    work = playback.sample(model.service_time, len(arrival), rng)
    work = work if recorded is None else np.where(np.isnan(recorded), work, recorded)
    return Jobs(arrival, work, playback.sample(model.patience, len(arrival), rng))
