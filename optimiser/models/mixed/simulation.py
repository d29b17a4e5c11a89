"""The `simulation` method: the mixed pool on the one simulator."""

from optimiser.models.estimation.measures import Measures, Ratios
from optimiser.models.estimation.steady_state import simulate_layout
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.mixed.model import Mixed, utilisation_of
from optimiser.simulation.tables import Records


def simulation(model: Mixed, request: Request) -> Evaluation:
    def of_types(totals: Records) -> Ratios:
        return {
            utilisation_of(name): (totals["groups"]["busy"][..., place], totals["time"] * each.count)
            for place, (name, each) in enumerate(model.in_use.items())
        }

    return simulate_layout(Measures(model.layout, *model.unknown(request.metrics), of_parts=of_types), request)[0]
