"""The `traffic` that a log calls for, with its daily pattern and without, and what the log cannot show of it."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from optimiser.logs.arrivals import levels, profiles
from optimiser.logs.arrivals.levels import Bins, Levels
from optimiser.logs.arrivals.log import ArrivalLog
from optimiser.units import Dimension, format_quantity

_USUAL_JOB = 1.0  # seconds
_LEAST_PER_BIN = 2.0


@dataclass(frozen=True)
class TrafficFit:
    log: ArrivalLog
    service_time: float | None
    """The mean, in seconds, if it is known."""
    dispersion: float
    """The variance of a count over its mean that batches alone would give."""
    interval: float
    """The profile's step."""

    @cached_property
    def _job(self) -> float:
        return self.service_time or max(_USUAL_JOB, _LEAST_PER_BIN * self.log.span / self.log.total)

    @cached_property
    def _bins(self) -> Bins:
        return levels.cut(self.log, self._job)

    @cached_property
    def levels(self) -> Levels | None:
        """Around the mean rate. None if the log is steady."""
        bins = self._bins
        return levels.fit_levels(bins, bins.covered * self.log.total / self.log.span, self.dispersion, self._job)

    @cached_property
    def within_profile(self) -> Levels | None:
        """Around the rate of each of the profile's intervals."""
        starts, arrived, covered = profiles.binned(self.log, self.interval)
        bins, opens = self._bins, self.log.window.elapsed(np.maximum(starts, self.log.window.start))
        which = np.maximum(np.searchsorted(opens, bins.starts + bins.width / 2, "right") - 1, 0)
        rates = arrived / np.maximum(covered, 1e-9)
        return levels.fit_levels(bins, bins.covered * rates[which], self.dispersion, self._job)

    def doubts(self) -> Iterator[str]:
        """Those that remain once the levels are in the model."""
        span, width = (format_quantity(each, Dimension.TIME) for each in (self.log.span, self._bins.width))
        if self.levels:
            yield (
                f"The traffic levels are those of one log, of {span}, and another may be burstier. "
                "`optimiser run --arrivals LOG` shows what each quarter of a log needed."
            )
        if self.service_time and self._bins.width > 2 * self.service_time:
            yield f"The log shows nothing finer than {width}, so it hides any shorter bursts. They need servers too."
