"""The `fluid` method: the limit of many units, with warnings where the real network is far from it."""

from collections.abc import Iterator, Mapping

from optimiser.errors import NumericalError
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.network import crowding, fluid_metrics, notes
from optimiser.models.network.metrics import ALARM, HORIZON
from optimiser.models.network.model import HUB_STAND_IN, Network
from optimiser.notices import NoticeList

_SOLVERS = {ALARM: fluid_metrics.alarm_level, HORIZON: fluid_metrics.safe_horizon}
_FEWEST_AT_RISK = 10
_MATERIAL = 0.1
_ORDINARY_ODDS, _HEADROOM = 20.0, 1.5
_LONGEST_WATCH = 1e9  # hub times


def fluid(model: Network, request: Request) -> Evaluation:
    limit, asked = model.fluid_limit, {metric.name for metric in request.metrics} & _SOLVERS.keys()
    found, warnings = {}, NoticeList()
    for name, solve in _SOLVERS.items():
        if name in asked or request.details or not asked:
            try:
                found[name] = solve(limit, model.risk_level, model.confidence, request.seed)
            except NumericalError as error:
                if name in asked or not asked:
                    raise
                warnings.add("method.metric-left-out", str(error))
    metrics = {name: solution.value for name, solution in found.items()}
    if not model.hub_time.is_exponential:
        warnings.add("method.exponential-hub", f"{HUB_STAND_IN} Use the simulation method to see by how much.")
    if reason := next(_too_few_units(model, metrics), None):
        warnings.add(
            "method.few-units",
            f"With {model.units:,} units there are too few for the fluid limit: {reason}. Use the simulation method.",
        )
    details = {
        "stations_to_keep_up": model.demand,
        "bottleneck_stations": limit.too_few(),
        "routes": {name: solution.route for name, solution in found.items()},
        "seed": request.seed,
    }
    return Evaluation(
        "fluid",
        "approximate",
        metrics,
        intervals={name: solution.interval for name, solution in found.items() if solution.interval},
        error=max(solution.error for solution in found.values()),
        warnings=tuple(warnings),
        notes=notes.notes(model, metrics),
        details=details if request.details else {},
    )


def _too_few_units(model: Network, metrics: Mapping[str, float]) -> Iterator[str]:
    """The ways in which chance queueing, which the limit leaves out, would change the answer."""
    limit, risk = model.fluid_limit, model.risk_level
    if model.in_units(risk) < _FEWEST_AT_RISK:
        yield f"only {model.in_units(risk) + 1} in the queues put the network at risk, and chance alone can do that"
    # Uneven service makes queues stray as they would with fewer units.
    units = max(1, round(model.units / max(1.0, (1 + model.service_time.scv) / 2)))

    def ordinary(alive: int, odds: float) -> float:
        return crowding.reach(odds, units, alive, model.demand) / units

    if HORIZON in metrics:
        # The longer the last safe number of stations is watched, the further its backlog strays above the limit's.
        alive = min(limit.too_few(risk) + 1, limit.stations)
        watch = min(metrics[HORIZON] / limit.hub, _LONGEST_WATCH)
        odds = (2 + watch) / (1 - model.confidence if alive == limit.stations else 1)
        stray = ordinary(alive, odds) - float(limit.target(alive))
        lowered, usual = (limit.horizon_bounds(max(level, 0.0), model.confidence)[1] for level in (risk - stray, risk))
        if stray >= risk or lowered < (1 - _MATERIAL) * usual:
            yield (
                f"chance can queue about {stray * model.units:,.0f} more units than the limit does, so the real "
                "network may be safe for much less time"
            )
    spare = limit.too_few() < limit.stations
    if spare and 0 < metrics.get(ALARM, 0.0) <= _HEADROOM * (usual := ordinary(limit.stations, _ORDINARY_ODDS)):
        yield f"about {usual * model.units:,.0f} can queue with no station down, so the alarm may sound for nothing"
