"""All that a model kind needs, as one public module. `simulation_kit` has the same for a simulator.

The names here keep working in later releases, wherever they are defined.
"""

from optimiser.arrays import Floats, Integers
from optimiser.durations import NEVER, Duration
from optimiser.errors import InputError, LimitError, NumericalError, UnsupportedError, located, quote
from optimiser.markov.environment import Environment
from optimiser.markov.roots import root
from optimiser.models import fields
from optimiser.models.base import STABLE_BELOW, Limit, Model, Stability, Trend
from optimiser.models.contract import broken_declarations
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.domains import Choices, Domain, IntegerRange, RealRange
from optimiser.models.estimation.run_length import queue_relaxation, simulation_obstacle
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.exhibits import Axis, Chart, Listing, Mark, Phrase, Series, Tone
from optimiser.models.fields import described
from optimiser.models.methods import Accuracy, Method
from optimiser.models.metrics import Interval, Metric, catalogue, common, means
from optimiser.models.proofs import proved_for
from optimiser.models.table import Table, explained
from optimiser.notices import Notice
from optimiser.simulation import layout
from optimiser.simulation.timescales import mean_residual
from optimiser.units import Dimension, format_number, format_quantity

__all__ = [
    "NEVER",
    "STABLE_BELOW",
    "Accuracy",
    "Axis",
    "Chart",
    "Choices",
    "Delay",
    "Dimension",
    "Domain",
    "Duration",
    "Environment",
    "Evaluation",
    "Floats",
    "InputError",
    "IntegerRange",
    "Integers",
    "Interval",
    "Limit",
    "LimitError",
    "Listing",
    "Mark",
    "Method",
    "Metric",
    "Model",
    "Notice",
    "NumericalError",
    "Phrase",
    "RealRange",
    "Request",
    "Series",
    "Stability",
    "Table",
    "Tone",
    "Trend",
    "UnsupportedError",
    "broken_declarations",
    "catalogue",
    "common",
    "delay_metrics",
    "described",
    "explained",
    "fields",
    "format_number",
    "format_quantity",
    "layout",
    "located",
    "mean_residual",
    "means",
    "proved_for",
    "queue_relaxation",
    "quote",
    "root",
    "simulation_obstacle",
]
