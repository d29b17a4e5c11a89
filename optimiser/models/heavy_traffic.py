"""The geometric approximation, for any model that knows the rate at which its queue's tail decays."""

from collections.abc import Iterator, Sequence

from optimiser.models.delays import Delay, delay_metrics
from optimiser.models.metrics import Metric, means
from optimiser.notices import Notice
from optimiser.units import format_number

_MOST_SPARE = 0.2
_AGREEMENT = 1.25


def geometric_metrics(jobs: float, waiting: float, arrival_rate: float, metrics: Sequence[Metric]) -> dict[str, float]:
    """`jobs` is the mean of the geometric distribution, and `waiting` its chance of filling the servers."""
    values = means(jobs, waiting * jobs, arrival_rate) | {"wait_probability": waiting}
    # A geometric count of Poisson arrivals is what an exponential time leaves behind.
    stay = values["mean_response"]
    return values | delay_metrics(
        metrics, {"wait": Delay.exponential(stay, waiting), "response": Delay.exponential(stay)}
    )


def range_warning(spare: float, ratio: float, cause: str) -> Iterator[str]:
    """`ratio` is the approximation's mean over a sounder figure, and `cause` says why the two could differ."""
    if spare > _MOST_SPARE:
        cause = f"it needs spare capacity well under one server, and there is {format_number(spare)}"
    elif 1 / _AGREEMENT < ratio < _AGREEMENT:
        return
    yield Notice(
        "method.out-of-range", f"The geometric approximation can be far off here: {cause}. Use the exact method."
    )
