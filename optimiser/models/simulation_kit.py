"""All that a kind's simulator needs, as one public module. It is apart from `kit` because it imports numba."""

from optimiser.models.estimation.driver import Replication, Simulator, simulate
from optimiser.models.estimation.measures import Measures, Ratios
from optimiser.models.estimation.steady_state import simulate_layout
from optimiser.simulation import sampling
from optimiser.simulation.calendar import make_calendar, schedule
from optimiser.simulation.compilation import compiled
from optimiser.simulation.histogram import record
from optimiser.simulation.records import Tallies
from optimiser.simulation.sampling import Streams, encode, make_streams, residuals
from optimiser.simulation.tables import Records

draw, exponential, uniform = compiled(sampling.draw), compiled(sampling.exponential), compiled(sampling.uniform)

__all__ = [
    "Measures",
    "Ratios",
    "Records",
    "Replication",
    "Simulator",
    "Streams",
    "Tallies",
    "compiled",
    "draw",
    "encode",
    "exponential",
    "make_calendar",
    "make_streams",
    "record",
    "residuals",
    "schedule",
    "simulate",
    "simulate_layout",
    "uniform",
]
