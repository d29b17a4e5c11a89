"""Holding a number of servers for each interval against a study's requirements, with the backlog carried."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from optimiser.arrays import Floats
from optimiser.errors import UnsupportedError
from optimiser.logs.arrivals.profiles import Profile
from optimiser.logs.window import WEEK
from optimiser.models.base import Model
from optimiser.models.cluster.fields.metrics import OF_THE_FLEET, OVERLOAD, class_of, measure_of
from optimiser.models.cluster.model import Cluster, require_covered
from optimiser.models.cluster.transient.schedule.day import Course, Day, Fleets
from optimiser.models.cluster.transient.schedule.exact import ExactCourse, no_exact_route
from optimiser.models.evaluation import Request
from optimiser.models.metrics import Interval, Metric
from optimiser.objectives.criteria import Requirement
from optimiser.objectives.expressions import Expression
from optimiser.objectives.objective import Objective
from optimiser.studies.staffing import ScheduleTable
from optimiser.studies.timetable import Verdict
from optimiser.tables.stamps import DAY
from optimiser.units import Dimension, conversion

_OF_TIME = ("mean_jobs", "mean_queue")


def as_pool(model: Model) -> Cluster:
    """The model, if its backlog can be carried."""
    if not isinstance(model, Cluster):
        raise UnsupportedError(f"is {model.kind}, but only a cluster can be followed through time.", "model.kind")
    require_covered(model)
    if model.users:
        raise UnsupportedError("set their own load, so they cannot follow a profile. Remove them.", "model.users")
    if model.lacks_repair_time:
        raise UnsupportedError('is needed to follow failures through time. Write one, such as "4 h".', "repair_time")
    return model


def period_of(profile: Profile) -> float:
    """The seconds after which it comes round again: a day, or else whole weeks."""
    span = float(profile.starts[-1] + profile.lengths[-1]) * (1 - 1e-6)
    return DAY if span <= DAY else WEEK * math.ceil(span / WEEK)


@dataclass(frozen=True)
class Case:
    """The model, or one of its scenarios, with the load that it meets."""

    fleets: Fleets
    day: Day

    @property
    def loads(self) -> Floats:
        """The work that arrives in each interval, in servers."""
        return self.day.rates * self.fleets.model.server_time / self.day.paces


def _day_of(model: Cluster, profile: Profile, rules: ScheduleTable) -> Day:
    scale = conversion("s", model.time_unit)
    services = np.full(len(profile.rates), np.nan) if profile.services is None else profile.services * scale
    return Day(
        starts=profile.starts * scale,
        lengths=profile.lengths * scale,
        rates=profile.rates / scale,
        paces=np.nan_to_num(model.service.mean / services, nan=1.0),
        hand_over=rules.shift_end == "hand-over",
        period=period_of(profile) * scale if rules.wrap else None,
    )


class Judge:
    """`request` holds the metrics to give, beside those that `objective` names. A scenario keeps its ratio of load."""

    def __init__(
        self,
        model: Cluster,
        profile: Profile,
        rules: ScheduleTable,
        request: Request,
        objective: Objective | None,
        method: str | None,
    ) -> None:
        day, criteria = _day_of(model, profile, rules), objective.criteria if objective else None
        self.model, self.day, self.request, self.criteria = model, day, request, criteria
        self.profile, self.target = profile, rules.target
        self.requirements = criteria.requirements if criteria else ()
        self.cases: dict[str | None, Case] = {None: Case(Fleets(model), day)}
        for name, changes in objective.scenarios.items() if objective else ():
            other = as_pool(model.with_changes(changes))
            self.cases[name] = Case(Fleets(other), replace(day, rates=day.rates * other.rate / model.rate))
        named = (criteria.metrics if criteria else {}) | {metric.name: metric for metric in request.metrics}
        for metric in named.values():
            if (measure := measure_of(metric)) in OVERLOAD or (class_of(metric) and measure in _OF_TIME):
                raise UnsupportedError(f"{metric.name} cannot be given for each interval of a schedule. Leave it out.")
        self.of_the_fleet = [metric for metric in named.values() if measure_of(metric) in OF_THE_FLEET]
        self.metrics = [each for each in named.values() if measure_of(each) not in (*OF_THE_FLEET, "utilisation")]
        obstacles = (no_exact_route(case.fleets.model, case.day, self.metrics) for case in self.cases.values())
        self.obstacle = next(filter(None, obstacles), "")
        if self.obstacle and method == "exact":
            raise UnsupportedError(
                f"is exact, which cannot carry a backlog with {self.obstacle}. Leave it out.", "method"
            )
        self.simulates = bool(self.obstacle) or method == "simulation"
        self._of_size: dict[tuple[str | None, int], dict[str, float]] = {}

    def trial(self, servers: Sequence[int], *, searching: bool = False) -> "Trial":
        """`searching` gives only what decides the requirements, in the form that is quickest to find."""
        requirements, metrics = self.requirements, self.metrics
        if searching:
            known = {metric.name: metric for metric in metrics}
            requirements = tuple(_as_service_level(rule, known) for rule in requirements)
            metrics = [known[name] for name in dict.fromkeys(_names(requirements)) if name in known]
        courses = {name: self._course(case, metrics, servers) for name, case in self.cases.items()}
        return Trial(self, tuple(servers), courses, requirements)

    def _course(self, case: Case, metrics: Sequence[Metric], servers: Sequence[int]) -> Course:
        if not self.simulates:
            return ExactCourse(case.fleets, case.day, metrics, servers)
        # It is imported only now, since it loads the event loop.
        from optimiser.models.cluster.transient.schedule.simulation import Sampling, SimulatedCourse

        return SimulatedCourse(case.fleets, case.day, metrics, servers, Sampling.sized(case.day, self.request))

    def of_size(self, servers: int, scenario: str | None = None) -> dict[str, float]:
        """The metrics that need no jobs, and the fields that the criteria name."""
        if (scenario, servers) not in self._of_size:
            model = self.cases[scenario].fleets.of(max(servers, 1))
            known = model.known(self.of_the_fleet)
            if lacking := [metric.name for metric in self.of_the_fleet if metric.name not in known]:
                raise UnsupportedError(f"{lacking[0]} has no formula for this fleet, so a schedule cannot give it.")
            names = [
                "price",
                *(["paid_servers"] if model.shrinkage else []),
                *(each.name for each in self.of_the_fleet),
            ]
            values = {name: float(known[name]) if servers else 0.0 for name in names}
            self._of_size[scenario, servers] = self.criteria.values(model, values) if self.criteria else values
        return self._of_size[scenario, servers]


def _names(requirements: Sequence[Requirement]) -> list[str]:
    return [name for rule in requirements for name in rule.slack.names()]


def _as_service_level(rule: Requirement, metrics: dict[str, Metric]) -> Requirement:
    """wait_p95 <= 2 s says the same as wait_within(2 s) >= 95%, which needs no root. That is added to `metrics`."""
    metric = metrics.get(rule.subject.name)
    if not metric or metric.form != "percentile" or rule.relation != "<=" or rule.limit.operation != "number":
        return rule
    name = f"{metric.delay}_within({rule.limit.number!r})"
    metrics[name] = replace(
        metric, name=name, dimension=Dimension.SHARE, higher_is_worse=False, form="within", argument=rule.limit.number
    )
    subject, limit = Expression("name", name=name), Expression("number", number=metric.argument)
    return Requirement(rule.text, subject, ">=", limit, Dimension.SHARE)


@dataclass(frozen=True)
class Trial:
    """One schedule under a judge. A `place` is an interval, or None for the whole profile."""

    judge: Judge
    servers: tuple[int, ...]
    courses: Mapping[str | None, Course]
    requirements: Sequence[Requirement]

    @property
    def settled(self) -> bool:
        return all(course.settled for course in self.courses.values())

    def changed(self, servers: Sequence[int]) -> tuple["Trial", list[int]]:
        """With another schedule, and the intervals whose verdict may differ."""
        found = {name: course.changed(servers) for name, course in self.courses.items()}
        courses = {name: course for name, (course, _) in found.items()}
        stale = sorted({place for _, places in found.values() for place in places})
        return replace(self, servers=tuple(servers), courses=courses), stale

    def misses_at_once(self, servers: Sequence[int], place: int) -> bool:
        """Whether a schedule that differs only at `place` misses there. It is far quicker than `changed`."""
        courses = {name: course.changed(servers, onward=False)[0] for name, course in self.courses.items()}
        return replace(self, servers=tuple(servers), courses=courses).margin(place) < 0

    def verdict(self, place: int | None) -> Verdict:
        verdicts = [self._verdict(place, scenario)[0] for scenario in self.courses]
        return replace(verdicts[0], checks=tuple(check for verdict in verdicts for check in verdict.checks))

    def is_too_close(self, place: int | None) -> bool:
        """Whether a limit lies inside a simulated value's interval."""
        ranges = [self._verdict(place, scenario)[1] for scenario in self.courses]
        return any(rule.judge(each) is None for each in ranges for rule in self._applying(each))

    def margin(self, place: int | None) -> float:
        """The least slack as a share of its limit, on the pessimistic side of any interval. Below 0 is a miss."""
        least = math.inf if self.settled else -math.inf
        for scenario in self.courses if self.settled else ():
            ranges = self._verdict(place, scenario)[1]
            for rule in self._applying(ranges):
                slack, limit = rule.slack.interval(ranges)[0], abs(rule.limit.interval(ranges)[0])
                margin = -math.inf if math.isnan(slack) else slack / limit if 0 < limit < math.inf else slack
                least = min(least, max(margin, 0.0) if rule.judge(ranges) else min(margin, -1e-15))
        return least

    def closing_margin(self, place: int) -> float:
        """Below 0 if more than one job for each slot is left waiting for servers that stay on unpaid."""
        if place not in self.judge.day.closings:
            return math.inf
        allowed = max(self.servers[place], 1) * self.judge.model.slots
        return 1 - max(course.interval(place).backlog for course in self.courses.values()) / allowed

    def _applying(self, ranges: Mapping[str, Interval]) -> list[Requirement]:
        """A requirement on arrivals says nothing where there are none."""
        return [rule for rule in self.requirements if all(name in ranges for name in rule.slack.names())]

    def _verdict(self, place: int | None, scenario: str | None) -> tuple[Verdict, dict[str, Interval]]:
        """And the range of every metric and field."""
        course = self.courses[scenario]
        measures = course.whole() if place is None else course.interval(place)
        values = self._given(range(len(self.servers)) if place is None else [place], scenario) | measures.values
        ranges = {name: (value, value) for name, value in values.items()} | measures.intervals
        checks = tuple(rule.check(values, scenario) for rule in self._applying(ranges))
        fields = {"servers", "arrival_rate", *(self.judge.criteria.fields if self.judge.criteria else ())}
        metrics = {name: value for name, value in values.items() if name not in fields}
        return Verdict(metrics, measures.intervals, checks, measures.backlog), ranges

    def _given(self, places: Sequence[int], scenario: str | None) -> dict[str, float]:
        """What follows from the load and the servers alone, as a mean over the time of these intervals."""
        case = self.judge.cases[scenario]
        day, totals, time, work, capacity = case.day, dict[str, float](), 0.0, 0.0, 0.0
        for place in places:
            servers, length, rate = self.servers[place], float(day.lengths[place]), float(day.rates[place])
            values = self.judge.of_size(servers, scenario) | {"servers": servers, "arrival_rate": rate}
            for name, value in values.items():
                paced = value / day.paces[place] if name in ("service_time", "service_time.mean") else value
                totals[name] = totals.get(name, 0.0) + paced * length
            time, capacity = time + length, capacity + case.fleets.mean_working(servers) * length
            work += rate * length * case.fleets.model.server_time / float(day.paces[place])
        utilisation = work / capacity if capacity else math.inf if work else 0.0
        return {name: total / time for name, total in totals.items()} | {"utilisation": utilisation}
