"""The table of a schedule, and what it costs."""

import math
from collections.abc import Sequence
from dataclasses import replace

from optimiser.arrays import Floats
from optimiser.logs.arrivals.profiles import Profile
from optimiser.studies.schedule.judge import Judge
from optimiser.studies.timetable import Judgement, Schedule, ScheduleEntry
from optimiser.units import Dimension, conversion


def costed(
    slots: Sequence[ScheduleEntry], unit: str, shown: dict[str, Dimension], notes: Sequence[str] = ()
) -> Schedule:
    prices = [slot.price for slot in slots if slot.price is not None]
    if len(prices) < len(slots):
        return Schedule(tuple(slots), None, None, None, unit, shown, tuple(notes))
    hours = [slot.length * conversion(unit, "h") for slot in slots]
    total = math.fsum(price * length for price, length in zip(prices, hours, strict=True))
    flat = math.fsum(max(prices) * length for length in hours)
    return Schedule(tuple(slots), total, flat, 1 - total / flat if flat else 0.0, unit, shown, tuple(notes))


def loads_of(judge: Judge, scenario: str | None = None) -> Floats:
    """The work that arrives in each interval, in servers."""
    case = judge.cases[scenario]
    return case.day.rates * case.fleets.model.server_time / case.day.paces


def given_schedule(judge: Judge, judgement: Judgement, profile: Profile, asked: Sequence[str] = ()) -> Schedule:
    """The servers that were judged, with their metrics. The table shows those `asked` for and those required."""
    day, model, loads = judge.day, judge.model, loads_of(judge)
    slots = [
        ScheduleEntry(
            start=profile.labels[place],
            offset=float(day.starts[place]),
            length=float(day.lengths[place]),
            arrival_rate=float(day.rates[place]),
            choice={"servers": servers},
            feasible=verdict.met,
            price=verdict.metrics["price"],
            metrics=verdict.metrics,
            service_time=None if profile.services is None else model.service.mean / float(day.paces[place]),
            load=float(loads[place]),
        )
        for place, (servers, verdict) in enumerate(zip(judgement.servers, judgement.intervals, strict=True))
    ]
    names = [*(judge.criteria.metrics if judge.criteria else ()), *asked, *model.schedule_metrics()]
    shown = {name: model.metric(name).dimension for name in names if name != "price"}
    return replace(
        costed(slots, model.time_unit, {"servers": Dimension.NUMBER} | shown), sizing="given", judgement=judgement
    )
