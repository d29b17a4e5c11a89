"""How a cluster does outside its overloads, where those are rare. A mean can be set by one in a thousand years."""

from collections.abc import Sequence

from optimiser.markov.environment import Environment
from optimiser.models.base import RareEvents
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.methods import steady_states
from optimiser.models.cluster.theory.overload import most_overloaded, overload_metrics
from optimiser.models.metrics import Metric
from optimiser.units import Dimension, format_quantity

_RARE, _FELT = 0.01, 0.02


def outside_overloads(model: ClusterDescription, metrics: Sequence[Metric]) -> RareEvents | None:
    """Outside them, each number of working servers is taken as a steady state. Bursts do not count as overloads."""
    if not (model.has_load and model.capacity.varies) or model.lacks_repair_time:
        return None
    found = overload_metrics(model.capacity, model.offered, Environment.steady())
    if not 0 < found["overload_probability"] <= _RARE:
        return None
    values = steady_states.over_the_fleet(model, fewest=most_overloaded(model.offered) + 1).values(metrics)
    # A share of the jobs cannot be moved by a far smaller share of the time.
    for metric in metrics:
        if metric.form == "percentile" and found["overload_probability"] < _FELT * (1 - metric.argument):
            del values[metric.name]
    interval, length = (
        format_quantity(found[name], Dimension.TIME, model.time_unit)
        for name in ("overload_interval", "overload_length")
    )
    return RareEvents("overloads", f"failures overload the pool once in {interval}, for {length} on average", values)
