"""The `simulation` method: the cluster's jobs on the one simulator, and its fleet alone where no formula gives that."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.errors import LimitError
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.fields.layout import layout_of
from optimiser.models.cluster.fields.metrics import OF_THE_FLEET, OVERLOAD, measure_of, prefix
from optimiser.models.cluster.methods import analytic, queue
from optimiser.models.cluster.theory import formulas
from optimiser.models.estimation import run_length
from optimiser.models.estimation.driver import Simulator, simulate
from optimiser.models.estimation.measures import Measures, Ratios
from optimiser.models.estimation.steady_state import simulate_layout
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.metrics import Metric
from optimiser.notices import stand_in
from optimiser.simulation import paths
from optimiser.simulation.layout import Layout
from optimiser.simulation.records import Tallies
from optimiser.simulation.tables import Records

_STAND_IN = stand_in(
    "Failures are too rare to wait for, so each number of servers down is weighed by its chance. With these "
    "repair_crews that chance comes from a stand-in, and the intervals leave out its error.",
)


def simulation(model: ClusterDescription, request: Request) -> Evaluation:
    asked, shown = model.unknown(request.metrics)
    if not model.has_load and not asked and "availability" not in shown:
        return Evaluation("exact", "exact", analytic.fleet_values(model, request), error=0.0)
    of_the_fleet = [each for each in asked if measure_of(each) in (*OF_THE_FLEET, *OVERLOAD)]
    if model.has_load:
        found = _simulate_jobs(model, request, [each for each in asked if each not in of_the_fleet], shown)
        found = _with_fleet(found, _simulate_fleet(model, request, of_the_fleet)) if of_the_fleet else found
    else:
        found = _simulate_fleet(model, request, of_the_fleet)
    if "availability" not in found.metrics:
        return found
    return replace(found, metrics=formulas.of_the_mean(model, found["availability"] * model.servers) | found.metrics)


def _simulate_jobs(
    model: ClusterDescription, request: Request, asked: Sequence[Metric], shown: dict[str, Metric]
) -> Evaluation:
    queue.require_times(model)
    if model.sheds_load or model.users or model.stretches:
        shown["occupancy"] = model.metric("occupancy")
    found = simulate_layout(measures_of(model, layout_of(model), asked, shown), request)[0]
    if found.details["sampling"] == "windows" and not model.capacity.is_known:
        return replace(found, warnings=(*found.warnings, _STAND_IN))
    return found


def _with_fleet(found: Evaluation, fleet: Evaluation) -> Evaluation:
    return replace(
        found,
        metrics=found.metrics | fleet.metrics,
        intervals=found.intervals | fleet.intervals,
        error=max(found.error or 0.0, fleet.error or 0.0),
        converged=found.converged and fleet.converged,
        warnings=(*found.warnings, *fleet.warnings),
        details=found.details | {"trusted": found.is_trusted and fleet.is_trusted},
    )


def measures_of(
    model: ClusterDescription, layout: Layout, asked: Sequence[Metric], shown: dict[str, Metric] | None = None
) -> Measures:
    def availability(totals: Records) -> Ratios:
        return {"availability": (totals["groups"]["working"][..., 0], totals["time"] * model.servers)}

    return Measures(layout, asked, shown or {}, [prefix(each.name) for each in model.jobs if each.name], availability)


def fleet_totals(
    model: ClusterDescription, metrics: Sequence[Metric], lengths: Floats, working: Integers, offered: Floats
) -> dict[str, tuple[float, float]]:
    """Each metric of the fleet as a total and what it is a mean over, from the steps of a path.

    `offered` is the servers' worth of work that arrives in each step.
    """
    overloaded = (working <= offered * (1 + 1e-12)) & (offered > 0)
    time, short, starts = float(lengths.sum()), float(lengths @ overloaded), float(np.sum(np.diff(1 * overloaded) > 0))
    found = {
        "availability": (float(lengths @ working), time * model.servers),
        "mean_down": (float(lengths @ (model.servers - working)), time),
        "overload_probability": (short, time),
        "overload_interval": (time, starts),
        "overload_length": (short, starts),
    }
    counts = (each for each in metrics if measure_of(each) == "up_at_least")
    return found | {each.name: (float(lengths @ (working >= each.argument)), time) for each in counts}


def _simulate_fleet(model: ClusterDescription, request: Request, asked: Sequence[Metric]) -> Evaluation:
    layout = layout_of(model).with_source(rate=0.0, users=0)
    if too_large := run_length.past_limits(layout):
        raise LimitError(too_large)
    names = list(dict.fromkeys(["availability", *(each.name for each in asked)]))
    plan = run_length.plain_run(layout)
    simulator = Simulator(
        start=partial(_FleetAlone, model, layout, asked, names),
        sums=2 * len(names) + 1,
        ratios={name: (2 * place, 2 * place + 1) for place, name in enumerate(names)},
        delays={},
        event_rate=plan.event_rate,
        relaxation_time=plan.relaxation_time,
        failure_rate=plan.failure_rate,
        failures=-1,
        headline=("availability",),
        least_time=plan.least_time,
    )
    return simulate(simulator, replace(request, metrics=tuple(asked)))


class _FleetAlone:
    """One replication. Its totals are a pair for each of `names`, and then the failures."""

    def __init__(
        self,
        model: ClusterDescription,
        layout: Layout,
        asked: Sequence[Metric],
        names: Sequence[str],
        seed: np.random.SeedSequence,
    ) -> None:
        self.model, self.asked, self.names, self.time = model, asked, names, 0.0
        self.fleet = paths.started(layout, seed)

    def advance(self, until: float, most: int, tallies: Tallies) -> int:
        model, path = self.model, paths.follow(self.fleet, until, most)
        steps, began = path.steps, self.time
        self.time = until if len(steps) <= most else float(path.times[-1])
        lengths = np.diff(np.maximum(path.times, began), append=self.time)
        found = fleet_totals(model, self.asked, lengths, path.available[:, 0], model.offered * steps["factor"])
        calm = lengths * (steps["spell"] == 0)
        found["crew_utilisation"] = calm @ steps["repairing"], calm.sum() * (model.repair_crews or model.servers)
        tallies.sums[:] += [*(total for name in self.names for total in found[name]), self.fleet.state["failures"][0]]
        self.fleet.state["failures"] = 0
        return len(steps) - 1
