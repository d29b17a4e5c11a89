"""The metrics of a cluster that need no queue to be solved."""

import math
from fractions import Fraction

from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.metrics import OVERLOAD, measure_of, prefix
from optimiser.models.cluster.theory.overload import overload_metrics
from optimiser.models.metrics import Metric


def closed_forms(model: ClusterDescription) -> dict[str, float]:
    """Only what is true of the model as it is written, and never what rests on a stand-in for one of its laws."""
    # In floats, 21 / (1 - 0.3) is a hair above 30 and would round up to 31.
    paid = math.ceil(model.servers / (1 - Fraction(model.shrinkage).limit_denominator(10**12)))
    known = {"price": paid * model.server_price, "paid_servers": paid}
    if (working := model.capacity.mean) is not None:
        known |= of_the_mean(model, working)
    if not model.has_load:
        return known
    for own, patient in [("", not model.impatient), *((prefix(each.name), each.patience.never) for each in model.jobs)]:
        if model.waiting_room is None:
            known[f"{own}drop_probability"] = 0.0
        if patient:
            known[f"{own}abandon_probability"] = 0.0
    if working is not None and not (model.sheds_load or model.users):
        known["throughput"] = model.rate / max(1.0, model.load)
        if model.load < 1:
            known |= {f"{prefix(each.name)}throughput": each.share * model.rate for each in model.jobs}
    return known


def of_the_mean(model: ClusterDescription, working: float) -> dict[str, float]:
    """The metrics that follow from the mean number `working`, and that are worth showing unasked."""
    found = {"availability": working / model.servers}
    if model.has_load and not model.users:
        found["utilisation"] = model.offered / working if working else math.inf
    if not model.has_load:
        found["mean_down"] = model.servers - working
    if model.fails and model.repair_crews is not None and not model.bad_spells:
        found["crew_utilisation"] = _crew_utilisation(model, working)
    return found


def _crew_utilisation(model: ClusterDescription, working: float) -> float:
    """Servers are repaired as fast as they fail, even in a zone that is out. With no limit, each has its own crew."""
    capacity = model.capacity
    if not model.fails or not capacity.servers:
        return 0.0
    calm = capacity.in_calm_times(working)
    return calm * capacity.repair_time.mean / capacity.uptime.mean / (model.repair_crews or model.servers)


def formula(model: ClusterDescription, metric: Metric, *, stand_in: bool = False) -> float | None:
    """A metric that is worked out only when it is asked for. With `stand_in`, even if it rests on one."""
    capacity, measure = model.capacity, measure_of(metric)
    if measure in ("mean_down", "crew_utilisation", "occupancy"):
        if capacity.mean is None and not stand_in:
            return None
        if measure == "occupancy":
            return None if model.sheds_load or model.users or model.stretches else min(1.0, model.load)
        working = model.mean_working
        return model.servers - working if measure == "mean_down" else _crew_utilisation(model, working)
    if measure == "abandon_within" and not model.impatient:
        return 0.0
    if measure not in ("up_at_least", *OVERLOAD) or not (capacity.is_known or stand_in):
        return None
    if measure == "up_at_least":
        return min(1.0, float(capacity.distribution[int(metric.argument) :].sum()))
    return overload_metrics(capacity, model.offered, model.traffic.environment)[measure]
