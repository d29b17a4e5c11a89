"""What each of a cluster's methods declares to the planner, and what an analytic one has to replace."""

from collections.abc import Sequence

from optimiser.models.cluster.fields import fleet
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.metrics import class_of, measure_of, needs_jobs
from optimiser.models.cluster.theory import impatience
from optimiser.models.methods import Accuracy
from optimiser.models.metrics import MEANS, Metric
from optimiser.notices import stand_in

_UNEVEN_SERVICE = "a service_time that is not exponential"


def exact(model: ClusterDescription, metrics: Sequence[Metric]) -> Accuracy:
    """Named for a service time that is not exponential, it gives the two-moment answer."""
    if cause := _no_route(model, metrics):
        return Accuracy(None, cause)
    if model.has_load and not model.service.is_exponential:
        return Accuracy("approximate", drawback=f"has no route to {_UNEVEN_SERVICE}")
    if substitutions(model):
        return Accuracy("approximate", "these failures or think times", guides=True)
    return Accuracy()


def two_moment(model: ClusterDescription, metrics: Sequence[Metric]) -> Accuracy:
    """Its errors are those of `benchmarks.two_moment`, and are claimed only for the pools that it measures."""
    if cause := _no_route(model, metrics):
        return Accuracy(None, cause)
    if model.service.is_exponential or not model.has_load:
        return Accuracy(drawback="would only repeat the exact one")
    plain = not (model.capacity.varies or model.traffic.varies or model.mean_batch > 1 or model.stretches)
    measured = plain and 0.8 <= model.load <= 0.9 and model.servers * model.slots <= 50 and model.service.scv <= 2
    errors = dict.fromkeys(("mean_response", "mean_jobs"), 0.025) if measured else {}
    if plain and model.servers * model.slots == 1:  # it is then Pollaczek and Khinchine's formula
        errors = dict.fromkeys((*MEANS, "asa", "wait_probability"), 0.0)
    # Under fixed batches an outage's backlog is solved one queue length at a time, more slowly than it is simulated.
    is_quick = not (model.has_fixed_batches and model.capacity.varies)
    return Accuracy("approximate", _UNEVEN_SERVICE, errors, guides=is_quick)


def spectral(model: ClusterDescription, metrics: Sequence[Metric]) -> Accuracy:
    if not model.traffic.environment.arrivals.all():
        return Accuracy(None, "a level of traffic with no arrivals")
    if model.has_load and not model.service.is_exponential:
        return Accuracy(None, _UNEVEN_SERVICE)
    if model.has_fixed_batches:
        return Accuracy(None, "fixed batches")
    return exact(model, metrics)


def geometric(model: ClusterDescription, metrics: Sequence[Metric]) -> Accuracy:
    if not model.has_load:
        return Accuracy(None, "a pool with no load")
    return Accuracy("approximate" if model.service.is_exponential else None, _UNEVEN_SERVICE)


def bounds(model: ClusterDescription, metrics: Sequence[Metric]) -> Accuracy:
    if (basic := geometric(model, metrics)).quality is None:
        return basic
    if model.fails and fleet.substitutions(model.capacity.uptime, model.capacity.repair_time):
        return Accuracy(None, "up and repair times that have no exact phase-type form")
    return Accuracy("bound", "the means")


def _no_route(model: ClusterDescription, metrics: Sequence[Metric]) -> str:
    """What neither the exact nor the two-moment method can take; or nothing."""
    if not model.has_load or impatience.applies(model):
        return ""
    patience = model.jobs[0].patience
    if not model.jobs_are_alike:
        return "classes with unlike service times or patience"
    if not (patience.never or patience.is_exponential):
        return "a patience that is not exponential, outside a steady pool with exponential jobs"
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
    capacity, found = model.capacity, list[str]()
    if capacity.correlated:
        periods = {
            "uptime": capacity.uptime,
            "repair_time": capacity.repair_time,
            "zones.uptime": model.zones.uptime,
            "zones.repair_time": model.zones.repair_time,
        }
        if uneven := [name for name, each in periods.items() if not (each.never or each.is_exponential)]:
            found.append(
                stand_in(
                    f"With bad spells or failing zones there is no exact route to phases, so "
                    f"{' and '.join(uneven)} had to be taken as exponential. The simulation method uses the real law.",
                )
            )
        if capacity.queues_for_repair and model.bad_spells:
            found.append(
                stand_in(
                    "There is no exact route to repair_crews together with bad_spells: crews are taken to limit "
                    "repairs in calm times only.",
                )
            )
    elif model.fails:
        found += fleet.substitutions(capacity.uptime, capacity.repair_time, capacity.servers, capacity.crews)
    steady = not (capacity.varies or model.traffic.varies or model.impatient)
    if model.users and model.think_time and not (model.think_time.is_exponential or steady):
        found.append(stand_in("think_time had to be taken as exponential. The simulation method uses the real law."))
    return tuple(found)
