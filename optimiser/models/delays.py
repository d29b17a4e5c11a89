"""Percentiles and service levels from the distribution of a delay, for any model that can give its tail."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from optimiser.errors import NumericalError
from optimiser.markov.roots import root
from optimiser.models.metrics import Metric


@dataclass(frozen=True)
class Delay:
    """The wait or response time of an offered job. One that is dropped or abandons is infinitely late."""

    late: Callable[[float], float]
    """The chance that the delay exceeds a time t >= 0, lost jobs included."""
    scale: float
    """A typical positive delay, where the search for a percentile starts."""
    lost: float = 0.0

    @classmethod
    def exponential(cls, mean: float, chance: float = 1.0) -> "Delay":
        """An exponential time with this `chance`, and otherwise none."""
        return cls(lambda time: chance * math.exp(-time / mean), mean)

    @classmethod
    def mixture(cls, parts: Sequence[tuple[float, "Delay"]]) -> "Delay":
        """Each delay with its share of the jobs."""
        return cls(
            lambda time: sum(share * delay.late(time) for share, delay in parts),
            sum(share * delay.scale for share, delay in parts),
            sum(share * delay.lost for share, delay in parts),
        )

    def value(self, metric: Metric) -> float:
        """Of a percentile or a service level."""
        return self.percentile(metric.argument) if metric.form == "percentile" else self.within(metric.argument)

    def within(self, time: float) -> float:
        return min(1.0, max(0.0, 1 - self.late(time)))

    def percentile(self, share: float) -> float:
        allowed = 1 - share
        if self.lost >= allowed:
            return math.inf
        if self.late(0.0) <= allowed:
            return 0.0

        @cache
        def excess(time: float) -> float:
            # Tails are close to exponential, so their logarithm is close to a line and the root comes quickly.
            return math.log(max(self.late(time) - self.lost, 1e-300) / (allowed - self.lost))

        low, high = 0.0, self.scale
        for _ in range(200):
            if excess(high) <= 0:
                return root(excess, low, high, rtol=1e-9)
            slope = (excess(low) - excess(high)) / (high - low)
            reach = 1.05 * excess(high) / slope if slope > 0 else math.inf
            low, high = high, high + min(max(reach, 0.05 * high), 30 * high)
        raise NumericalError(f"The {100 * share:g}th percentile was not found.")


def delay_metrics(metrics: Iterable[Metric], delays: Mapping[str, Delay]) -> dict[str, float]:
    """The value of each percentile and service level in `metrics` whose delay is in `delays`."""
    return {metric.name: delays[metric.delay].value(metric) for metric in metrics if metric.delay in delays}
