"""All that a kind's simulator needs, as one public module. It is apart from `kit` because it imports numba."""

from optimiser.models.estimation.driver import Replication, Simulator, Tallies, simulate
from optimiser.simulation.calendar import make_calendar, schedule
from optimiser.simulation.histogram import record
from optimiser.simulation.sampling import (
    Streams,
    compiled,
    draw,
    encode,
    exponential,
    make_streams,
    residuals,
    uniform,
)

__all__ = [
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
    "uniform",
]
