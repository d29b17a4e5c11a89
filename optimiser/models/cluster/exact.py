"""The `exact` and `spectral` methods. They differ only in how they solve the tail."""

from dataclasses import replace
from typing import Any

import numpy as np

from optimiser.arrays import Complexes, Floats
from optimiser.errors import NumericalError, UnsupportedError
from optimiser.markov.basis import Basis
from optimiser.markov.qbd import repeating
from optimiser.models.cluster.chain import Chain
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.refinement import enough, settle
from optimiser.models.evaluation import Evaluation, Request

STILL_EXACT = 1e-6
_FULL_SPECTRUM = 150
_DISTRIBUTION_LEVELS = 10_000


def require_markov(model: Cluster, method: str) -> None:
    if model.default_method(()) == "simulation":
        cause = "service_time" if model.patience.never or model.patience.is_exponential else "patience"
        others = " together with waiting_room or patience" if cause == "service_time" else ""
        raise UnsupportedError(
            f"The {method} method has no route to a {cause} that is not exponential{others}. Use the simulation method."
        )


def exact(model: Cluster, request: Request) -> Evaluation:
    require_markov(model, "exact")
    if not model.service_time.is_exponential:
        return model.evaluator("two-moment")(model, request)
    _, values, error = settle(Chain(model, repeating.by_reduction), request)
    return _evaluation("exact", model, request, values, error)


def spectral(model: Cluster, request: Request) -> Evaluation:
    if model.sheds_load or not model.service_time.is_exponential:
        raise UnsupportedError(
            "Spectral expansion needs exponential service and a queue with no waiting_room or patience. "
            f"Use the {model.default_method(request.metrics)} method."
        )
    spectra: dict[int, Complexes] = {}

    def expand(up: Floats, down: Floats, generator: Floats, basis: Basis) -> Floats:
        working = np.rint(np.diag(down) * model.service_time.mean).astype(int)
        # Undoing the scaling magnifies rounding by its spread, so the rarest modes share one scale.
        balance = np.sqrt(np.maximum(model.fleet.down_chances[model.servers - working], 1e-16))
        defect, spectra[len(up)] = repeating.by_expansion(up, down, generator, basis, balance)
        return defect

    try:
        solution, values, error = settle(Chain(model, expand, small=_FULL_SPECTRUM), request)
    except NumericalError as failure:
        raise NumericalError(f"{failure} Use the exact method, which needs no eigenvectors.") from None
    details: dict[str, Any] = {}
    if request.details:
        roots = spectra.get(len(solution.queue.modes.working), np.array([1 - (1 - model.load) / model.batch_size]))
        details = {
            "eigenvalues": roots.real.tolist(),
            "eigenvalues_imaginary": np.where(np.abs(roots.imag) > 1e-9, roots.imag, 0.0).tolist(),
            "queue_length_distribution": solution.queue.distribution(_DISTRIBUTION_LEVELS).tolist(),
        }
    return replace(_evaluation("spectral", model, request, values, error), details=details)


def _evaluation(method: str, model: Cluster, request: Request, values: dict[str, float], error: float) -> Evaluation:
    warnings = model.approximated
    if not (settled := error <= max(STILL_EXACT, enough(model, request))):
        warnings += (
            f"The solution stopped with about {error:.1g} of relative error left, so it is labelled "
            "approximate. With fewer up or repair phases it would settle.",
        )
    return Evaluation(
        method,
        "approximate" if warnings else "exact",
        values,
        error=error,
        converged=settled,
        warnings=warnings,
    )
