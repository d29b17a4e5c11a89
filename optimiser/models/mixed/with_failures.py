"""The `exact` and `bounds` methods for a pool whose servers fail."""

from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.exhibits import Axis, Listing
from optimiser.models.mixed import fleet, packed_queue
from optimiser.models.mixed.enclosures import BOUNDS_NOTE
from optimiser.models.mixed.model import Mixed, utilisation_of
from optimiser.notices import Notice
from optimiser.units import Dimension

_MOST_LISTED = 50


def exact(model: Mixed, request: Request, doubts: tuple[str, ...]) -> Evaluation:
    modes, substituted = _fleet(model)
    solution, values, error = packed_queue.solve(model.pool, modes, request)
    if len(model.in_use) == 1:
        values[utilisation_of(*model.in_use)] = solution.state.mean_busy / model.pool.servers
    warnings = (*doubts, *substituted)
    quality = "approximate" if warnings else "exact"
    return Evaluation("exact", quality, values, error=error, warnings=warnings, listings=_listing(model, request))  # type: ignore[arg-type]


def bounds(model: Mixed, request: Request) -> Evaluation:
    modes, substituted = _fleet(model)
    known, found = model.closed_forms(), packed_queue.intervals(model.pool, modes, request)
    asked = {metric.name for metric in request.metrics}
    for name, each in model.in_use.items():
        if utilisation_of(name) in asked:  # a type finishes no more than all the jobs, nor less than the others leave
            own = each.count * each.service_time.rate
            least, most = found.get("throughput", (model.arrival_rate,) * 2)
            spare = model.capacity - least
            found[utilisation_of(name)] = max(0.0, each.availability - spare / own), min(each.availability, most / own)
    found = {name: ends for name, ends in found.items() if name in asked or name in model.plain_metrics()}
    values = {name: model.metric(name).pessimistic(ends) for name, ends in found.items()} | known
    if substituted:
        return Evaluation("bounds", "approximate", values, warnings=substituted, listings=_listing(model, request))
    return Evaluation("bounds", "bound", values, found, notes=(BOUNDS_NOTE,), listings=_listing(model, request))


def _fleet(model: Mixed) -> tuple[fleet.Fleet, tuple[str, ...]]:
    """Also a warning, if exponential periods had to stand in."""
    modes = fleet.build(model.in_use.values(), model.pool.rates.tolist(), model.arrival_rate)
    if modes.faithful:
        return modes, ()
    uneven = [
        f"servers.{name}.{field}"
        for name, each in model.failing.items()
        for field, period in (("uptime", each.up_period), ("repair_time", each.repair_time))
        if not period.is_exponential
    ]
    return modes, (
        Notice(
            "method.stand-in",
            f"{' and '.join(uneven)} had to be taken as exponential. The simulation method uses the real law.",
        ),
    )


def _listing(model: Mixed, request: Request) -> tuple[Listing, ...]:
    if not request.details or len(model.in_use) > _MOST_LISTED:
        return ()
    rows = tuple(
        (name, each.count, each.service_time.mean, each.availability, "together" if each.fail_together else "alone")
        if each.fails
        else (name, each.count, each.service_time.mean, 1.0, "never")
        for name, each in model.in_use.items()
    )
    columns = (
        Axis("Type"),
        Axis("Servers"),
        Axis("Service time", Dimension.TIME),
        Axis("Availability", Dimension.SHARE),
        Axis("They fail"),
    )
    return (Listing("Server types", columns, rows),)
