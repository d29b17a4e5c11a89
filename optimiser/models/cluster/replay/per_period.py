"""Replay without following jobs: each stretch with one arrival rate and one number working is in steady state."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from optimiser.arrays import Floats, Integers
from optimiser.models.cluster.model import Cluster
from optimiser.models.cluster.replay.history import History
from optimiser.models.cluster.replay.timeline import Timeline
from optimiser.models.evaluate import answer
from optimiser.models.evaluation import Request
from optimiser.models.metrics import Metric, means
from optimiser.objectives.criteria import Criteria, Requirement
from optimiser.objectives.expressions import Expression
from optimiser.units import Dimension

_MOST_STATES = 500
_MOST_SHEDDING_STATES = 100
_FEWEST_RATES = 8


class _State(NamedTuple):
    up: int
    rate: float
    room: int | None
    """The place of a server that is down still holds a job, so it counts here."""


@dataclass(frozen=True)
class _States:
    """The distinct states that one pool meets."""

    each: list[_State]
    shares: Floats
    """Of the time."""
    starts: Floats
    lengths: Floats
    which: Integers
    """The state in each period."""

    @property
    def flows(self) -> Floats:
        return np.asarray(self.shares * [state.rate for state in self.each])


class PeriodByPeriod:
    def __init__(self, model: Cluster, history: History, criteria: Criteria) -> None:
        self.history, self.criteria, self.model = history, criteria, model
        reliable = model.with_changes({"uptime": "never"})
        self.simplified = reliable.default_method(()) == "simulation"
        if self.simplified:
            patience = "never" if model.patience.never else model.patience.mean
            reliable = reliable.with_changes({"service_time": model.service_time.mean, "patience": patience})
        self._reliable = reliable
        self._moments, rates = history.demand.steps(history.length)
        most = _MOST_SHEDDING_STATES if model.sheds_load else _MOST_STATES
        self._rates = _levels(rates, max(_FEWEST_RATES, most // len(np.unique(history.working(model.servers)[1]))))
        self._known: dict[_State, dict[str, float]] = {}

    def metrics(self, servers: int, wanted: Iterable[Metric]) -> dict[str, float]:
        return self._overall(self._states(servers), servers, wanted)

    def judge(self, servers: int, target: Sequence[Requirement]) -> Timeline:
        states, model = self._states(servers), self.model.with_changes({"servers": servers})
        known = self.criteria.values(model, model.closed_forms())
        rules, wanted = self._as_service_levels(target)

        def meets(values: dict[str, float]) -> bool:
            return all(rule.check(known | values, None).met for rule in rules)

        missed = [
            state.rate > 0 and not meets(self._state(state, wanted) | {"availability": state.up / servers})
            for state in states.each
        ]
        overall = self._overall(states, servers, wanted)
        ample = overall["wait_probability"] + overall["drop_probability"] < 1e-12
        return Timeline(meets(overall), states.starts, states.lengths, np.array(missed)[states.which], ample)

    def _as_service_levels(self, target: Sequence[Requirement]) -> tuple[list[Requirement], list[Metric]]:
        """`wait_p95 <= t` is `wait_within(t) >= 95%`, which needs no search for a root in each state."""
        rules, metrics = [], dict(self.criteria.metrics)
        for rule in target:
            metric = metrics.get(rule.subject.name)
            limit = math.nan if any(rule.limit.names()) else rule.limit.value({})
            if metric and metric.form == "percentile" and "<" in rule.relation and limit >= 0:
                level = _within(metric.delay, limit)
                metrics[level.name] = level
                subject, share = Expression("name", name=level.name), Expression("number", number=metric.argument)
                rule = replace(rule, subject=subject, relation=">=", limit=share)
            rules.append(rule)
        named = {name for rule in rules for name in rule.slack.names()}
        return rules, [metric for name, metric in metrics.items() if name in named]

    def _states(self, servers: int) -> _States:
        moments, working = self.history.working(servers)
        starts = np.union1d(moments, self._moments)
        lengths = np.diff(starts, append=self.history.length)
        levels, level = np.unique(self._rates, return_inverse=True)
        up = working[np.searchsorted(moments, starts, "right") - 1]
        codes = up * len(levels) + level[np.searchsorted(self._moments, starts, "right") - 1]
        codes, which = np.unique(codes, return_inverse=True)
        pairs = zip((codes // len(levels)).tolist(), levels[codes % len(levels)].tolist(), strict=True)
        room = self.model.waiting_room
        each = [_State(count, rate, None if room is None else room + servers - count) for count, rate in pairs]
        return _States(each, np.bincount(which, lengths) / self.history.length, starts, lengths, which)

    def _state(self, state: _State, wanted: Iterable[Metric]) -> dict[str, float]:
        tails = tuple(metric for metric in wanted if metric.delay)
        known = self._known.setdefault(state, {})
        if not known or any(metric.name not in known for metric in tails):
            known |= self._solve(state, tails) if state.up else self._stopped(state, tails)
        return known

    def _solve(self, state: _State, tails: tuple[Metric, ...]) -> dict[str, float]:
        model = self._reliable.with_changes(
            {"servers": state.up, "arrival_rate": state.rate, "waiting_room": state.room}
        )
        plain = tuple(model.metric(name) for name in ("mean_jobs", "mean_queue", "wait_probability"))
        found = answer(model, Request((*plain, *tails), details=False)).metrics
        return {name: value for name, value in found.items() if name not in ("price", "paid_servers")}

    def _stopped(self, state: _State, tails: tuple[Metric, ...]) -> dict[str, float]:
        """With no server working, every job is late, and leaves only if the room is full or it gives up."""
        patience, room = self.model.patience, math.inf if state.room is None else state.room
        present = min(room, state.rate * patience.mean)
        gave_up = 0.0 if patience.never else present / patience.mean / state.rate
        lost = {"drop_probability": (1 - gave_up) * (room < math.inf), "abandon_probability": gave_up}
        late = {metric.name: metric.pessimistic(metric.span) for metric in tails}
        rest = {"wait_probability": 1.0, "throughput": 0.0, "utilisation": math.inf}
        return means(present, present, state.rate) | lost | late | rest

    def _overall(self, states: _States, servers: int, wanted: Iterable[Metric]) -> dict[str, float]:
        wanted = list(wanted)
        levels = [metric for metric in wanted if metric.form == "within"]
        busy, flows = states.flows > 0, states.flows[states.flows > 0]
        found = [self._state(state, levels) for state in states.each if state.rate > 0]

        def total(name: str, weights: Floats) -> float:
            return float(sum(weight * each[name] for weight, each in zip(weights, found, strict=True) if weight))

        admitted = flows * np.array([1 - each["drop_probability"] for each in found])
        rate, entering = float(flows.sum()), max(float(admitted.sum()), 1e-300)
        working = float(states.shares @ np.array([state.up for state in states.each]))
        values = means(total("mean_jobs", states.shares[busy]), total("mean_queue", states.shares[busy]), entering) | {
            "wait_probability": total("wait_probability", admitted) / entering,
            "utilisation": rate * self.model.service_time.mean / working if working else math.inf,
            "availability": working / servers,
            "throughput": total("throughput", states.shares[busy]),
        }
        for name in ("drop_probability", "abandon_probability", *(metric.name for metric in levels)):
            values[name] = total(name, flows) / rate
        values |= {metric.name: self._percentile(states, metric) for metric in wanted if metric.form == "percentile"}
        return self.model.with_changes({"servers": servers}).closed_forms() | values

    def _percentile(self, states: _States, metric: Metric) -> float:
        from scipy.optimize import brentq

        weighted = [
            (state, flow / states.flows.sum()) for state, flow in zip(states.each, states.flows, strict=True) if flow
        ]

        def surplus(time: float) -> float:
            level = _within(metric.delay, time)
            return (
                float(sum(share * self._state(state, [level])[level.name] for state, share in weighted))
                - metric.argument
            )

        def served(state: _State) -> float:
            found = self._state(state, ())
            return (found["mean_jobs"] < math.inf) * (1 - found["drop_probability"] - found["abandon_probability"])

        if sum(share * served(state) for state, share in weighted) <= metric.argument:
            return math.inf
        if surplus(0.0) >= 0:
            return 0.0
        low, high = 0.0, 4 * self.model.service_time.mean
        while surplus(high) < 0:
            if high > 1e9 * self.model.service_time.mean:
                return math.inf
            low, high = high, 8 * high
        return float(brentq(surplus, low, high, xtol=1e-9 * high, rtol=1e-4))


def _within(delay: str, time: float) -> Metric:
    return Metric(f"{delay}_within({time!r})", Dimension.SHARE, False, "within", delay, time)


def _levels(rates: Floats, most: int) -> Floats:
    """Each rate replaced by the mean of its band, if there are too many to solve. The peak and 0 stay as they are."""
    if len(np.unique(rates)) <= most:
        return rates
    bands = np.where(rates > 0, 1 + np.floor(rates / rates.max() * (most - 1)), 0).astype(np.int64)
    return np.asarray((np.bincount(bands, rates) / np.maximum(np.bincount(bands), 1))[bands])
