"""The heavy-traffic approximation: the number of jobs is geometric, with the exact decay rate of its tail."""

import numpy as np

from optimiser.markov.roots import root
from optimiser.models.cluster.fields import fleet
from optimiser.models.cluster.fields.description import ClusterDescription
from optimiser.models.cluster.methods import coverage, queue
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.heavy_traffic import geometric_metrics, range_warning


def decay_gap(model: ClusterDescription) -> float:
    """1 - z for the largest root z below 1 of λ(1/z - 1) + N θ(z) = 0.

    θ is the largest eigenvalue of G + μ(z - 1)E, for one server's generator G and up phases E. Through its left
    eigenvector u it is μ(z - 1) uE1/u1, which cancels the root at 1 and keeps the digits of roots close to it.
    """
    generator, up, _ = fleet.one_server(model.capacity.uptime, model.capacity.repair_time)

    def surplus(gap: float) -> float:
        values, vectors = np.linalg.eig(generator.T - np.diag(model.service.rate * gap * up))
        left = np.abs(vectors[:, np.argmax(values.real)])
        working = left @ up / left.sum() if gap else model.availability
        return float(model.servers * working * (1 - gap) - model.offered)

    return root(surplus, 0.0, 1.0, rtol=1e-14)


def geometric(model: ClusterDescription, request: Request) -> Evaluation:
    queue.require_times(model)
    gap = decay_gap(model)
    jobs = (1 - gap) / gap
    working = model.servers * model.availability
    spare = working - model.offered
    burstiness = fleet.surplus_moments(model.capacity.uptime, model.capacity.repair_time)[0]
    heavy_traffic = (model.offered + model.servers * model.service.rate * burstiness) / spare
    cause = "it needs a queue that outlasts the time between failures, and this one clears between them"
    return Evaluation(
        "geometric",
        "approximate",
        geometric_metrics(jobs, (1 - gap) ** working, model.rate, request.metrics),
        warnings=(*coverage.substitutions(model), *range_warning(spare, jobs / heavy_traffic, cause)),
        details={"decay_rate": 1 - gap},
    )
