"""Sizing each interval of a load profile as a steady state of its own."""

import math
from dataclasses import replace

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import InputError, UnsupportedError
from optimiser.logs.arrivals.profiles import read_profile
from optimiser.logs.reading import Reading
from optimiser.models.base import Model
from optimiser.models.domains import IntegerRange
from optimiser.models.relaxation import queue_relaxation
from optimiser.objectives.objective import Objective
from optimiser.studies.reading import Study
from optimiser.studies.result import ResultData
from optimiser.studies.running import Options, solve
from optimiser.studies.timetable import Schedule, ScheduleEntry
from optimiser.tables.table import Source
from optimiser.units import Dimension, conversion, format_quantity

MOST_RATES = 200
_JOBS_TO_SETTLE = 4
_TRICKLE = 1e-6
_MOST_WARNINGS = 5


def plan_schedule(study: Study, profile: Source, reading: Reading, options: Options) -> ResultData:
    """The result for the busiest interval, with a `schedule` for all of them."""
    objective = study.objective
    unit = objective.model.time_unit
    if (field := objective.model.load_field) is None:
        raise UnsupportedError(f"cannot be used with a {objective.model.kind}, which has no arrival rate.", "--profile")
    if field in objective.space.domains:
        raise InputError("is varied, but --profile sets it. Remove one of the two.", f"vary.{field}")
    table, warnings = read_profile(profile, unit, reading)
    rates, lengths = table.rates * conversion(unit, "s"), table.lengths * conversion("s", unit)
    levels = _levels(rates)
    top = float(levels.max())
    peak = solve(study.at_load(top), options)
    # An approximation that simulation overruled at the peak cannot be trusted in the other intervals either.
    overruled = peak.verification is not None and peak.verification.replaced is not None
    lighter = replace(options, analyse=False, verify=options.verify or overruled, storage=None, jobs=1, scheduler=None)
    results = {top: peak}
    closable = _can_close(objective)
    for level in sorted(set(levels.tolist()) - {top} - ({0.0} if closable else set())):
        if any(result.interrupted for result in results.values()):
            raise KeyboardInterrupt
        results[level] = solve(study.at_load(level or top * _TRICKLE), lighter)
    closed = dict.fromkeys(objective.space.domains, 0)
    slots = tuple(
        ScheduleEntry(label, offset, length, rate, closed, True, 0.0)
        if (result := results.get(level)) is None
        else ScheduleEntry(
            label, offset, length, rate, result.choice, result.status != "infeasible", _price(result), result.metrics
        )
        for label, offset, length, rate, level in zip(
            table.labels,
            (table.starts * conversion("s", unit)).tolist(),
            lengths.tolist(),
            rates.tolist(),
            levels.tolist(),
            strict=True,
        )
    )
    notes = ["Each interval is sized as a steady state of its own, so no backlog is carried into the next."]
    if np.any(levels > rates * (1 + 1e-6)):
        notes.append(f"Rates are rounded up to {MOST_RATES} levels, and the metrics are those of the level.")
    if any(field in changes for changes in objective.scenarios.values()):
        notes.append("A scenario's arrival rate keeps its ratio to the model's in every interval.")
    if peak.verification and not lighter.verify:
        notes.append("Only the busiest interval was checked by simulation; --verify checks them all.")
    schedule = _schedule(slots, objective, tuple(notes))
    doubts = list(dict.fromkeys(warning for result in results.values() for warning in result.warnings))
    short = _too_short(objective.model, slots)
    combined = replace(
        peak,
        status="optimal" if all(result.status == "optimal" for result in results.values()) else "best_found",
        schedule=schedule,
        evaluations=sum(result.evaluations for result in results.values()),
        warnings=(*warnings, *short, *doubts[:_MOST_WARNINGS]),
        study={
            **peak.study,
            "scenarios": objective.scenarios,
            "model": {**peak.study["model"], field: objective.model.written(field)},
        },
    )
    failed = [(slot, results[level]) for slot, level in zip(slots, levels.tolist(), strict=True) if not slot.feasible]
    if not failed:
        return combined
    slot, result = failed[0]
    reason = f"{len(failed):,} of the {len(slots):,} intervals have no answer. At {slot.start}: {result.reason}"
    return replace(combined, status="infeasible", choice={}, objective=None, reason=reason)


def _levels(rates: Floats) -> Floats:
    """The rates to size for. Spare capacity grows as the square root of load, so levels are even in that root."""
    rates = np.array([float(f"{rate:.12g}") for rate in rates])
    if len(np.unique(rates)) <= MOST_RATES:
        return rates
    roots = np.sqrt(rates)
    low = roots[roots > 0].min()
    bands = np.where(rates > 0, 1 + np.floor((roots - low) / (roots.max() - low) * (MOST_RATES - 2)), 0).astype(
        np.int64
    )
    highest = np.zeros(MOST_RATES)
    np.maximum.at(highest, bands, rates)
    return highest[bands]


def _can_close(objective: Objective) -> bool:
    """Whether an interval with no arrivals can have no servers: the study sets no floor under any of its counts."""
    space = objective.space
    counts = [path for path in space.auto if isinstance(space.domains[path], IntegerRange)]
    closing = any(path.partition(".")[0] == objective.model.capacity_field for path in counts)
    return closing and len(counts) == len(space.domains)


def _price(result: ResultData) -> float | None:
    return None if result.status == "infeasible" else result.metrics.get("price", 0.0)


def _schedule(slots: tuple[ScheduleEntry, ...], objective: Objective, notes: tuple[str, ...]) -> Schedule:
    unit, space = objective.model.time_unit, objective.space
    shown = {path: space.dimension(path) for path in space.domains}
    shown |= {name: metric.dimension for name, metric in objective.criteria.metrics.items() if name != "price"}
    shown |= {name: objective.model.metric(name).dimension for name in objective.model.schedule_metrics()}
    prices = [slot.price for slot in slots if slot.price is not None]
    if len(prices) < len(slots):
        return Schedule(slots, None, None, None, unit, shown, notes)
    hours = [slot.length * conversion(unit, "h") for slot in slots]
    total = math.fsum(price * length for price, length in zip(prices, hours, strict=True))
    flat = math.fsum(max(prices) * length for length in hours)
    return Schedule(slots, total, flat, 1 - total / flat if flat else 0.0, unit, shown, notes)


def _too_short(model: Model, slots: tuple[ScheduleEntry, ...]) -> list[str]:
    """A queue forgets its state over a few jobs' lengths, and far more slowly near capacity."""
    losses = [name for name, metric in model.plain_metrics().items() if metric.loss]

    def relaxation(slot: ScheduleEntry) -> float:
        job = slot.metrics.get("mean_response", 0.0) - slot.metrics.get("mean_wait", 0.0)
        load, sheds = slot.metrics.get("utilisation", 0.0), any(map(slot.metrics.get, losses))
        queue = queue_relaxation(load / slot.arrival_rate, load) if load < 1 and not sheds else 0.0
        return max(_JOBS_TO_SETTLE * job, queue)

    short = [(relaxation(slot), slot) for slot in slots if slot.feasible and slot.arrival_rate > 0]
    short = [(needed, slot) for needed, slot in short if slot.length < needed]
    if not short:
        return []
    needed, slot = max(short, key=lambda pair: pair[0] / pair[1].length)
    length, settles = (format_quantity(time, Dimension.TIME, model.time_unit, 2) for time in (slot.length, needed))
    return [
        f"{len(short):,} of the {len(slots):,} intervals are too short for a steady state: the one at {slot.start} "
        f"lasts {length}, but the queue takes about {settles} to settle. Work then spills into the next interval, so "
        "staff a little later than the load, or use longer intervals."
    ]
