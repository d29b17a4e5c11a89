"""The `exact` (also named `spectral`) and `geometric` methods."""

import math
from collections.abc import Iterator
from dataclasses import replace

from optimiser.errors import LimitError
from optimiser.models.evaluation import Evaluation, Request
from optimiser.models.heavy_traffic import geometric_metrics, range_warning
from optimiser.models.maintenance.advice import rarely_leaves
from optimiser.models.maintenance.measures import measure
from optimiser.models.maintenance.model import MOST_SERVERS, Maintenance
from optimiser.models.maintenance.vacations import Tail
from optimiser.notices import stand_in


def exact(model: Maintenance, request: Request) -> Evaluation:
    if model.servers > MOST_SERVERS:
        raise LimitError(
            f"is {model.servers:,}, past the limit of {MOST_SERVERS:,}. Model the fleet as several smaller pools.",
            "servers",
        )
    values, substituted = measure(model.chain, request.metrics), tuple(_substitution(model))
    return Evaluation(
        "exact",
        "approximate" if substituted else "exact",
        values,
        warnings=(*substituted, *rarely_leaves(model, values["vacation_probability"])),
        details=_roots(Tail(model.chain)) if request.details else {},
    )


def spectral(model: Maintenance, request: Request) -> Evaluation:
    return replace(exact(model, request), method="spectral")


def geometric(model: Maintenance, request: Request) -> Evaluation:
    """The number of jobs is geometric, with the larger root as its ratio. That says nothing of vacations."""
    tail = Tail(model.chain)
    gap = min(tail.away_gap, tail.full_gap)
    ratio = max(tail.away_root, tail.full_root)
    # Where the slower decay is that of a vacation, it is during vacations that the queue is long.
    stopped = tail.away_gap < tail.full_gap and model.vacation_service_time.never
    waiting = ratio ** (model.chain.staying if stopped else model.servers)
    true = measure(model.chain, ())["mean_jobs"] if model.servers <= MOST_SERVERS else math.inf
    cause = "it keeps one of the two rates at which the queue decays, and the other may matter too"
    return Evaluation(
        "geometric",
        "approximate",
        geometric_metrics(ratio / gap, waiting, model.arrival_rate, request.metrics),
        warnings=(*_substitution(model), *range_warning(model.servers - model.offered, ratio / gap / true, cause)),
        details=_roots(tail),
    )


def _roots(tail: Tail) -> dict[str, object]:
    return {"eigenvalues": [tail.away_root, tail.full_root], "decay_rate": max(tail.away_root, tail.full_root)}


def _substitution(model: Maintenance) -> Iterator[str]:
    if model.uneven_periods:
        yield stand_in(
            f"An exponential time of the same mean stood in for {' and '.join(model.uneven_periods)}. "
            "Use the simulation method to take the real distribution."
        )
