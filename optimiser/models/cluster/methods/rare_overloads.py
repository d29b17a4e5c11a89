"""How a cluster does outside its overloads, where those are rare. A mean can be set by one in a thousand years."""

from collections.abc import Sequence

import numpy as np

from optimiser.arrays import Floats
from optimiser.markov.environment import Environment
from optimiser.models.base import RareEvents
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.methods import steady_states
from optimiser.models.cluster.theory.overload import most_overloaded, overload_metrics
from optimiser.models.cluster.theory.performance import mix
from optimiser.models.metrics import Metric
from optimiser.units import Dimension, format_quantity

_RARE, _FELT = 0.01, 0.02
_MOST_STATES = 12


def _representatives(chances: Floats, fewest: int, most: int) -> list[tuple[int, float]]:
    """Up to `most` numbers of working servers, from `fewest` up, each with the chance of those that it stands for.

    Delays fall steeply as servers are added, so the numbers are closest together at the low end.
    """
    above = chances[fewest:]
    likely = np.flatnonzero(above > 1e-12 * above.max())
    offsets = np.arange(likely[0], likely[-1] + 1)
    bands = offsets - offsets[0]
    if len(offsets) > most:
        bands = np.minimum(np.sqrt(bands / len(offsets)) * most, bands).astype(int)
    weights, totals = np.bincount(bands, above[offsets]), np.bincount(bands, above[offsets] * offsets)
    return [
        (fewest + round(total / weight), weight)
        for weight, total in zip(weights.tolist(), totals.tolist(), strict=True)
        if weight
    ]


def outside_overloads(model: ClusterDescription, metrics: Sequence[Metric]) -> RareEvents | None:
    """Outside them, each number of working servers is taken as a steady state. Bursts do not count as overloads."""
    if not (model.has_load and model.capacity.varies) or model.lacks_repair_time:
        return None
    found = overload_metrics(model.capacity, model.offered, Environment.steady())
    if not 0 < found["overload_probability"] <= _RARE:
        return None
    enough = most_overloaded(model.offered) + 1
    states = _representatives(model.capacity.distribution, enough, _MOST_STATES)
    parts = [(chance, steady_states.steady_state(model, working, model.rate)) for working, chance in states]
    total = sum(chance for chance, _ in parts)
    values = mix([(chance / total, part) for chance, part in parts]).values(metrics)
    # A share of the jobs cannot be moved by a far smaller share of the time.
    for metric in metrics:
        if metric.form == "percentile" and found["overload_probability"] < _FELT * (1 - metric.argument):
            del values[metric.name]
    interval, length = (
        format_quantity(found[name], Dimension.TIME, model.time_unit)
        for name in ("overload_interval", "overload_length")
    )
    return RareEvents("overloads", f"failures overload the pool once in {interval}, for {length} on average", values)
