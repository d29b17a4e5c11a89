"""Jobs for a log that only counts them."""

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.models.cluster.model import Cluster
from optimiser.simulation.run import logged_arrivals
from optimiser.simulation.tables import Records


def scatter(model: Cluster, starts: Floats, lengths: Floats, batches: Integers, rng: np.random.Generator) -> Records:
    """So many of the model's batches in each span, at random moments of it."""
    times = np.sort(np.repeat(starts, batches) + np.repeat(lengths, batches) * rng.random(batches.sum()))
    if model.has_fixed_batches:
        times = np.repeat(times, int(model.mean_batch))
    elif model.mean_batch > 1:
        times = np.repeat(times, rng.geometric(1 / model.mean_batch, len(times)))
    return logged_arrivals(times, np.nan, joins_batch=np.diff(times, prepend=-1.0) == 0)
