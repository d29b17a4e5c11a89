"""The `two-scale` method: its answer, and what it warns of."""

from collections.abc import Iterator

from optimiser.markov.environment import Environment
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.metrics import needs_jobs
from optimiser.models.cluster.methods import analytic, queue, steady_states
from optimiser.models.cluster.methods.two_scale import modes
from optimiser.models.cluster.methods.two_scale.solution import performance
from optimiser.models.cluster.theory import impatience
from optimiser.models.cluster.theory.performance import Performance
from optimiser.models.evaluation import Evaluation, Request
from optimiser.notices import Notice, stand_in

NAME = "two-scale"
_MOST_MODES, _MOST_WITH_TRAFFIC, _FEWEST_MODES = 64, 128, 12
_BUSY, _BUSY_WITH_BURSTS = 0.99, 0.85
_APART = 10  # jobs in the time of one repair


def two_scale(model: ClusterDescription, request: Request) -> Evaluation:
    if early := analytic.without_a_queue(NAME, model, request):
        return early
    found = solve(model)
    slots = model.mean_working * model.slots
    values = found.values([metric for metric in request.metrics if needs_jobs(metric)])
    values["occupancy"] = min(1.0, (found.jobs - found.queue) / slots)
    if model.users:
        values["utilisation"] = found.offered * model.server_time / model.mean_working
    values = analytic.fleet_values(model, request) | values | model.known(request.metrics)
    return Evaluation(NAME, "approximate", values, warnings=tuple(doubts(model)))


def solve(model: ClusterDescription) -> Performance:
    queue.require_times(model)
    if impatience.suits_each_state(model):  # the grid would take the patience as exponential
        return steady_states.over_the_fleet(model)
    traffic = model.traffic.environment
    most = min(_MOST_MODES, max(_FEWEST_MODES, _MOST_WITH_TRAFFIC // len(traffic)))
    fleet: Environment = modes.merged(model.capacity, queue.stakes(model), most)
    return performance(model, fleet * traffic)


def doubts(model: ClusterDescription) -> Iterator[str]:
    """Where it is known to be rough."""
    laws = {"service_time": model.service, "think_time": model.think_time, "patience": model.jobs[0].patience}
    uneven = [name for name, law in laws.items() if law and not (law.never or law.is_exponential)]
    rough = [
        *uneven,
        *(["batch_size"] if model.mean_batch > 1 else []),
        *(["priorities"] if model.has_priorities else []),
    ]
    if rough:
        yield stand_in(
            f"The two-scale method allows only roughly for {' and '.join(rough)}, so long delays may be well out."
        )
    if model.load > (_BUSY_WITH_BURSTS if model.traffic.varies else _BUSY) and not (model.sheds_load or model.users):
        yield Notice(
            "method.out-of-range",
            "This close to capacity, the two-scale method's delays may be out by a factor of two.",
        )
    capacity = model.capacity
    outages = [capacity.repair_time.mean if model.fails else None, *(spell.lasts for spell in capacity.spells)]
    outages.append(model.zones.repair_time.mean if model.zones.fail else None)
    if min(filter(None, outages), default=float("inf")) < _APART * model.service.mean:
        yield Notice(
            "method.out-of-range",
            "The two-scale method needs outages that are much longer than jobs, and here some last fewer "
            f"than {_APART}.",
        )
    if capacity.mean is None:
        yield stand_in(
            "The number of servers working comes from a stand-in for repair_time, so availability is approximate too."
        )
