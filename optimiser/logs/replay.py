"""A cluster held against recorded outages, arrivals or both: what would have happened, and what would have done."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from optimiser.errors import InputError, LimitError
from optimiser.logs.arrivals import log as arrival_logs
from optimiser.logs.arrivals.log import ArrivalLog
from optimiser.logs.history import make_history
from optimiser.logs.outages import log as outage_logs
from optimiser.logs.outages.log import CycleLog, OutageLog
from optimiser.logs.reading import Reading
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.replay.history import History
from optimiser.models.cluster.replay.per_period import PeriodByPeriod
from optimiser.models.cluster.replay.timeline import Timeline
from optimiser.objectives.criteria import Criteria, Requirement
from optimiser.tables.table import Source
from optimiser.units import Dimension, format_number, format_quantity

if TYPE_CHECKING:
    from optimiser.models.cluster.replay.job_by_job import JobByJob

METHODS = ("auto", "simulation", "per-period")
LARGEST_POOL = 100_000
_USUAL_JOBS = 3_000_000
_MOST_JOBS = 20_000_000
_MOST_WORK = 4e9
_ARRIVALS = "arrivals."


@dataclass(frozen=True)
class Observed:
    """Times are in seconds."""

    method: str
    metrics: dict[str, float]
    verdict: Timeline
    period: float | None
    """The length of the periods of a simulation."""
    smallest: int | None
    """The fewest servers that meet the target over the history as a whole."""
    smallest_throughout: int | None
    """The fewest that meet it in every period."""
    history: History
    service_time: float
    """The mean."""
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def read_logs(
    outages: Source | None, arrivals: Source | None, reading: Reading
) -> tuple[OutageLog | None, ArrivalLog | None]:
    """With both logs, a sheet, a column or a condition is the outage log's unless it starts with "arrivals."."""
    if outages is None and arrivals is None:
        raise InputError("There is nothing to replay. Give --outages LOG, --arrivals LOG or both.")

    def theirs(text: str) -> bool:
        return outages is None or (arrivals is not None and text.startswith(_ARRIVALS))

    def part(for_arrivals: bool) -> Reading:
        only_theirs = set(arrival_logs.ROLES) - set(outage_logs.ROLES) if arrivals else set()
        columns: Mapping[str, str] = {
            role.removeprefix(_ARRIVALS): name
            for role, name in reading.columns.items()
            if (theirs(role) or role in only_theirs) == for_arrivals
        }
        where = [each.removeprefix(_ARRIVALS) for each in reading.where if theirs(each) == for_arrivals]
        sheet = (
            reading.sheet.removeprefix(_ARRIVALS) if reading.sheet and theirs(reading.sheet) == for_arrivals else None
        )
        return replace(reading, columns=columns, where=where, sheet=sheet)

    failures = None if outages is None else outage_logs.read_outages(outages, part(False))
    if isinstance(failures, CycleLog):
        raise InputError(
            "gives the times between events but not when they happened, so it cannot be replayed. Export start times.",
            file=str(outages),
        )
    return failures, None if arrivals is None else arrival_logs.read_arrivals(arrivals, part(True))


def observe(
    model: Cluster,
    criteria: Criteria,
    outages: OutageLog | None,
    arrivals: ArrivalLog | None,
    *,
    method: str,
    seed: int,
    period: float | None,
) -> Observed:
    """`model` is in seconds, and its times for jobs stand in for those that the log does not have."""
    history = make_history(model, outages, arrivals, seed)
    engine = _engine(model, history, criteria, method, seed, period)
    target = criteria.requirements
    verdict = engine.judge(model.servers, target)
    sizing = sizing_rules(criteria)

    @cache
    def judged(servers: int) -> Timeline:
        return verdict if servers == model.servers and len(sizing) == len(target) else engine.judge(servers, sizing)

    idle_helps = any("utilisation" in rule.slack.names() for rule in sizing)
    smallest = _smallest(judged, lambda found: found.met, model.servers, idle_helps)
    throughout = _smallest(judged, lambda found: not found.missed.any(), smallest, idle_helps) if smallest else None
    notes, warnings = list(history.notes), list(history.warnings)
    if outages and max(model.servers, smallest or 0) > outages.machines:
        notes.append(f"Servers beyond the log's {outages.machines:,} have its outages too, shifted in time.")
    if outages and min(model.servers, smallest or math.inf) < outages.machines:
        notes.append(
            f"A pool of fewer than the log's {outages.machines:,} machines has the outages of a fair sample of them."
        )
    if model.fails and model.repair_crews is not None and not outages:
        warnings.append("The drawn outages do not wait for repair crews, so the replay is optimistic about them.")
    if smallest and len(sizing) < len(target) and not engine.judge(smallest, target).met:
        warnings.append(
            f"A pool of {smallest:,} meets the requirements on service, but not those on price or availability."
        )
    per_period = isinstance(engine, PeriodByPeriod)
    if isinstance(engine, PeriodByPeriod):
        warnings += _per_period_doubts(engine, model, verdict)
    metrics = engine.metrics(model.servers, criteria.metrics.values())
    return Observed(
        "per-period" if per_period else "simulation",
        metrics,
        verdict,
        getattr(engine, "period", None),
        smallest,
        throughout,
        history,
        model.service_time.mean,
        tuple(notes),
        tuple(warnings),
    )


def sizing_rules(criteria: Criteria) -> list[Requirement]:
    """The requirements that more servers help to meet."""
    about_service = criteria.metrics.keys() - {"price", "paid_servers", "availability"}
    rules = criteria.requirements
    return [rule for rule in rules if about_service & set(rule.slack.names())] or list(rules)


def _engine(
    model: Cluster, history: History, criteria: Criteria, method: str, seed: int, period: float | None
) -> "JobByJob | PeriodByPeriod":
    demand = history.demand
    jobs = demand.rate * history.length
    busy = min(model.servers, demand.rate * model.service_time.mean) + (model.waiting_room or 0) * (
        not model.patience.never
    )
    able = jobs <= _MOST_JOBS and jobs * busy <= _MOST_WORK
    if method == "simulation" and not able:
        raise LimitError(
            f"This history has {format_number(jobs)} jobs, too many to follow one by one through this pool. "
            "Use --method per-period, or a shorter window."
        )
    recorded = demand.times is not None and demand.cycle >= history.length * (1 - 1e-9)
    if method == "per-period" or not able or (method == "auto" and jobs > _USUAL_JOBS and not recorded):
        return PeriodByPeriod(model, history, criteria)
    from optimiser.models.cluster.replay.job_by_job import MOST_PERIODS, JobByJob

    if period and history.length / period > MOST_PERIODS:
        raise LimitError(
            f"would cut the history into more than {MOST_PERIODS:,} periods. Give a longer one.", "--interval"
        )
    return JobByJob(model, history, criteria, seed, period)


def _smallest(
    judged: Callable[[int], Timeline], passes: Callable[[Timeline], bool], start: int, idle_helps: bool
) -> int | None:
    """Gallop away from `start`, then bisect. None if no pool passes."""
    step = max(1, start // 50)
    low, high = (start - step, start) if passes(judged(start)) else (start, start + step)
    while low > 0 and passes(judged(low)):
        step *= 2
        low, high = low - step, low
    try:
        while not passes(judged(high)):
            if high >= LARGEST_POOL or (judged(high).ample and not idle_helps):
                return None
            step *= 2
            low, high = high, min(high + step, LARGEST_POOL)
    except LimitError:
        return None
    low = max(low, 0)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if passes(judged(middle)) else (middle, high)
    return high


def _per_period_doubts(engine: PeriodByPeriod, model: Cluster, verdict: Timeline) -> Sequence[str]:
    found = []
    if engine.simplified:
        found.append("The per-period method takes service_time and patience to be exponential here.")
    if engine.history.demand.times is not None:
        step = format_quantity(float(engine.history.demand.edges[1]), Dimension.TIME)
        found.append(f"The per-period method sees only the arrival rate in each {step}, so it misses shorter bursts.")
    bad = verdict.lengths[verdict.missed]
    if (
        bad.size
        and verdict.longest_miss < 20 * model.service_time.mean
        and np.median(bad) < 5 * model.service_time.mean
    ):
        found.append(
            "The periods that miss the target are too short for a steady state, so the per-period method is "
            "pessimistic. Use --method simulation on a shorter window."
        )
    return found
