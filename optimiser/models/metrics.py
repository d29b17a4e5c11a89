"""What a metric is: its name as the user spelt it, its dimension, and which way is worse."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Literal

from optimiser.errors import InputError, located, quote, suggest
from optimiser.units import Dimension, parse_quantity

Interval = tuple[float, float]


@dataclass(frozen=True)
class Metric:
    name: str
    dimension: Dimension
    higher_is_worse: bool = True
    form: Literal["plain", "percentile", "within", "call"] = "plain"
    """"call" is for any other metric that takes an argument."""
    delay: str = ""
    """"wait" or "response", for a percentile or a service level."""
    argument: float = 0.0
    """The percentile as a share, the time of a service level in the model's unit, or the argument of a call."""
    runs_away: bool = False
    """True if it can be astronomically large in a model that is far from full load."""
    loss: bool = False
    """True for a share of the jobs that are never served."""
    on_request: bool = False
    """True if a method may leave it out unless it is asked for."""
    signed: bool = False
    """True if it can be negative, or a share above 1."""

    @property
    def span(self) -> Interval:
        """Every value that the metric could take."""
        if self.signed:
            return -math.inf, math.inf
        capped = self.dimension is Dimension.SHARE and not self.name.endswith("utilisation")
        return 0.0, 1.0 if capped else math.inf

    def pessimistic(self, interval: Interval) -> float:
        return interval[self.higher_is_worse]


def catalogue(*metrics: Metric) -> dict[str, Metric]:
    return {metric.name: metric for metric in metrics}


COMMON = catalogue(
    Metric("mean_jobs", Dimension.NUMBER),
    Metric("mean_queue", Dimension.NUMBER),
    Metric("mean_response", Dimension.TIME),
    Metric("mean_wait", Dimension.TIME),
    Metric("wait_probability", Dimension.SHARE),
    Metric("drop_probability", Dimension.SHARE, loss=True),
    Metric("abandon_probability", Dimension.SHARE, loss=True),
    Metric("utilisation", Dimension.SHARE),
    Metric("availability", Dimension.SHARE, higher_is_worse=False),
    Metric("throughput", Dimension.RATE, higher_is_worse=False),
    Metric("price", Dimension.PRICE),
)
MEANS = ("mean_jobs", "mean_queue", "mean_response", "mean_wait")


def common(*names: str, prefix: str = "") -> dict[str, Metric]:
    """Some of the metrics that kinds share; with a `prefix` such as "stages.2.", those of one part."""
    return catalogue(*(replace(COMMON[name], name=prefix + name) for name in names))


def means(jobs: float, queue: float, admitted_rate: float) -> dict[str, float]:
    """The four mean metrics, by Little's law."""
    return dict(zip(MEANS, (jobs, queue, jobs / admitted_rate, queue / admitted_rate), strict=True))


_PERCENTILE = re.compile(r"([a-z]+)_p([0-9]{1,9}(?:\.[0-9]{1,12})?)")
_WITHIN = re.compile(r"([a-z]+)_within\s*\((.*)\)")
HIGHEST_PERCENTILE = 99.9999


def parse_metric(name: str, plain: Mapping[str, Metric], delays: tuple[str, ...], unit: str) -> Metric:
    """The metric called `name`, among the `plain` ones and the percentiles and service levels of `delays`."""
    if name in plain:
        return plain[name]
    if (match := _PERCENTILE.fullmatch(name)) and match[1] in delays:
        if not 0 < float(match[2]) <= HIGHEST_PERCENTILE:
            raise InputError(
                f"{quote(name)} is not a percentile above 0 and up to {HIGHEST_PERCENTILE}. "
                f"Write one such as {match[1]}_p95 or {match[1]}_p99.9."
            )
        return Metric(name, Dimension.TIME, form="percentile", delay=match[1], argument=float(match[2]) / 100)
    if (match := _WITHIN.fullmatch(name)) and match[1] in delays:
        time = parse_time(f"{match[1]}_within", match[2], unit)
        return Metric(name, Dimension.SHARE, higher_is_worse=False, form="within", delay=match[1], argument=time)
    examples = [f"{delay}_{ending}" for delay in delays for ending in ("p95", "within(20 s)")]
    raise InputError(f"{quote(name)} is not a metric of this model. {suggest(name, [*plain, *examples])}")


def parse_time(metric: str, text: str, unit: str) -> float:
    """The argument of a metric such as `wait_within`."""
    with located(f"the time in {metric}"):
        time = parse_quantity(text, Dimension.TIME, unit)
        if time < 0:
            raise InputError(f"is {quote(text)}. Write a time of 0 or more.")
    return time
