"""The description of a closed client/server network, and what is known about it without a solve."""

import math
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar, Literal, Self

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import InputError, located
from optimiser.models import fields
from optimiser.models.base import Limit, Model, Stability, Trend
from optimiser.models.domains import Domain, IntegerRange, RealRange
from optimiser.models.evaluation import Evaluation
from optimiser.models.exhibits import Chart
from optimiser.models.fields import described
from optimiser.models.methods import Method
from optimiser.models.metrics import Interval, Metric
from optimiser.models.network import backlog
from optimiser.models.network.metrics import ALARM, HORIZON, METRICS
from optimiser.models.proofs import proved_for
from optimiser.units import Dimension

if TYPE_CHECKING:
    from optimiser.models.network.fluid_limit import FluidLimit
    from optimiser.models.network.fluid_metrics import BacklogDistribution

_LOAD: dict[str, Trend] = {"units": 1, "service_time": 1, "hub_time": -1}
_RELIEF: dict[str, Trend] = {"units": -1, "service_time": -1, "hub_time": 1}
_MARGIN: dict[str, Trend] = {"lifetime": 1, "risk_level": 1, "confidence": -1}
# By coupling: on the same lifetimes, more load raises the backlog at every moment, and one more station lowers it.
_TRENDS: dict[str, dict[str, Trend]] = {
    ALARM: {**_LOAD, **_MARGIN, "stations": None},
    HORIZON: {**_RELIEF, **_MARGIN, "stations": 1},
    "utilisation": {**_LOAD, "stations": -1},
    "price": {"stations": 1, "server_price": 1},
}
_PROVED = ("stations", "units", "hub_time", "service_time", "lifetime", "risk_level", "confidence", "server_price")
"""The fields for which the declarations below are proved."""
_MOMENT = fields.real(Dimension.TIME, lambda time: time >= 0, "a time of 0 or more")
_SHARE = fields.real(Dimension.SHARE, lambda share: 0 <= share <= 1, "a share of the units, from 0 to 1")
HUB_STAND_IN = (
    "The fluid method took hub_time as exponential with the same mean. Its shape changes how fast a backlog builds, "
    "but not the level that it heads for."
)
_Written = float | str


class Network(Model):
    """Units circulate between a hub, which holds any number at once, and identical stations that fail for good."""

    kind: Literal["network"] = "network"
    stations: fields.Count = described("The number of stations at the start of the mission.", example=4)
    units: fields.Count = described("The number of units, such as clients, that circulate.", example=1000)
    hub_time: fields.Period = described(
        "How long a unit stays at the hub between visits to a station.", example="10 min"
    )
    service_time: fields.Period = described("The time that a station needs for one unit.", example="1 s")
    lifetime: fields.PeriodOrNever = described(
        'How long a station works before it fails for good, or "never".', example="200 d"
    )
    risk_level: fields.OpenShare = described(
        "The share of the units that may be queued before the network is in danger.", example="20%"
    )
    confidence: fields.OpenShare = described(
        "The probability with which the alarm level and the safe horizon hold.", example="95%"
    )
    server_price: fields.Price = described("The price of one station.", example=500, default=1.0)

    methods: ClassVar[Mapping[str, Method]] = {
        "fluid": Method("optimiser.models.network.fluid:fluid", proves=True, details=True),
        "simulation": Method("optimiser.models.network.simulation:simulation", random=True),
    }
    encloses_simulation = False
    delays = ()
    counted = ("stations", "units")

    def assumptions(self) -> tuple[str, ...]:
        return (
            "The mission starts with every unit at the hub and every station new.",
            "Stations fail independently and are not repaired. A failed station's units move to the others.",
            "A unit leaves the hub for a working station chosen at random.",
        )

    @property
    def demand(self) -> float:
        """The stations that it takes to keep up while every unit is at the hub."""
        return self.units * self.service_time.mean / self.hub_time.mean

    @property
    def fluid_limit(self) -> "FluidLimit":
        from optimiser.models.network.fluid_limit import FluidLimit

        return FluidLimit(self.stations, self.demand, self.hub_time.mean, self.lifetime)

    def in_units(self, share: float) -> int:
        """The most whole units that are within this share of them."""
        return math.floor(share * self.units * (1 + 1e-12))

    def backlog_path(
        self, failures: Iterable[_Written] | _Written, times: Iterable[_Written] | _Written, initial: _Written = 0.0
    ) -> Floats:
        """The fluid backlog, as a share of the units, at each of `times`, if stations fail at the times in `failures`.

        The other stations go on working. The backlog starts at `initial`, and is 1 once no station is left.
        """
        self._warn_of_stand_in()
        starts = np.concatenate([[0.0], np.sort(self._read("failures", _MOMENT, failures))])
        if len(starts) - 1 > self.stations:
            raise InputError(
                f"has {len(starts) - 1:,} times for {self.stations:,} stations. Give at most one for each.", "failures"
            )
        moments = self._read("times", _MOMENT, times)
        with located("initial"):
            start = _SHARE.parse(initial, self.time_unit)
        targets = 1 - (self.stations - np.arange(len(starts))) / self.demand
        end = starts[-1] if len(starts) > self.stations else math.inf
        return np.where(moments < end, backlog.path(starts, targets, start, moments, self.hub_time.mean), 1.0)

    def backlog_distribution(
        self, time: _Written, levels: Iterable[_Written] | _Written | None = None, *, seed: int = 0
    ) -> "BacklogDistribution":
        """The chance that the fluid backlog at `time` is at most each of `levels` (by default 0, 1%, ... 100%)."""
        from optimiser.models.network.fluid_metrics import backlog_distribution

        self._warn_of_stand_in()
        with located("time"):
            moment = _MOMENT.parse(time, self.time_unit)
        with located("seed"):
            seed = fields.SEED.parse(seed, self.time_unit)
        shares = np.arange(101) / 100 if levels is None else self._read("levels", _SHARE, levels)
        return backlog_distribution(self.fluid_limit, moment, shares, seed)

    def _warn_of_stand_in(self) -> None:
        """For results that are bare numbers, with no `warnings` of their own."""
        if not self.hub_time.is_exponential:
            warnings.warn(f"This backlog is approximate. {HUB_STAND_IN}", stacklevel=3)

    def _read(self, name: str, role: fields.Role, values: Iterable[_Written] | _Written) -> Floats:
        listed = values if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        with located(name):
            return np.array([role.parse(value, self.time_unit) for value in listed], dtype=float)

    def plain_metrics(self) -> Mapping[str, Metric]:
        return METRICS

    def closed_forms(self) -> dict[str, float]:
        return {"utilisation": self.demand / self.stations, "price": self.stations * self.server_price}

    def stability(self) -> Stability:
        """No queue can hold more than all the units, so even a bottleneck has an answer."""
        return Stability(self.demand / self.stations, True)

    @classmethod
    def placeholder(cls, path: str, data: Mapping[str, object]) -> object:
        return 0.5 if path in ("risk_level", "confidence") else super().placeholder(path, data)

    @proved_for(*_PROVED)
    def auto_domain(self, path: str, varied: Collection[str]) -> Domain:
        if path in ("stations", "units"):
            enough = 2 * self.demand if path == "stations" else 2 * self.units * self.stations / self.demand
            return IntegerRange(1, math.ceil(min(enough + 2000, fields.MAX_COUNT // 100)), open_ended=True)
        if path in ("risk_level", "confidence"):
            return RealRange(1e-6, 1 - 1e-6, open_ended=True)
        return super().auto_domain(path, varied)

    @proved_for(*_PROVED)
    def trend(self, metric: Metric, path: str) -> Trend:
        if metric.name == ALARM and path == "stations" and self.lifetime.is_exponential:
            return 1  # After its first failure, a network with one more station is this one with a head start.
        field, _, part = path.partition(".")
        if part == "scv":
            return None if metric.name in (ALARM, HORIZON) else 0
        return _TRENDS[metric.name].get(field, 0)

    @proved_for(*_PROVED)
    def load_trend(self, path: str) -> Trend:
        return 0

    @proved_for(*_PROVED)
    def enclosure(self, metric: Metric) -> Interval:
        if metric.name == HORIZON and not self.hub_time.is_exponential:
            return self.fluid_limit.horizon_bounds_for_any_hub(self.risk_level, self.confidence)
        if metric.name == HORIZON:
            low, high = self.fluid_limit.horizon_bounds(self.risk_level, self.confidence)
            return min(low, high), high
        return (0.0, self.risk_level) if metric.name == ALARM else metric.span

    @proved_for(*_PROVED)
    def limit(self, metric: Metric, growing: Collection[str]) -> Limit | None:
        grown = {path.partition(".")[0] for path in growing}
        if metric.name == ALARM and "risk_level" not in grown:
            return Limit(self.risk_level, "the alarm is never set above risk_level")
        if metric.name != HORIZON or "lifetime" in grown or self.lifetime.never:
            return None
        if self.lifetime.family == "constant":
            return Limit(self.lifetime.mean, "every station fails at the end of its constant lifetime")
        return None

    def stresses(self) -> Mapping[str, Sequence[str]]:
        failing = {} if self.lifetime.never else {"failure rate": ("lifetime.rate",)}
        return {"service time": ("service_time",), **failing}

    def naive_models(self) -> Mapping[str, Self]:
        if self.lifetime.never:
            return {}
        naive = {"no failures": self.with_changes({"lifetime": "never"})}
        if not self.lifetime.is_exponential:
            naive["exponential lifetimes"] = self.with_changes({"lifetime": self.lifetime.mean})
        return naive

    def charts(self, evaluation: Evaluation) -> Sequence[Chart]:
        from optimiser.models.network.charts import typical_mission

        chart = typical_mission(self.fluid_limit, self.risk_level, evaluation)
        if not self.hub_time.is_exponential:
            chart = replace(chart, title=f"{chart.title}, if hub_time were exponential")
        return (chart,)
