"""Which method can solve a cluster, and what an analytic one has to replace in order to."""

from collections.abc import Sequence

from optimiser.models.cluster.fields import fleet
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.metrics import class_of, measure_of, needs_jobs
from optimiser.models.cluster.theory.theorems import BASIC
from optimiser.models.metrics import Metric


def no_exact_route(model: ClusterDescription, metrics: Sequence[Metric] = ()) -> str:
    """What neither the exact nor the two-moment method can take; or nothing."""
    if not model.has_load:
        return ""
    patience = model.jobs[0].patience
    if not model.jobs_are_alike:
        return "classes with unlike service times or patience"
    if not (patience.never or patience.is_exponential):
        return "a patience that is not exponential"
    if not model.service.is_exponential and (model.sheds_load or model.users or model.has_priorities):
        return "a service_time that is not exponential together with waiting_room, patience, users or priorities"
    if model.stretches and any(metric.delay.endswith("response") for metric in metrics):
        return "the distribution of the response time under a slowdown"
    if model.has_priorities and not has_class_route(model, metrics):
        return "these metrics under these priorities"
    return ""


def is_cobham(model: ClusterDescription) -> bool:
    """Whether it is M/M/c with priorities and no pre-emption, which has a closed form."""
    varies = model.capacity.varies or model.traffic.varies or model.mean_batch > 1
    return not (model.preempt or varies or model.sheds_load or model.users or model.stretches)


def is_nested(model: ClusterDescription) -> bool:
    """Whether the first so many classes are a pool of their own, which later ones never affect."""
    return model.preempt and not (model.waiting_room is not None or model.users or model.stretches)


def has_class_route(model: ClusterDescription, metrics: Sequence[Metric]) -> bool:
    if is_cobham(model):
        return True
    asked = [metric for metric in metrics if needs_jobs(metric)]
    per_job = [each for each in asked if each.form != "plain" or measure_of(each) == "asa"]
    if is_nested(model):
        first = {each.name for each in model.jobs if each.priority == model.jobs[0].priority}
        return all(class_of(metric) in first for metric in per_job)
    # The order of service does not change the number of jobs present.
    ordered = any(class_of(each) or (model.preempt and each.name == "wait_probability") for each in asked)
    return bool(metrics) and not (per_job or ordered)


def substitutions(model: ClusterDescription) -> tuple[str, ...]:
    """A warning for each part of the model that the analytic methods replace."""
    capacity, found = model.capacity, []
    if capacity.correlated:
        periods = {
            "uptime": capacity.uptime,
            "repair_time": capacity.repair_time,
            "zones.uptime": model.zones.uptime,
            "zones.repair_time": model.zones.repair_time,
        }
        if uneven := [name for name, each in periods.items() if not (each.never or each.is_exponential)]:
            found.append(
                f"With bad spells or failing zones there is no exact route to phases, so {' and '.join(uneven)} "
                "had to be taken as exponential. The simulation method uses the real law."
            )
        if capacity.queues_for_repair and model.bad_spells:
            found.append(
                "There is no exact route to repair_crews together with bad_spells: crews are taken to limit repairs "
                "in calm times only."
            )
    elif model.fails:
        found += fleet.substitutions(capacity.uptime, capacity.repair_time, capacity.servers, capacity.crews)
    steady = not (capacity.varies or model.traffic.varies or model.impatient)
    if model.users and model.think_time and not (model.think_time.is_exponential or steady):
        found.append("think_time had to be taken as exponential. The simulation method uses the real law.")
    return tuple(found)


def beyond_basic(model: ClusterDescription) -> str:
    """Something that takes this cluster beyond the paper's model; or nothing."""
    if not model.has_load:
        return "a pool with no load"
    extra = [name for name in type(model).model_fields if name in model.fields_in_use and name not in BASIC]
    return extra[0] if extra else "" if model.service.is_exponential else "a service_time that is not exponential"
