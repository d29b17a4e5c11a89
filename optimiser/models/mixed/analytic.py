"""The `exact`, `bounds` and `homogeneous` methods."""

from dataclasses import replace

import numpy as np

from optimiser.errors import LimitError, NumericalError
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.exhibits import Axis, Listing
from optimiser.models.mixed import loss, with_failures
from optimiser.models.mixed.enclosures import BOUNDS_NOTE, MOST_SERVERS, ORDERS, Bounds
from optimiser.models.mixed.model import Mixed, utilisation_of
from optimiser.models.mixed.pool import Pool, Service, WaitingLine
from optimiser.notices import Notice
from optimiser.units import Dimension, format_number, format_quantity

MOST_ENTRIES = 2**21
MOST_WORK = 3e8
_MOST_LISTED = 50


def exact(model: Mixed, request: Request) -> Evaluation:
    if model.failing:
        return with_failures.exact(model, request, _substitution(model))
    pool = model.pool
    values, utilisations = _measure(pool, _solve(pool, model.policy), request)
    by_rate = dict(zip(pool.rates.tolist(), utilisations, strict=True))
    values |= {utilisation_of(name): by_rate[each.service_time.rate] for name, each in model.in_use.items()}
    substituted = _substitution(model)
    found = Evaluation("exact", "approximate" if substituted else "exact", values, warnings=substituted)
    if not request.details:
        return found
    return replace(found, notes=_contrast(model, values), listings=_listing(model, values))


def bounds(model: Mixed, request: Request) -> Evaluation:
    if model.failing:
        return with_failures.bounds(model, request)
    if model.pool.servers > MOST_SERVERS:
        raise LimitError(
            f"has {model.pool.servers:,} in all, past the limit of {MOST_SERVERS:,} for bounds. ",
            "servers",
        )
    chains, known = Bounds(model.pool), model.closed_forms()
    intervals = chains.intervals(request.metrics)
    asked = {metric.name for metric in request.metrics}
    for name, each in model.in_use.items():
        if utilisation_of(name) in asked:
            intervals[utilisation_of(name)] = chains.utilisation(each.service_time.rate, each.count)
    values = {name: model.metric(name).pessimistic(ends) for name, ends in intervals.items()}
    return Evaluation("bounds", "bound", values | known, intervals, notes=(BOUNDS_NOTE,))


def homogeneous(model: Mixed, request: Request) -> Evaluation:
    warnings = _substitution(model)
    if model.failing:
        time = sum(each.count * each.availability for each in model.in_use.values()) / model.capacity
        even = {f"servers.{name}.service_time": time for name in model.servers}
        found = with_failures.exact(model.with_changes(even), replace(request, details=False), ())
        values, warnings = found.metrics, (*warnings, *found.warnings)
    else:
        values, (utilisation,) = _averaged(model.pool, request)
        values |= {utilisation_of(name): utilisation for name in model.in_use}
    if len(model.pool.rates) > 1:
        warnings += (
            Notice(
                "method.stand-in",
                f"The homogeneous method gives every server the mean speed, but speeds differ (Gini index "
                f"{format_number(model.pool.gini)}), so it can be too high or too low. Use the exact or bounds method.",
            ),
        )
    return Evaluation("homogeneous", "approximate", values, warnings=warnings)


def _solve(pool: Pool, policy: str) -> loss.Loss:
    if policy not in ORDERS or len(pool.rates) == 1:
        return loss.at_random(pool.arrival_rate, pool.rates, pool.counts)
    way = ORDERS[policy]
    entries, work = loss.ordered_cost(pool.counts[way])
    if entries > MOST_ENTRIES or work > MOST_WORK:
        raise LimitError(
            f"has {pool.servers:,} servers of {len(pool.rates):,} speeds, past the limit of the exact method under "
            f"the {policy} policy.",
            "servers",
        )
    blocking, busy = loss.ordered(pool.arrival_rate, pool.rates[way], pool.counts[way])
    solution = loss.Loss(blocking, busy[way])
    _check(pool, solution)
    return solution


def _check(pool: Pool, solution: loss.Loss) -> None:
    """The recurrence balances flow by construction, so it is checked against the two chains that bound it."""
    (least_blocking, least_busy), (most_blocking, most_busy) = Bounds(pool).chains
    wide, narrow = 1 + 1e-8, 1 - 1e-8
    if not (
        least_blocking * wide <= solution.log_blocking <= most_blocking * narrow
        and least_busy * narrow <= solution.busy.sum() <= most_busy * wide
        and np.all(solution.busy <= pool.counts * wide)
    ):
        raise NumericalError("The exact solution fell outside its proved bounds.")


def _measure(pool: Pool, solution: loss.Loss, request: Request) -> tuple[dict[str, float], list[float]]:
    """The metrics of the whole pool, and the utilisation at each speed."""
    queue, flows = WaitingLine(pool, solution.log_blocking), pool.rates * solution.busy
    service = Service(pool.rates, flows / flows.sum(), pool.shares)
    utilisations = [min(1.0, queue.busy(share, 1)) for share in (solution.busy / pool.counts).tolist()]
    return queue.measures(float(solution.busy.sum()), service, request.metrics), utilisations


def _averaged(pool: Pool, request: Request) -> tuple[dict[str, float], list[float]]:
    even = pool.averaged()
    return _measure(even, _solve(even, "random"), request)


def _substitution(model: Mixed) -> tuple[str, ...]:
    return tuple(
        Notice(
            "method.stand-in",
            f"servers.{name}.service_time is not exponential, and an exponential time of the same mean stood in for "
            "it. Use the simulation method to take it as it is.",
        )
        for name in model.uneven_types[:_MOST_LISTED]
    )


def _contrast(model: Mixed, values: dict[str, float]) -> tuple[str, ...]:
    if len(model.pool.rates) == 1:
        return ()
    even, real = (
        format_quantity(each["mean_response"], Dimension.TIME, model.time_unit)
        for each in (_averaged(model.pool, Request())[0], values)
    )
    return (
        Notice(
            "model.contrast",
            f"As many identical servers at the mean speed would give a mean_response of {even}, against {real}.",
        ),
    )


def _listing(model: Mixed, values: dict[str, float]) -> tuple[Listing, ...]:
    if len(model.in_use) > _MOST_LISTED:
        return ()
    rows = []
    for name, each in model.in_use.items():
        finished = values[utilisation_of(name)] * each.count * each.service_time.rate
        rows.append((name, each.count, each.service_time.mean, finished / values["throughput"]))
    columns = (
        Axis("Type"),
        Axis("Servers"),
        Axis("Service time", Dimension.TIME),
        Axis("Share of jobs", Dimension.SHARE),
    )
    return (Listing("Server types", columns, tuple(rows)),)
