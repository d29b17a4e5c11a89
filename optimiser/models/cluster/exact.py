"""The `exact` and `spectral` methods. They differ only in how they solve the tail."""

from dataclasses import replace
from typing import Any

import numpy as np

from optimiser.arrays import Complexes, Floats
from optimiser.errors import NumericalError, UnsupportedError
from optimiser.markov.environment import Environment
from optimiser.markov.qbd import repeating
from optimiser.models.cluster import queue
from optimiser.models.cluster.model import Cluster
from optimiser.models.evaluation import Evaluation, Request

STILL_EXACT = 1e-6
_FULL_SPECTRUM = 150
_DISTRIBUTION_LEVELS = 10_000


def require_markov(model: Cluster, method: str) -> None:
    if cause := model.only_simulated:
        raise UnsupportedError(f"The {method} method has no route to {cause}. Use the simulation method.")


def exact(model: Cluster, request: Request) -> Evaluation:
    require_markov(model, "exact")
    if not model.service_time.is_exponential:
        return model.method("two-moment").solve(model, request)
    _, values, error = queue.solve(model, request)
    return _evaluation("exact", model, request, values, error)


def spectral(model: Cluster, request: Request) -> Evaluation:
    if model.sheds_load or not model.service_time.is_exponential:
        raise UnsupportedError(
            "Spectral expansion needs exponential service and a queue with no waiting_room or patience. "
            f"Use the {model.default_method(request.metrics)} method."
        )
    spectra: dict[int, Complexes] = {}

    def expand(up: Floats, down: Floats, generator: Floats, environment: Environment) -> Floats:
        defect, spectra[len(up)] = repeating.by_expansion(up, down, generator, environment)
        return defect

    try:
        solution, values, error = queue.solve(model, request, tail_solver=expand, small=_FULL_SPECTRUM)
    except NumericalError as failure:
        raise NumericalError(f"{failure} Use the exact method, which needs no eigenvectors.") from None
    details: dict[str, Any] = {}
    if request.details:
        roots = spectra.get(len(solution.state.environment), np.array([1 - (1 - model.load) / model.batch_size]))
        details = {
            "eigenvalues": roots.real.tolist(),
            "eigenvalues_imaginary": np.where(np.abs(roots.imag) > 1e-9, roots.imag, 0.0).tolist(),
            "queue_length_distribution": solution.state.distribution(_DISTRIBUTION_LEVELS).tolist(),
        }
    return replace(_evaluation("spectral", model, request, values, error), details=details)


def _evaluation(method: str, model: Cluster, request: Request, values: dict[str, float], error: float) -> Evaluation:
    warnings = model.approximated
    if not (converged := error <= max(STILL_EXACT, queue.tolerance(model, request))):
        warnings += (
            f"The solution stopped with about {error:.1g} of relative error left, so it is labelled "
            "approximate. With fewer up or repair phases it would converge.",
        )
    return Evaluation(
        method,
        "approximate" if warnings else "exact",
        values,
        error=error,
        converged=converged,
        warnings=warnings,
    )
