"""The description of a production line, and what is known about it without a solve."""

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from optimiser.errors import InputError, LimitError, located
from optimiser.models import fields
from optimiser.models.base import STABLE_BELOW, Limit, Model, Stability, Trend
from optimiser.models.domains import Choices, Domain, IntegerRange, RealRange, Shares, ShareTable
from optimiser.models.evaluation import Evaluation
from optimiser.models.exhibits import Chart, Phrase
from optimiser.models.fields import described
from optimiser.models.methods import Accuracy, Method
from optimiser.models.metrics import MEANS, Interval, Metric, common
from optimiser.models.pipeline import bottlenecks, routing, splits
from optimiser.models.pipeline.layout import Layout, by_capacity, count_configurations, flows, loads
from optimiser.models.pipeline.parts import MOST_COPIES, Node, Stage, label
from optimiser.models.pipeline.simulated_line import simulated_line
from optimiser.models.pipeline.stage import FULL_MODES, MOST_MODES, own_modes
from optimiser.models.proofs import proved_for
from optimiser.notices import Notice
from optimiser.simulation import layout as simulated
from optimiser.units import Dimension

MOST_NODES = 64
MOST_PER_STATE_NODES = 4
MOST_ROWS, MOST_SEARCHED_ROWS = 4096, 64
STRATEGIES = ("fixed", "selective", "per-state")
_QUEUED = (*MEANS, "wait_probability")
_OF_A_PART = (*_QUEUED, "utilisation", "availability", "throughput", "price")
_PROVED = (
    "arrival_rate",
    "strategy",
    "stages",
    "name",
    "nodes",
    "routing",
    "count",
    "service_time",
    "uptime",
    "repair_time",
    "server_price",
)
"""The fields for which the declarations below are proved."""
_ROUTING = re.compile(r"stages\.(\d+)\.routing")
_COUNT = re.compile(r"stages\.(\d+)\.nodes\.(\d+)\.count")


@lru_cache(maxsize=16)
def _catalogue(widths: tuple[int, ...]) -> dict[str, Metric]:
    found = common(*_OF_A_PART) | {"max_utilisation": Metric("max_utilisation", Dimension.SHARE)}
    for place, width in enumerate(widths, 1):
        for part in ("", *(f"nodes.{number}." for number in range(1, width + 1))):
            found |= common(*_OF_A_PART, prefix=f"stages.{place}.{part}")
    return found


def _routed(varied: Collection[str]) -> dict[str, int]:
    """The routing paths among `varied`, each with the place of its stage."""
    return {path: int(match[1]) - 1 for path in varied if (match := _ROUTING.fullmatch(path))}


def _exact(model: "Pipeline", metrics: Sequence[Metric]) -> Accuracy:
    if len(model.stages) > 1:
        return Accuracy(None, f"more than one stage, and this line has {len(model.stages)}")
    if (modes := own_modes(model.layouts[0])) > MOST_MODES:
        return Accuracy(drawback=f"has no room for {modes:,} configurations")
    return Accuracy("approximate", "times that are not exponential") if model.substituted else Accuracy()


def _two_stage(model: "Pipeline", metrics: Sequence[Metric]) -> Accuracy:
    end_to_end = [metric.name for metric in metrics if metric.delay or metric.name == "wait_probability"]
    if end_to_end and len(model.stages) > 1:
        return Accuracy(None, f"{end_to_end[0]} over several stages")
    if not model.substituted and not any(group.failure for each in model.layouts for group in each.groups):
        return Accuracy("approximate", errors=dict.fromkeys(model.plain_metrics(), 0.0))  # it is a Jackson network
    wide_table = any(each.rule == "per-state" and own_modes(each) > MOST_MODES for each in model.layouts)
    return Accuracy("approximate", "the flow into each node", guides=not (model.substituted or wide_table))


class Pipeline(Model):
    """Stages in series. At each, a job is sent to one node, and queues there whether or not the node breaks down."""

    kind: Literal["pipeline"] = "pipeline"
    arrival_rate: fields.Rate = described("The mean rate at which jobs enter the line.", example="50/h")
    strategy: Annotated[str, fields.choice(*STRATEGIES)] = described(
        'How routing treats a broken machine: "fixed" ignores failures, "selective" avoids broken machines, and '
        '"per-state" has shares for each set of working ones.',
        example="selective",
    )
    stages: Annotated[tuple[Stage, ...], Field(min_length=1)] = described(
        "The stages, in order.", example=[{"nodes": [{"service_time": "50 s"}]}]
    )

    methods: ClassVar[Mapping[str, Method]] = {
        "exact": Method("optimiser.models.pipeline.analytic:exact", accuracy=_exact, proves=True, details=True),
        "two-stage": Method("optimiser.models.pipeline.analytic:two_stage", accuracy=_two_stage, cost=2, details=True),
        "isolated": Method("optimiser.models.pipeline.analytic:isolated", details=True),
        "simulation": Method("optimiser.models.pipeline.simulation:simulation", random=True),
    }
    load_field = "arrival_rate"

    def assumptions(self) -> tuple[str, ...]:
        return (
            "Jobs arrive as a Poisson stream at a steady rate, and every queue has unlimited room.",
            "Machines fail independently of each other, busy or idle, and repairs start at once.",
            "A job goes to a machine at random by the shares, whatever the queues, and stays through a failure.",
        )

    def cautions(self) -> tuple[str, ...]:
        """Shares that follow failures are averaged over independent cycles, and constant ones never drift apart."""
        in_step = [
            place
            for place, stage in enumerate(self.stages)
            for node in stage.nodes
            if node.uptime.family == node.repair_time.family == "constant"
            for _ in range(node.count)
        ]
        rerouted = [place for place in in_step if self.layouts[place].rule != "fixed"]
        if len(in_step) < 2 or not any(sum(node.count for node in self.stages[place].nodes) > 1 for place in rerouted):
            return ()
        return (
            Notice(
                "failures.in-step",
                "Machines with a constant uptime and repair_time can stay in step for ever, so their loads, and even "
                "the line's stability, depend on how their stops are staggered. These values average over every "
                "stagger. Give the times some spread, unless the stops are scheduled.",
            ),
        )

    @model_validator(mode="before")
    @classmethod
    def _name_the_stage(cls, data: Any) -> Any:
        """A fault in a routing is found by its field, which does not know what its stage is called."""
        stages = data.get("stages") if isinstance(data, Mapping) else None
        for place, stage in enumerate(stages if isinstance(stages, list | tuple) else (), 1):
            try:
                routing.parse_routing(stage.get("routing") if isinstance(stage, Mapping) else None)
            except InputError as error:
                name = f" ({stage['name']})" if stage.get("name") else ""
                error.message += f" This is the routing of stage {place}{name}."
                with located(f"stages.{place}.routing"):
                    raise
        return data

    @model_validator(mode="after")
    def _stages_fit(self) -> Self:
        for place, stage in enumerate(self.stages):
            name, width = label("stage", place, stage), len(stage.nodes)
            with located(f"stages.{place + 1}.nodes"):
                if width > MOST_NODES:
                    raise LimitError(f"has {width} nodes, past the limit of {MOST_NODES}. Give like ones a count.")
                if width == 1 and not stage.nodes[0].count:
                    raise InputError(f"is 0, but this is the only node of {name}. Write 1 or more.", "1.count")
                if self.strategy == "per-state" and width > MOST_PER_STATE_NODES:
                    raise InputError(
                        f"has {width} nodes in {name}, but per-state routing is for stages of up to "
                        f'{MOST_PER_STATE_NODES}. Use strategy = "selective".'
                    )
            with located(f"stages.{place + 1}.routing"):
                if stage.routing:
                    routing.check_fit(stage.routing, width, name)
                tabled = self.strategy == "per-state" and routing.is_table(stage.routing)
                if tabled and count_configurations([node.group for node in stage.nodes]) > MOST_ROWS:
                    raise InputError(
                        f'is a table, but {name} has over {MOST_ROWS:,} states. Use strategy = "selective".'
                    )
        return self

    @cached_property
    def layouts(self) -> tuple[Layout, ...]:
        return tuple(stage.layout(self.strategy) for stage in self.stages)

    @cached_property
    def loads(self) -> list[list[float]]:
        """Of each node of each stage."""
        return [loads(layout, self.arrival_rate) for layout in self.layouts]

    @cached_property
    def layout(self) -> simulated.Layout:
        return simulated_line(self.stages, self.layouts, self.arrival_rate)

    def nodes(self) -> Iterator[tuple[str, Node, float]]:
        """Each node's path, the node, and its share of its stage's jobs."""
        for place, (stage, layout) in enumerate(zip(self.stages, self.layouts, strict=True), 1):
            for number, (node, flow) in enumerate(zip(stage.nodes, flows(layout), strict=True), 1):
                yield f"stages.{place}.nodes.{number}", node, flow

    @cached_property
    def substituted(self) -> list[str]:
        """The paths of the times that are not exponential, which only simulation takes as they are."""
        return [
            f"{path}.{name}"
            for path, node, _ in self.nodes()
            for name, duration in node.durations.items()
            if not duration.is_exponential
        ]

    def plain_metrics(self) -> Mapping[str, Metric]:
        return _catalogue(tuple(len(stage.nodes) for stage in self.stages))

    def closed_forms(self) -> dict[str, float]:
        return dict(self._closed_forms)

    @cached_property
    def _closed_forms(self) -> dict[str, float]:
        known: dict[str, float] = {}

        def put(prefix: str, nodes: Sequence[Node], utilisation: float, throughput: float) -> None:
            counts = [node.count for node in nodes] if any(node.count for node in nodes) else [1] * len(nodes)
            up = sum(count * node.group.up for count, node in zip(counts, nodes, strict=True))
            known[f"{prefix}price"] = sum(node.count * node.server_price for node in nodes)
            known[f"{prefix}availability"] = up / sum(counts)
            known[f"{prefix}utilisation"], known[f"{prefix}throughput"] = utilisation, throughput

        passed, fullest = self.arrival_rate, 0.0
        for place, (stage, layout) in enumerate(zip(self.stages, self.layouts, strict=True), 1):
            outputs = [
                min(passed * flow, each.capacity) for flow, each in zip(flows(layout), layout.groups, strict=True)
            ]
            for number, (node, load) in enumerate(zip(stage.nodes, self.loads[place - 1], strict=True), 1):
                put(prefix := f"stages.{place}.nodes.{number}.", [node], load, outputs[number - 1])
                known.update({} if load else {prefix + name: 0.0 for name in _QUEUED})
            passed = sum(outputs) if max(self.loads[place - 1]) > 1 else passed
            utilisation = self.arrival_rate / layout.capacity if layout.capacity else math.inf
            put(f"stages.{place}.", stage.nodes, utilisation, passed)
            fullest = max(fullest, utilisation)
        put("", [node for stage in self.stages for node in stage.nodes], fullest, passed)
        return known | {"max_utilisation": max(map(max, self.loads))}

    def stability(self) -> Stability:
        load = max(map(max, self.loads))
        return Stability(load, True) if load < STABLE_BELOW else Stability(load, False, bottlenecks.instability(self))

    def written(self, path: str) -> Any:
        value = super().written(path)
        return list(self.layouts[_routed([path])[path]].weights) if value is None and _routed([path]) else value

    def expand_path(self, path: str) -> Sequence[str]:
        return [f"stages.{place + 1}.routing" for place in range(len(self.stages))] if path == "routing" else (path,)

    @proved_for(*_PROVED)
    def auto_domain(self, path: str, varied: Collection[str]) -> Domain:
        if match := _ROUTING.fullmatch(path):
            with located(path):
                return self._shares(int(match[1]) - 1, varied)
        if match := _COUNT.fullmatch(path):
            return self._counts(int(match[1]) - 1, int(match[2]) - 1, set(varied) - {path})
        if path == "strategy":
            # Without a table, written or searched for, per-state routing is only selective again.
            tabled = _routed(varied) or any(routing.is_table(stage.routing) for stage in self.stages)
            narrow = all(
                len(layout.groups) <= MOST_PER_STATE_NODES and count_configurations(layout.groups) <= MOST_SEARCHED_ROWS
                for layout in self.layouts
            )
            return Choices(STRATEGIES if tabled and narrow else STRATEGIES[:2])
        if path == "arrival_rate" and set(varied) <= {path, "strategy", *_routed(varied)}:
            most = self.arrival_rate / self._closed_forms["utilisation" if len(varied) > 1 else "max_utilisation"]
            if most:
                return RealRange(most * 1e-6, most)
        return super().auto_domain(path, varied)

    def _tabled(self, place: int) -> bool:
        """Whether a search of this stage's routing is over tables, and not single splits."""
        layout = self.layouts[place]
        return self.strategy == "per-state" and layout.rule != "fixed" and len(layout.groups) > 1

    def _shares(self, place: int, varied: Collection[str]) -> Domain:
        layout = self.layouts[place]
        absent = tuple(
            node
            for node, group in enumerate(layout.groups)
            if not group.size and f"stages.{place + 1}.nodes.{node + 1}.count" not in varied
        )
        shares = Shares(len(layout.groups), absent[: len(layout.groups) - 1])
        if not self._tabled(place):
            return shares
        if (rows := count_configurations(layout.groups)) > MOST_SEARCHED_ROWS:
            raise LimitError(
                f"would have {rows:,} rows, past the limit of {MOST_SEARCHED_ROWS} for a search. "
                'Use strategy = "selective".'
            )
        return ShareTable(tuple(tuple(routing.numbered(each)) for each in routing.states(layout)), shares)

    def _counts(self, place: int, node: int, others: Collection[str]) -> IntegerRange:
        groups = self.layouts[place].groups
        each = groups[node]._replace(size=1).capacity
        lacking = self.arrival_rate - self.layouts[place].capacity + groups[node].capacity
        if any(path == "arrival_rate" or path.startswith(f"stages.{place + 1}.nodes.") for path in others):
            lacking = 0.0
        low = min(MOST_COPIES, max(math.ceil(lacking / each - 1e-9), int(len(groups) == 1)))
        return IntegerRange(low, min(MOST_COPIES, math.ceil(4 * self.arrival_rate / each) + 30), open_ended=True)

    @proved_for(*_PROVED)
    def trend(self, metric: Metric, path: str) -> Trend:
        prefix, _, measure = metric.name.rpartition(".")
        field = path.rpartition(".")[2]
        if measure == "price":
            return 1 if field in ("count", "server_price") and path.startswith(prefix and f"{prefix}.") else 0
        if field == "server_price":
            return 0
        routes = field in ("routing", "strategy")
        if measure == "availability":
            return 0 if routes or field in ("arrival_rate", "service_time") else None
        if measure == "utilisation" and "nodes" not in prefix and (routes or field == "count"):
            return 0 if routes else -1
        if field != "arrival_rate":
            return None
        if measure.endswith("utilisation") or measure == "throughput":
            return 1
        # By coupling: more arrivals at a first-come, first-served machine never shorten any job's stay.
        return (1 if metric.higher_is_worse else -1) if len(self.stages) == 1 else None

    @proved_for(*_PROVED)
    def load_trend(self, path: str) -> Trend:
        if path == "arrival_rate":
            return 1
        elsewhere = any(
            max(each) >= STABLE_BELOW and not path.startswith(f"stages.{place}.")
            for place, each in enumerate(self.loads, 1)
        )
        return 0 if path.endswith("server_price") or (elsewhere and path.startswith("stages.")) else None

    @proved_for(*_PROVED)
    def enclosure(self, metric: Metric) -> Interval:
        if metric.name not in ("mean_response", "mean_jobs"):
            return metric.span
        least = sum(flow * node.least_response for _, node, flow in self.nodes())
        first = self.layouts[0]
        if first.rule == "fixed" and not self.substituted:
            # Only here are a machine's arrivals Poisson. It then queues at least as M/M/1 at its mean speed does.
            queued = zip(flows(first), self.stages[0].nodes, self.loads[0], strict=True)
            least += sum(flow * node.least_response * load / (1 - load) for flow, node, load in queued)
        return least * (self.arrival_rate if metric.name == "mean_jobs" else 1), math.inf

    @proved_for(*_PROVED)
    def limit(self, metric: Metric, growing: Collection[str]) -> Limit | None:
        if not all(path == "strategy" or _COUNT.fullmatch(path) or _ROUTING.fullmatch(path) for path in growing):
            return None
        if metric.name == "throughput":
            return Limit(self.arrival_rate, "no more jobs can finish than arrive")
        if metric.name not in ("mean_response", "mean_jobs"):
            return None
        least = sum(min(node.least_response for node in stage.nodes) for stage in self.stages)
        reason = "a job needs at least the time of the quickest node of every stage"
        return Limit(least * (self.arrival_rate if metric.name == "mean_jobs" else 1), reason, reached=False)

    @proved_for(*_PROVED)
    def convex(self, metric: Metric, varied: Collection[str]) -> bool:
        closed = len(self.stages) == 1 and self.layouts[0].rule == "fixed" and not self.substituted
        return closed and set(varied) <= {"stages.1.routing"} and metric.name.removeprefix("stages.1.") in MEANS

    def starts(self, varied: Collection[str]) -> Sequence[Mapping[str, Any]]:
        """First the most evenly loaded split of every stage, then other splits of one stage at a time."""
        options = {path: self._splits(place) for path, place in _routed(varied).items()}
        first = {path: found[0] for path, found in options.items()}
        return [first, *({path: other} for path, found in options.items() for other in found[1:])] if first else ()

    def _splits(self, place: int) -> list[Any]:
        layout, rate = self.layouts[place], self.arrival_rate
        found = [by_capacity(layout.groups)]
        if self.strategy == "selective" and layout.rule != "fixed":
            carried = splits.selective_splits(layout.groups, rate)
            found = [weights for most, weights in carried if most > rate] or [carried[0][1]]
        if rate < STABLE_BELOW * layout.capacity:
            found.append(splits.square_root_split(layout.groups, rate))
        return [self._imitate(place, Layout(layout.groups, "fixed", weights)) for weights in found]

    def _imitate(self, place: int, layout: Layout) -> list[Any]:
        """A routing of the stage at `place`, in the form that this strategy searches, that acts as `layout` does."""
        tabled = self._tabled(place) and count_configurations(layout.groups) <= MOST_ROWS
        return routing.as_table(layout) if tabled else list(layout.weights)

    def special_cases(self, varied: Collection[str]) -> Sequence[Self]:
        simpler = STRATEGIES[:2] if self.strategy == "per-state" and _routed(varied) else ()
        return [self.with_changes({"strategy": strategy}) for strategy in simpler]

    def adopt(self, other: Self, varied: Collection[str]) -> Mapping[str, Any]:
        tables = {path: self._imitate(place, other.layouts[place]) for path, place in _routed(varied).items()}
        return {**super().adopt(other, varied), **tables}

    def effort(self) -> float:
        before, total = 1, 0.0
        for layout in self.layouts:
            modes = min(own_modes(layout) * before, FULL_MODES)
            total += len(layout.groups) * (1.5 + (modes / 55) ** 2.5)
            before = count_configurations(layout.groups)
        return total

    def phrase(self, path: str) -> Phrase:
        if not (match := _ROUTING.fullmatch(path) or _COUNT.fullmatch(path)):
            return Phrase(after=" routing") if path == "strategy" else super().phrase(path)
        stage = self.stages[int(match[1]) - 1]
        place = f" at {stage.name or f'stage {match[1]}'}"
        if match.re is _ROUTING:
            return Phrase(after=place)
        name = stage.nodes[int(match[2]) - 1].name or (f"node {match[2]}" if len(stage.nodes) > 1 else "")
        return Phrase(after=f" × {name}{place}") if name else Phrase.counting("machines", place)

    def stresses(self) -> Mapping[str, Sequence[str]]:
        repairs = [f"{path}.repair_time" for path, node, _ in self.nodes() if "repair_time" in node.durations]
        return {"load": ("arrival_rate",)} | ({"repair time": repairs} if repairs else {})

    def naive_models(self) -> Mapping[str, Self]:
        reliable = {f"{path}.uptime": "never" for path, node, _ in self.nodes() if "uptime" in node.durations}
        durations = {f"{path}.{name}": each for path, node, _ in self.nodes() for name, each in node.durations.items()}
        changes: dict[str, Mapping[str, Any]] = {
            "no failures": reliable,
            "exponential periods": {path: durations[path].mean for path in self.substituted},
        }
        return {name: self.with_changes(each) for name, each in changes.items() if each}

    def charts(self, evaluation: Evaluation) -> Sequence[Chart]:
        return list(bottlenecks.charts(self, evaluation))
