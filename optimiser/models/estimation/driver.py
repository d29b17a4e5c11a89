"""Runs any model's event loop: replications, warm-up, stopping and the verdict on convergence.

All replications advance to the same simulated time, which grows by half in each round. The tallies of each round
are kept apart so that the first tenth of the run can be dropped as warm-up, however long the run turns out to be.
Nothing depends on the wall clock, so a seed fixes the result.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from optimiser.arrays import Floats
from optimiser.models.estimation import statistics
from optimiser.models.estimation.run_length import MIN_FAILURES, RELAXATION_TIMES, REPLICATIONS, trusted_length
from optimiser.models.estimation.statistics import Estimate
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.metrics import Metric
from optimiser.simulation import histogram

_MIN_EVENTS = 200_000
_GROWTH = 1.5
_WARM_UP = 0.1
_EPISODE = 2.0  # relaxation times, for which a rare bad episode makes every job late
_CHUNK = 1_000_000  # events between chances for Ctrl-C and progress


class Tallies(NamedTuple):
    """What an event loop adds to. Pass `counts` and `marks` to `histogram.record`."""

    sums: Floats
    counts: Floats
    marks: Floats


class Replication(Protocol):
    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        """Carry on to simulated time `until`, or for `most` events if that is sooner. Return the events run."""


@dataclass(frozen=True)
class Simulator:
    """All that a model adds to the shared code."""

    start: Callable[[np.random.SeedSequence], Replication]
    sums: int
    """How many running totals the event loop keeps."""
    ratios: Mapping[str, tuple[int, int]]
    """Each mean metric as the positions of its numerator and denominator among those totals."""
    delays: Mapping[str, float]
    """The rows of the histogram, in order, each with a typical value. "wait" and "response" serve percentiles."""
    event_rate: float
    """Roughly how many events happen in a unit of simulated time."""
    relaxation_time: float = 0.0
    """The slowest time scale, such as the longest repair. A trusted run spans many of them; 0 means no warm-up."""
    failure_rate: float = 0.0
    """Failures (or whichever rare events drive the result) in a unit of simulated time."""
    failures: int | None = None
    """The position of the total that counts them."""
    percentiles: Mapping[str, tuple[str, float]] = field(default_factory=dict)
    """Plain metrics that are a percentile of a delay: its row's name and the share."""
    stratified: bool = False
    """Whether a replication spreads its draws evenly, so that a percentile's error can be less than binomial."""
    headline: tuple[str, ...] = ("mean_jobs", "mean_response")
    """What must reach the precision when the request names nothing that is simulated."""


def simulate(simulator: Simulator, request: Request) -> Evaluation:
    """Run until the requested metrics are precise enough and trustworthy, or until the event budget is spent."""
    rate = REPLICATIONS * simulator.event_rate
    needed = trusted_length(simulator.relaxation_time, simulator.failure_rate)
    # No budget can make a run trustworthy when failures are too rare for it, so do not spend it trying.
    affordable = needed * rate <= request.max_events
    first_look = min(max(_MIN_EVENTS / rate, needed if affordable else 0.0), request.max_events / rate)
    run = _Run(simulator, request, episode=_EPISODE * simulator.relaxation_time if affordable else 0.0)
    share = _WARM_UP
    while share < 1:  # in rounds, so that later warm-ups can be dropped without the whole first look
        run.extend(share * first_look)
        share = share * _GROWTH if simulator.relaxation_time else 1.0
    run.extend(first_look)
    decided = False
    while True:
        estimates = run.estimates()
        trusted = run.time >= RELAXATION_TIMES * simulator.relaxation_time * (1 - 1e-9) and run.enough_failures
        if run.width <= request.precision and (trusted or not affordable):
            break
        if trusted and request.hopeless and request.hopeless(_doubled(estimates)):
            break
        if decided := bool(trusted and request.sufficient and request.sufficient(_doubled(estimates))):
            break
        growth = min(_GROWTH, request.max_events / max(run.events, 1))
        if growth < 1.02 or run.cut_short:
            break
        run.extend(run.time * growth)
    warnings = () if decided else run.doubts()
    early = f"The simulation stopped at ±{run.width:.1%}, since every requirement was plainly met by then."
    return Evaluation(
        "simulation",
        "simulated",
        {name: estimate.value for name, estimate in estimates.items()},
        intervals={name: (estimate.low, estimate.high) for name, estimate in estimates.items()},
        error=run.width,
        converged=not warnings,
        warnings=warnings,
        notes=(early,) if decided else (),
        details={"events": run.events, "failures": run.failures, "trusted": trusted, "seed": request.seed},
    )


def _doubled(estimates: Mapping[str, Estimate]) -> dict[str, tuple[float, float]]:
    """Intervals of twice the width, since looking after every round gives chance many tries."""
    return {
        name: (max(0.0, 2 * low - value), 2 * high - value) if math.isfinite(value) else (low, high)
        for name, (value, low, high) in estimates.items()
    }


class _Run:
    def __init__(self, simulator: Simulator, request: Request, episode: float) -> None:
        """Intervals of tails allow for a bad `episode` of this length that the run happened not to meet."""
        self.simulator, self.request, self.episode = simulator, request, episode
        self.replications = [simulator.start(seed) for seed in np.random.SeedSequence(request.seed).spawn(REPLICATIONS)]
        self.rows = {name: row for row, name in enumerate(simulator.delays)}
        self.tails = [metric for metric in request.metrics if metric.delay in self.rows]
        self.times = sorted({metric.argument for metric in self.tails if metric.form == "within"})
        # A constant service time must count as within that same time, despite the rounding of a long-running clock.
        self.marks = np.array(
            [[scale, *(time * (1 + 1e-6) for time in self.times)] for scale in simulator.delays.values()]
        )
        simulated = {*simulator.ratios, *simulator.percentiles, *(metric.name for metric in self.tails)}
        self.watched = [metric.name for metric in request.metrics if metric.name in simulated] or simulator.headline
        self.rounds: list[tuple[float, Floats, Floats]] = []
        self.time, self.events, self.failures = 0.0, 0, 0
        self.width, self.widest = math.inf, ""
        self.cut_short = False

    @property
    def enough_failures(self) -> bool:
        return not self.simulator.failure_rate or self.failures >= MIN_FAILURES

    def extend(self, until: float) -> None:
        sums = np.zeros((REPLICATIONS, self.simulator.sums))
        counts = np.zeros((REPLICATIONS, len(self.rows), histogram.WIDTH + len(self.times)))
        for index, replication in enumerate(self.replications):
            # The event rate is only an estimate, so each replication also has a hard allowance.
            allowance = 2 * self.request.max_events // REPLICATIONS
            while allowance > 0:
                most = min(_CHUNK, allowance)
                done = replication.advance(until, most, Tallies(sums[index], counts[index], self.marks))
                self.events += done
                allowance -= done
                if self.request.progress:
                    self.request.progress(self.events, self.request.max_events, self.width)
                if done < most:
                    break
            self.cut_short |= allowance <= 0
        self.rounds.append((self.time, sums, counts))
        self.time = until
        if self.simulator.relaxation_time:
            self.rounds = [kept for kept in self.rounds if kept[0] >= _WARM_UP * until * (1 - 1e-9)]
        else:
            self.rounds = [(0.0, *self._totals())]

    def _totals(self) -> tuple[Floats, Floats]:
        _, sums, counts = zip(*self.rounds, strict=True)
        return np.sum(sums, axis=0), np.sum(counts, axis=0)

    def estimates(self) -> dict[str, Estimate]:
        sums, counts = self._totals()
        found = {name: statistics.ratio(*sums[:, pair].T) for name, pair in self.simulator.ratios.items()}
        episode = self.episode / (REPLICATIONS * (self.time - self.rounds[0][0]))
        for name, (delay, share) in self.simulator.percentiles.items():
            found[name] = statistics.percentile(
                counts[:, self.rows[delay]], share, self.simulator.delays[delay], self.simulator.stratified, episode
            )
        for metric in self.tails:
            found[metric.name] = self._tail(metric, counts[:, self.rows[metric.delay]], episode)
        if self.simulator.failures is not None:
            self.failures = int(sums[:, self.simulator.failures].sum())
        self.widest = max(self.watched, key=lambda name: found[name].relative_half_width)
        self.width = found[self.widest].relative_half_width
        for name, (_, bottom) in self.simulator.ratios.items():
            if name.endswith("probability") and found[name].high == 0:  # never seen is not impossible
                found[name] = Estimate(0.0, 0.0, min(1.0, 3 / sums[:, bottom].sum()))
        return found

    def _tail(self, metric: Metric, counts: Floats, episode: float) -> Estimate:
        if metric.form == "percentile":
            return statistics.percentile(counts, metric.argument, self.simulator.delays[metric.delay], episode=episode)
        within = counts[:, histogram.WIDTH + self.times.index(metric.argument)]
        return statistics.service_level(within, counts[:, : histogram.WIDTH].sum(axis=1), episode)

    def doubts(self) -> tuple[str, ...]:
        found = []
        if not self.enough_failures:
            found.append(
                f"The simulation saw too few failures to be trusted ({self.failures:,}; it needs {MIN_FAILURES:,}), "
                "so its values and intervals may miss their effect. Use an analytic method, or raise max_events."
            )
        elif self.time < RELAXATION_TIMES * self.simulator.relaxation_time * (1 - 1e-9):
            found.append(
                "The simulation has not converged: the run is too short for the system to settle, so it cannot be "
                "trusted. Use an analytic method, or raise max_events."
            )
        if self.width > self.request.precision:
            reached = f"±{self.width:.1%}" if math.isfinite(self.width) else "no finite precision"
            found.append(
                f"The simulation has not converged: after {self.events:,} events {self.widest} is known to {reached}, "
                f"not ±{100 * self.request.precision:g}%. Raise max_events, or read its interval."
            )
        return tuple(found)
