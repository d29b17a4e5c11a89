"""The metrics of a solved chain, and the bounds that the same pool without vacations puts on them."""

import math
from collections.abc import Sequence
from functools import lru_cache

from optimiser.markov import laplace
from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.maintenance import vacations
from optimiser.models.maintenance.vacations import VacationChain
from optimiser.models.metrics import Metric, means

CONDITIONAL = ("conditional_queue", "conditional_queue_vacation_free", "conditional_queue_added")
_INVERSION_ERROR = 1e-5


def measure(chain: VacationChain, metrics: Sequence[Metric]) -> dict[str, float]:
    solution = vacations.solve(chain)
    tail = solution.tail
    values = means(solution.mean_busy + solution.mean_queue, solution.mean_queue, chain.arrival_rate)
    waiting = min(1.0, solution.wait_tail(0.0))

    def response(time: float) -> float:
        return laplace.invert(solution.response_transform, time) if time else 1.0

    delays = {
        "wait": Delay(solution.wait_tail, 1 / min(tail.away_decay, tail.full_decay)),
        "response": Delay(response, values["mean_response"]),
    }
    free = tail.full_root / tail.full_gap
    return {
        **values,
        "wait_probability": waiting,
        "mean_busy_servers": solution.mean_busy,
        **progress(chain, solution.away),
        **dict(zip(CONDITIONAL, (free + solution.added_queue, free, solution.added_queue), strict=True)),
        **delay_metrics(metrics, delays),
    }


def progress(chain: VacationChain, away: float) -> dict[str, float]:
    """What follows from the share of time for which a group is away."""
    rate = chain.group * chain.return_rate * away
    return {
        "vacation_probability": away,
        "maintenance_rate": rate,
        "maintenance_cycle": chain.servers / rate if rate else math.inf,
        "availability": 1 - away * chain.group / chain.servers,
    }


def _without_vacations(chain: VacationChain) -> VacationChain:
    """One chain for every plan on the same pool: a vacation that does not slow its server changes no delay."""
    return chain._replace(group=1, away_rate=chain.rate, return_rate=chain.rate, when_idle=False)


_measure_once = lru_cache(maxsize=4096)(measure)
_shares_once = lru_cache(maxsize=8)(vacations.undisturbed_shares)


def best_case(chain: VacationChain, metric: Metric) -> float:
    """A measure of congestion with no vacations. By coupling, vacations that slow servers can only worsen it."""
    value = _measure_once(_without_vacations(chain), (metric,))[metric.name]
    if metric.delay != "response":
        return value
    return min(1.0, value + _INVERSION_ERROR) if metric.form == "within" else value * (1 - _INVERSION_ERROR)


def most_away(chain: VacationChain) -> float:
    """A ceiling on the share of time for which a group is away, if vacations do not speed servers up.

    Vacations end as often as they begin. One begins at a completion with m + 1 jobs present or, when idle, as
    another ends with m or fewer, and so few jobs are no likelier than they are without vacations. Besides, the
    speed that is lost must fit within the spare capacity.
    """
    shares, staying = _shares_once(_without_vacations(chain)), chain.staying
    begun = (staying + 1) * chain.rate * shares[staying + 1] / chain.return_rate + chain.when_idle * shares[staying]
    lost = chain.group * (chain.rate - chain.away_rate)
    # Below this the shares have underflowed, and would claim that a group never leaves.
    return min(1.0, max(float(begun), 1e-200), (chain.capacity - chain.arrival_rate) / lost if lost else 1.0)
