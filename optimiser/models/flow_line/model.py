"""The `flow-line` kind: its methods, and what is known about a line without a solve."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import Any, ClassVar, Literal

from optimiser.models.flow_line import findings
from optimiser.models.flow_line.line import Line
from optimiser.models.flow_line.measures import SHARES
from optimiser.models.flow_line.station import MOST_MACHINES, MOST_PLACES, label
from optimiser.models.kit import (
    Accuracy,
    Chart,
    Dimension,
    Domain,
    Evaluation,
    IntegerRange,
    Interval,
    Limit,
    Method,
    Metric,
    Notice,
    Phrase,
    Trend,
    catalogue,
    common,
    proved_for,
)

_QUICK = 150.0
"""The most effort for which the exact method is the default."""
_LEAD_TIMES = "the distribution of the lead time"
_MOST_STARTS = 200
_PROVED = (
    "arrival_rate",
    "buffer_price",
    "stations",
    "name",
    "machines",
    "buffer",
    "service_time",
    "uptime",
    "repair_time",
    "server_price",
)
"""The fields for which the declarations below are proved."""
_COUNT = re.compile(r"stations\.(\d+)\.(buffer|machines)")
_RAISES_THROUGHPUT: Mapping[str, Trend] = {
    "buffer": 1,
    "machines": 1,
    "arrival_rate": 1,
    "uptime": 1,
    "service_time": -1,
    "repair_time": -1,
}


@lru_cache(maxsize=16)
def _catalogue(length: int, arrivals: bool) -> dict[str, Metric]:
    found = common("throughput", "mean_jobs", "mean_response", *(["drop_probability"] if arrivals else []))
    found |= catalogue(Metric("buffer_places", Dimension.NUMBER)) | common("price")
    for place in range(1, length + 1):
        prefix = f"stations.{place}."
        found |= catalogue(*(Metric(prefix + name, Dimension.SHARE, name != "working") for name in SHARES))
        found |= common("mean_queue", prefix=prefix)
    return found


def _exact(line: Line, metrics: Sequence[Metric]) -> Accuracy:
    for place, name in line.not_exponential:
        return Accuracy(None, f"the {name} of {label(place, line.stations[place - 1].name)}, which is not exponential")
    if any(metric.delay for metric in metrics):
        return Accuracy(None, _LEAD_TIMES)
    return Accuracy(drawback="would be slow for this line" if line.exact_effort > _QUICK else "")


def _decomposition(line: Line, metrics: Sequence[Metric]) -> Accuracy:
    if any(metric.delay for metric in metrics):
        return Accuracy(None, _LEAD_TIMES)
    return Accuracy("approximate", "the line, as a series of two-machine lines", guides=True)


class FlowLine(Line):
    """Stations in series, with finite buffers. A finished part stays on its machine until there is room for it."""

    kind: Literal["flow-line"] = "flow-line"

    methods: ClassVar[Mapping[str, Method]] = {
        "exact": Method("optimiser.models.flow_line.analytic:exact", accuracy=_exact, proves=True, details=True),
        "decomposition": Method(
            "optimiser.models.flow_line.analytic:decomposition", accuracy=_decomposition, cost=2, details=True
        ),
        "simulation": Method("optimiser.models.flow_line.simulation:simulation", random=True),
    }
    delays = ("response",)
    counted = ("buffers",)
    allocated = ("buffer", "machines")
    load_field = "arrival_rate"

    def assumptions(self) -> tuple[str, ...]:
        supply = "Parts arrive as a Poisson stream, and one that finds no room at the first station is lost."
        return (
            supply if self.arrival_rate else "The first station never lacks parts.",
            "A finished part stays on its machine until there is room. The last station is never blocked.",
            "A machine fails only while it works, keeps its part and resumes. Repairs start at once.",
            "Parts take no time to move between stations, and none is scrapped.",
        )

    def premise(self) -> str:
        return "independent failures, and repairs that start at once"

    def cautions(self) -> tuple[str, ...]:
        if self.arrival_rate is not None or not self.stations[0].buffer:
            return ()
        return (
            Notice(
                "model.no-effect",
                f"The buffer of {label(1, self.stations[0].name)} is paid for but does nothing: a buffer is in front "
                "of its station, and with no arrival_rate the first station never starves.",
            ),
        )

    def plain_metrics(self) -> Mapping[str, Metric]:
        return _catalogue(len(self.stations), self.arrival_rate is not None)

    def closed_forms(self) -> dict[str, float]:
        places = sum(each.buffer for each in self.stations)
        machines = sum(each.machines * each.server_price for each in self.stations)
        return {"buffer_places": places, "price": machines + places * self.buffer_price}

    def expand_path(self, path: str) -> Sequence[str]:
        if path == "buffers" and (buffered := [at for at, each in enumerate(self.shapes, 1) if not each.always_full]):
            return [f"stations.{place}.buffer" for place in buffered]
        if path == "machines":
            return [f"stations.{place}.machines" for place in range(1, len(self.stations) + 1)]
        return (path,)

    @proved_for(*_PROVED)
    def auto_domain(self, path: str, varied: Collection[str]) -> Domain:
        if not (match := _COUNT.fullmatch(path)):
            return super().auto_domain(path, varied)
        index = int(match[1]) - 1
        pace = max(each.capacity for each in self.stations)
        if match[2] == "machines":
            matching = math.ceil(max(pace, self.arrival_rate or 0.0) * self.stations[index].completion_time)
            return IntegerRange(1, min(MOST_MACHINES, 4 * matching + 30), open_ended=True)
        repair = max((each.repair_time.mean for each in self.stations if each.fails), default=0.0)
        return IntegerRange(0, min(MOST_PLACES, max(1000, math.ceil(20 * pace * repair))), open_ended=True)

    @proved_for(*_PROVED)
    def trend(self, metric: Metric, path: str) -> Trend:
        field = path.rpartition(".")[2]
        if metric.name == "price":
            return 1 if field in ("machines", "server_price", "buffer_price") or self._is_paid(field) else 0
        if metric.name == "buffer_places":
            return 1 if field == "buffer" else 0
        if field in ("server_price", "buffer_price"):
            return 0
        # Give the nth part that a station starts the same completion time in both lines. Every departure is then a
        # monotone function of those times, the buffers and the machines. Completion times can be so matched if
        # failures have no memory; or, where only a buffer changes, if each station that ages has a single machine.
        ageing = [each for each in self.stations if each.fails and not each.uptime.is_exponential]
        if ageing and (field != "buffer" or any(each.machines > 1 for each in ageing)):
            return None
        rises = _RAISES_THROUGHPUT.get(field)
        if metric.name == "drop_probability" and rises and field != "arrival_rate":
            return -1 if rises == 1 else 1
        return rises if metric.name == "throughput" else None

    def _is_paid(self, field: str) -> bool:
        return field == "buffer" and self.buffer_price > 0

    @proved_for(*_PROVED)
    def enclosure(self, metric: Metric) -> Interval:
        if metric.name == "throughput":
            return 0.0, self.most_throughput
        if metric.name == "drop_probability" and self.arrival_rate:
            return 1 - self.most_throughput / self.arrival_rate, 1.0
        if metric.name == "mean_jobs":
            return self.shapes[0].levels[0], sum(shape.room for shape in self.shapes)
        if metric.name == "mean_response":
            return sum(each.completion_time for each in self.stations), math.inf
        return metric.span

    @proved_for(*_PROVED)
    def limit(self, metric: Metric, growing: Collection[str]) -> Limit | None:
        if not all(map(_COUNT.fullmatch, growing)):
            return None
        if metric.name == "mean_response":
            return Limit(self.enclosure(metric)[0], "a part needs its time at every station, repairs included")
        ceilings = [
            Limit(each.capacity, f"{label(place, each.name)} makes no more even if it is never starved or blocked")
            for place, each in enumerate(self.stations, 1)
            if f"stations.{place}.machines" not in growing
        ]
        if self.arrival_rate:
            ceilings.append(Limit(self.arrival_rate, "no more parts can finish than arrive"))
        lowest = min(ceilings, key=lambda each: each.value, default=None)
        if metric.name == "drop_probability" and lowest and self.arrival_rate and lowest.value < self.arrival_rate:
            return Limit(1 - lowest.value / self.arrival_rate, lowest.reason)
        return lowest if metric.name == "throughput" else None

    def starts(self, varied: Collection[str]) -> Sequence[Mapping[str, Any]]:
        """Ever larger balanced lines: each gives one more machine to the station that could make least."""
        paths = {f"stations.{place}.machines": each for place, each in enumerate(self.stations, 1)}
        counts = {path: 1 for path in paths if path in varied}
        ceiling = min((each.capacity for path, each in paths.items() if path not in counts), default=math.inf)
        ceiling = min(ceiling, self.arrival_rate or math.inf)
        found = []
        for _ in range(_MOST_STARTS if counts else 0):
            found.append(dict(counts))
            capacity, slowest = min((count / paths[path].completion_time, path) for path, count in counts.items())
            if capacity > 2 * ceiling:
                break
            counts[slowest] += 1
        return found

    def effort(self) -> float:
        return self.exact_effort if self.exact_effort <= _QUICK else 0.5 + len(self.stations) ** 2 / 40

    def phrase(self, path: str) -> Phrase:
        if not (match := _COUNT.fullmatch(path)):
            return super().phrase(path)
        name = self.stations[int(match[1]) - 1].name or f"station {match[1]}"
        if match[2] == "buffer":
            return Phrase.counting("places", f" before {name}")
        return Phrase.counting("machines", f" at {name}")

    def stresses(self) -> Mapping[str, Sequence[str]]:
        places = list(enumerate(self.stations, 1))
        found = {
            "load": ["arrival_rate"] if self.arrival_rate else [],
            "cycle time": [f"stations.{place}.service_time" for place, _ in places],
            "repair time": [f"stations.{place}.repair_time" for place, each in places if each.fails],
        }
        return {name: paths for name, paths in found.items() if paths}

    def naive_models(self) -> Mapping[str, "FlowLine"]:
        reliable = {f"stations.{place}.uptime": "never" for place, each in enumerate(self.stations, 1) if each.fails}
        return {"no failures": self.with_changes(reliable)} if reliable else {}

    def charts(self, evaluation: Evaluation) -> Sequence[Chart]:
        return list(findings.charts(self, evaluation))
