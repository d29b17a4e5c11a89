"""The `simulation` method: whole missions of the real network, for the shared driver, whose time counts missions.

A short trial comes first. It shows what a mission costs, and which results are too far from the quantiles to matter.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import bdtr

from optimiser.arrays import Floats
from optimiser.errors import LimitError, NumericalError
from optimiser.models.estimation.driver import Simulator, simulate
from optimiser.models.estimation.run_length import REPLICATIONS
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.network import events, fluid_metrics, notes
from optimiser.models.network.metrics import ALARM, HORIZON
from optimiser.models.network.missions import Focus, MissionSeries, unsafe_count
from optimiser.models.network.model import Network
from optimiser.notices import Notice
from optimiser.simulation.compilation import compiled
from optimiser.simulation.histogram import record
from optimiser.simulation.records import Tallies

MOST_STATIONS = 100_000
MOST_TIMED_UNITS = 200_000
_FEWEST_MISSIONS = 2 * REPLICATIONS
_TRIAL_MISSIONS = 1024
_SLACK = 0.7
_SURE = 1e-3


def simulation(model: Network, request: Request) -> Evaluation:
    _check_size(model)
    asked = tuple(metric.name for metric in request.metrics if metric.name in (ALARM, HORIZON))
    unsafe, tail = unsafe_count(model), 1 - model.confidence
    results, _ = _trial(model, Focus(unsafe, unsafe), request)
    ends, peaks = np.sort(results, axis=0).T
    scale = next((end for end in ends[int(tail * len(ends)) :] if 0 < end < math.inf), model.hub_time.mean)
    longest = _safely_above(ends, tail) * 1.01
    horizon_only = partial(_run, model, request, Focus(unsafe, 0, longest), scale)
    usual = int(peaks[int(tail * len(peaks))]) if ends[0] < math.inf else 0
    if usual and bdtr((peaks < unsafe).sum(), len(peaks), tail) < _SURE:  # the alarm is at its cap
        found, cap = horizon_only(), model.risk_level
        found = replace(found, metrics=found.metrics | {ALARM: cap}, intervals=found.intervals | {ALARM: (cap, cap)})
    elif asked == (HORIZON,):
        found = horizon_only()
    else:
        lowest = unsafe if usual == unsafe else int(_SLACK * usual)
        highest = int(min(unsafe, _safely_above(peaks, tail) + 1))
        try:
            found = _run(model, request, Focus(lowest, highest, longest), scale)
        except LimitError:
            if ALARM in asked:
                raise
            found = horizon_only()
            left_out = Notice(
                "simulation.metric-left-out",
                f"The simulation leaves out {ALARM}, which would take too many events. Use the fluid method.",
            )
            found = replace(found, warnings=(*found.warnings, left_out))
    found = _restate(found, HORIZON, partial(min, model.lifetime.mean if not model.lifetime.scv else math.inf))
    return replace(found, notes=(*notes.notes(model, found.metrics), *_fluid_alarm(model, found, request)))


def _fluid_alarm(model: Network, found: Evaluation, request: Request) -> Iterator[str]:
    """An operating rule needs an alarm level even where none was simulated."""
    if ALARM not in found.metrics:
        with suppress(NumericalError, LimitError):
            level = fluid_metrics.alarm_level(model.fluid_limit, model.risk_level, model.confidence, request.seed).value
            stand_in = "" if model.hub_time.is_exponential else " with an exponential hub_time"
            yield Notice(
                "method.fluid-alarm",
                f"{notes.alarm(model, level)} That is by the fluid limit{stand_in}, and was not simulated.",
            )


def _check_size(model: Network) -> None:
    if model.stations > MOST_STATIONS:
        raise LimitError(f"is {model.stations:,}, past the simulator's limit of {MOST_STATIONS:,}.", "stations")
    if not model.hub_time.is_exponential and model.units > MOST_TIMED_UNITS:
        raise LimitError(
            f"is {model.units:,}, past the simulator's limit of {MOST_TIMED_UNITS:,} when hub_time is not exponential.",
            "units",
        )


def _trial(model: Network, focus: Focus, request: Request) -> tuple[Floats, float]:
    """The results of a few missions, and the events that one takes."""
    series = MissionSeries(model, focus, np.random.SeedSequence(request.seed))
    allowed = request.max_events // _FEWEST_MISSIONS
    results, done = series.run(_TRIAL_MISSIONS, allowed)
    if not len(results):
        raise LimitError(
            f"One mission of this network takes over {allowed:,} events, so {request.max_events:,} are too few to "
            "simulate it. Raise max_events."
        )
    return results, done / len(results)


def _safely_above(ordered: Floats, share: float) -> float:
    """A value that the quantile is all but sure to be below."""
    place = math.ceil(share * len(ordered) + 4 * math.sqrt(share * (1 - share) * len(ordered)) + 4)
    return float(ordered[place]) if place < len(ordered) else math.inf


def _run(model: Network, request: Request, focus: Focus, scale: float) -> Evaluation:
    """Simulate, and do it again with a wider focus if the trial misjudged where a quantile lies."""
    rows = {HORIZON: scale} | ({ALARM: model.risk_level} if focus.highest else {})
    simulator = Simulator(
        start=partial(_Replication, model, focus),
        sums=0,
        ratios={},
        delays=rows,
        event_rate=_trial(model, focus, request)[1],
        percentiles={name: (name, 1 - model.confidence) for name in rows},
        headline=(HORIZON,),
        stratified=True,
    )
    found = simulate(simulator, request)
    wider = replace(focus, longest=math.inf) if found[HORIZON] > focus.longest else focus
    if focus.highest:
        found = _restate(found, ALARM, partial(_whole_units, model))
        level, (low, high), (early, late) = found[ALARM], found.intervals[ALARM], found.intervals[HORIZON]
        # A peak is a count, so an interval between two neighbouring counts is as narrow as one can expect.
        asked = {metric.name for metric in request.metrics}
        timely = HORIZON not in asked or late - early <= 2 * request.precision * found[HORIZON]
        if ALARM in asked and timely and (high - low) * model.units < 1.5:
            found = replace(found, converged=True, warnings=())
        count = unsafe_count(model) if level == model.risk_level else model.in_units(level)
        if not focus.lowest <= count <= focus.highest:
            wider = replace(wider, lowest=min(focus.lowest, int(_SLACK * count)), highest=unsafe_count(model))
    return found if wider == focus else _run(model, request, wider, scale)


def _restate(found: Evaluation, name: str, sharpen: Callable[[float], float]) -> Evaluation:
    """Undo the blur of the histogram's bins, where more is known of a metric's possible values."""
    low, high = map(sharpen, found.intervals[name])
    return replace(
        found, metrics=found.metrics | {name: sharpen(found[name])}, intervals=found.intervals | {name: (low, high)}
    )


def _whole_units(model: Network, share: float) -> float:
    if share >= model.risk_level:
        return model.risk_level
    return min(model.risk_level, round(share * model.units) / model.units)


class _Replication:
    def __init__(self, model: Network, focus: Focus, seed: np.random.SeedSequence) -> None:
        self.model, self.series = model, MissionSeries(model, focus, seed)

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        results, done = self.series.run(until, most)
        results[:, events.HIGHEST] = np.minimum(results[:, events.HIGHEST] / self.model.units, self.model.risk_level)
        _tally(results, tallies)
        return done


@compiled
def _tally(results: Floats, tallies: Tallies) -> None:
    for mission in range(len(results)):
        for row in range(len(tallies.counts)):
            record(tallies.counts, tallies.marks, row, results[mission, row])
