"""The `exact` and `spectral` methods. They differ only in how they solve the tail."""

from dataclasses import replace
from typing import Any

import numpy as np

from optimiser.arrays import Complexes, Floats
from optimiser.errors import NumericalError
from optimiser.markov.environment import Environment
from optimiser.markov.qbd import repeating
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.methods import analytic, priorities, queue
from optimiser.models.cluster.methods.two_moment import two_moment
from optimiser.models.cluster.theory import impatience
from optimiser.models.evaluation import Evaluation, Request

_FULL_SPECTRUM = 150
_DISTRIBUTION_LEVELS = 10_000


def exact(model: ClusterDescription, request: Request) -> Evaluation:
    """This is the two-moment method too, since that only corrects it for a service time that is not exponential."""
    if early := analytic.without_a_queue("exact", model, request):
        return early
    if not model.service.is_exponential:
        return two_moment(model, request)
    if impatience.applies(model):
        pool = impatience.performance(model, model.capacity.servers, model.rate)
        values = pool.values(request.metrics)
        values["occupancy"] = (pool.jobs - pool.queue) / (model.capacity.servers * model.slots)
        return analytic.evaluation("exact", model, request, values, impatience.ERROR)
    values, error = priorities.solve(model, request)
    return analytic.evaluation("exact", model, request, values, error)


def spectral(model: ClusterDescription, request: Request) -> Evaluation:
    if early := analytic.without_a_queue("spectral", model, request):
        return early
    spectra: dict[int, Complexes] = {}

    def expand(up: Floats, down: Floats, generator: Floats, environment: Environment) -> Floats:
        defect, spectra[len(up)] = repeating.by_expansion(up, down, generator, environment)
        return defect

    try:
        solution, values, error = queue.solve(model, request, tail_solver=expand, small=_FULL_SPECTRUM)
    except NumericalError as failure:
        raise NumericalError(f"{failure} The default needs no eigenvectors.") from None
    details: dict[str, Any] = {}
    if request.details:
        roots = spectra.get(len(solution.state.environment), np.array([1 - (1 - model.load) / model.mean_batch]))
        details = {
            "eigenvalues": roots.real.tolist(),
            "eigenvalues_imaginary": np.where(np.abs(roots.imag) > 1e-9, roots.imag, 0.0).tolist(),
            "queue_length_distribution": solution.state.distribution(_DISTRIBUTION_LEVELS).tolist(),
        }
    return replace(analytic.evaluation("spectral", model, request, values, error), details=details)
