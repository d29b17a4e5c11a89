"""The `exact`, `bounds` and `homogeneous` methods."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from optimiser.errors import LimitError, NumericalError
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.exhibits import Axis, Listing
from optimiser.models.mixed import fleet, loss, packed_queue
from optimiser.models.mixed.enclosures import BOUNDS_NOTE, MOST_SERVERS, ORDERS, Bounds
from optimiser.models.mixed.model import Mixed, utilisation_of
from optimiser.models.mixed.pool import Pool, Service, WaitingLine
from optimiser.models.mixed.server_types import ServerType
from optimiser.notices import Notice, stand_in
from optimiser.units import Dimension, format_number, format_quantity

MOST_ENTRIES = 2**21
MOST_WORK = 3e8
_MOST_LISTED = 50
_Cells = Callable[[str, ServerType], tuple[float | str, ...]]


def exact(model: Mixed, request: Request) -> Evaluation:
    solve = _with_failures if model.failing else _without_failures
    found = solve(model, request)
    warnings = (*_substitution(model), *found.warnings)
    return replace(found, quality="approximate" if warnings else "exact", warnings=warnings)


def _without_failures(model: Mixed, request: Request) -> Evaluation:
    pool = model.pool
    values, utilisations = _measure(pool, _solve(pool, model.policy), request)
    by_rate = dict(zip(pool.rates.tolist(), utilisations, strict=True))
    values |= {utilisation_of(name): by_rate[each.service_time.rate] for name, each in model.in_use.items()}
    notes = tuple(_contrast(model, values)) if request.details else ()
    return Evaluation("exact", "exact", values, notes=notes, listings=_shares_of_jobs(model, request, values))


def _with_failures(model: Mixed, request: Request) -> Evaluation:
    modes = fleet.build(model.in_use.values(), model.pool.rates.tolist(), model.arrival_rate)
    solution, values, error = packed_queue.solve(model.pool, modes, request)
    if len(model.in_use) == 1:
        values[utilisation_of(*model.in_use)] = solution.state.mean_busy / model.pool.servers
    warnings = tuple(_periods_replaced(model, modes))
    return Evaluation("exact", "exact", values, error=error, warnings=warnings, listings=_failures(model, request))


def bounds(model: Mixed, request: Request) -> Evaluation:
    asked = {metric.name for metric in request.metrics}
    types = {utilisation_of(name): each for name, each in model.in_use.items() if utilisation_of(name) in asked}
    warnings: tuple[str, ...] = ()
    if model.failing:
        modes = fleet.build(model.in_use.values(), model.pool.rates.tolist(), model.arrival_rate)
        found, warnings = packed_queue.intervals(model.pool, modes, request), tuple(_periods_replaced(model, modes))
        least, most = found.get("throughput", (model.arrival_rate,) * 2)
        for name, each in types.items():  # a type finishes no more than all the jobs, nor less than the others leave
            own, spare = each.count * each.service_time.rate, model.capacity - least
            found[name] = max(0.0, each.availability - spare / own), min(each.availability, most / own)
    elif model.pool.servers > MOST_SERVERS:
        raise LimitError(
            f"has {model.pool.servers:,} in all, past the limit of {MOST_SERVERS:,} for bounds.", "servers"
        )
    else:
        chains = Bounds(model.pool)
        found = chains.intervals(request.metrics)
        found |= {name: chains.utilisation(each.service_time.rate, each.count) for name, each in types.items()}
    found = {name: ends for name, ends in found.items() if name in asked or name in model.plain_metrics()}
    values = {name: model.metric(name).pessimistic(ends) for name, ends in found.items()} | model.closed_forms()
    listings = _failures(model, request) if model.failing else ()
    if warnings:
        return Evaluation("bounds", "approximate", values, warnings=warnings, listings=listings)
    return Evaluation("bounds", "bound", values, found, notes=(BOUNDS_NOTE,), listings=listings)


def homogeneous(model: Mixed, request: Request) -> Evaluation:
    warnings = list(_substitution(model))
    if model.failing:
        time = sum(each.count * each.availability for each in model.in_use.values()) / model.capacity
        even = {f"servers.{name}.service_time": time for name in model.servers}
        found = _with_failures(model.with_changes(even), replace(request, details=False))
        values = found.metrics
        warnings += found.warnings
    else:
        values, (utilisation,) = _averaged(model.pool, request)
        values |= {utilisation_of(name): utilisation for name in model.in_use}
    if len(model.pool.rates) > 1:
        warnings.append(
            stand_in(
                f"The homogeneous method gives every server the mean speed, but speeds differ (Gini index "
                f"{format_number(model.pool.gini)}), so it can be too high or too low. Use the exact or bounds method."
            )
        )
    return Evaluation("homogeneous", "approximate", values, warnings=tuple(warnings))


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


def _substitution(model: Mixed) -> Iterator[str]:
    for name in model.uneven_types[:_MOST_LISTED]:
        yield stand_in(
            f"servers.{name}.service_time is not exponential, and an exponential time of the same mean stood in for "
            "it. Use the simulation method to take it as it is."
        )


def _periods_replaced(model: Mixed, modes: fleet.Fleet) -> Iterator[str]:
    if not modes.faithful:
        uneven = " and ".join(
            f"servers.{name}.{field}"
            for name, each in model.failing.items()
            for field, period in (("uptime", each.up_period), ("repair_time", each.repair_time))
            if not period.is_exponential
        )
        yield stand_in(f"{uneven} had to be taken as exponential. The simulation method uses the real law.")


def _contrast(model: Mixed, values: dict[str, float]) -> Iterator[str]:
    if len(model.pool.rates) > 1:
        even, real = (
            format_quantity(each["mean_response"], Dimension.TIME, model.time_unit)
            for each in (_averaged(model.pool, Request())[0], values)
        )
        yield Notice(
            "model.contrast",
            f"As many identical servers at the mean speed would give a mean_response of {even}, against {real}.",
        )


def _shares_of_jobs(model: Mixed, request: Request, values: dict[str, float]) -> tuple[Listing, ...]:
    def cells(name: str, each: ServerType) -> tuple[float]:
        return (values[utilisation_of(name)] * each.count * each.service_time.rate / values["throughput"],)

    return _listing(model, request, (Axis("Share of jobs", Dimension.SHARE),), cells)


def _failures(model: Mixed, request: Request) -> tuple[Listing, ...]:
    def cells(name: str, each: ServerType) -> tuple[float, str]:
        how = "together" if each.fail_together else "alone"
        return each.availability, how if each.fails else "never"

    return _listing(model, request, (Axis("Availability", Dimension.SHARE), Axis("They fail")), cells)


def _listing(model: Mixed, request: Request, more: tuple[Axis, ...], cells: _Cells) -> tuple[Listing, ...]:
    """The table of the types in use, with `more` columns, for which `cells` gives each type's entries."""
    if not request.details or len(model.in_use) > _MOST_LISTED:
        return ()
    columns = Axis("Type"), Axis("Servers"), Axis("Service time", Dimension.TIME), *more
    rows = tuple((name, each.count, each.service_time.mean, *cells(name, each)) for name, each in model.in_use.items())
    return (Listing("Server types", columns, rows),)
