"""One descent over the continuous fields, by SciPy: into the stable region, then the feasible one, then downhill."""

import math
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from optimiser.arrays import Floats, Mask
from optimiser.models.domains import Domain, RealRange
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.search.session import Session

Score = Callable[[Outcome], float]
"""One number to minimise."""
_Measures = Callable[[Floats], Floats]
"""From a point to its cost, and then each margin that must not be negative."""
_PROBE = 2e-4
_EDGE = 1e-6  # how near to zero a share goes while sliding, since a model may jump at zero itself
_INSIDE = 2e-8  # SLSQP ends on its constraints, to within its tolerance on either side
_ROOM = 1e-3
_CLIFF = 100.0
_MOST_LEGS = 10


def rank(outcome: Outcome | None, score: Score) -> tuple[float, float]:
    return (math.inf, math.inf) if outcome is None else (outcome.violation, score(outcome))


def _reach(domain: Domain) -> float:
    """A factor of 10 in a range with no real ends, whose extremes are absurd and slow to solve."""
    if isinstance(domain, RealRange) and domain.open_ended and domain.log:
        return 1 / math.log10(domain.high / domain.low)
    return 1.0


class Box:
    """The continuous fields as a unit box, with the discrete ones held at their values in `fixed`."""

    def __init__(self, session: Session, fixed: Choice) -> None:
        self.session = session
        self.fixed = {path: value for path, value in fixed.items() if path in session.space.discrete}
        self.domains = {path: session.space.domain(path, self.fixed) for path in session.space.continuous}
        self.size = sum(domain.size for domain in self.domains.values())
        self._outcomes: dict[bytes, Outcome | None] = {}
        self.shares = ~self.mask(session.space.reals)
        self.reach = np.array([_reach(domain) for domain in self.domains.values() for _ in range(domain.size)])
        """How far each coordinate may move in one slide."""

    def mask(self, paths: Collection[str]) -> Mask:
        """Which coordinates belong to these paths."""
        return np.array([path in paths for path, each in self.domains.items() for _ in range(each.size)], dtype=bool)

    def choice(self, point: Sequence[float] | Floats) -> Choice:
        # Rounding lets a share reach exactly zero, and makes a point that is met twice look the same.
        rest = np.round(point, 12).tolist()
        chosen = {path: each.from_unit([rest.pop(0) for _ in range(each.size)]) for path, each in self.domains.items()}
        return {**self.fixed, **chosen}

    def point(self, choice: Mapping[str, Any]) -> Floats:
        def coordinates(path: str) -> list[float]:
            unusable = choice[path] is None or (
                isinstance(self.domains[path], RealRange) and not isinstance(choice[path], int | float)
            )
            return [0.5] * self.domains[path].size if unusable else self.domains[path].to_unit(choice[path])

        return np.array([x for path in self.domains for x in coordinates(path)])

    def outcome(self, point: Sequence[float] | Floats) -> Outcome | None:
        name = np.asarray(point, dtype=float).tobytes()
        if name not in self._outcomes:
            self._outcomes[name] = self.session.outcome(self.choice(point))
        return self._outcomes[name]

    def retreat(self, point: Floats, safe: Floats, steps: Iterable[float]) -> Floats:
        """The first feasible point at these shares of the way to `safe`; failing that, the last one tried."""
        for step in steps:
            moved = point + step * (safe - point)
            if (outcome := self.outcome(moved)) and outcome.feasible:
                break
        return moved


class _Reached(Exception):
    """Ends a SciPy search that has gone as far as it needs to."""


@dataclass
class Descent:
    box: Box
    score: Score

    def rank(self, point: Floats) -> tuple[float, float]:
        return rank(self.box.outcome(point), self.score)

    def run(self, start: Floats, free: Mask | None = None) -> tuple[Floats, bool]:
        """The best point found by moving the `free` coordinates, and whether it is a local optimum."""
        free = np.ones(self.box.size, dtype=bool) if free is None else free
        for _ in range(_MOST_LEGS):
            point, converged, overshot = self._leg(start, free)
            gained = self.rank(point) < self.rank(start) and not np.allclose(
                self.rank(point), self.rank(start), 1e-7, 0
            )
            if not (gained and (overshot or self.box.reach.min() < 1)):
                break
            start = point
        return point, converged

    def _leg(self, start: Floats, free: Mask) -> tuple[Floats, bool, bool]:
        """As `run`, and then whether the slide ended well outside the requirements."""
        point = self._stabilised(start, free)
        first = self.box.outcome(point)
        if first is None or not first.stable:
            return point, False, False
        if not first.feasible and first.checks:
            point, converged = self._towards_feasible(point, free)
            if self.rank(point)[0] > 10 * _ROOM or (self.rank(point)[0] and len(first.checks) == 1):
                return point, converged and len(first.checks) == 1, False
        safe, cost = point, self.rank(point)[1]
        scale = abs(cost) if 0 < abs(cost) < math.inf else 1.0

        def measures(outcome: Outcome) -> list[float]:
            return [self.score(outcome) / scale, *(check.margin - _INSIDE for check in outcome.checks)]

        point, converged = self._slide(self._flattened(measures, 1 + len(first.checks)), point, free)
        overshot = False
        if not self.rank(safe)[0]:
            point = self.box.retreat(point, safe, (0.0, 1e-8, 1e-6, 1e-4, 1e-2))
            if overshot := bool(self.rank(point)[0]):
                point, converged = self._last_feasible(safe, point), False
        return min(self._snapped(point, free), safe, key=self.rank), converged and not self.rank(point)[0], overshot

    def _last_feasible(self, inside: Floats, outside: Floats) -> Floats:
        for _ in range(10):
            middle = (inside + outside) / 2
            inside, outside = (inside, middle) if self.rank(middle)[0] else (middle, outside)
        return inside

    def _stabilised(self, start: Floats, free: Mask) -> Floats:
        """A point near `start` where every measure is finite. There are no slopes to follow until then."""
        from scipy.optimize import minimize

        best = start

        def violation(values: Floats) -> float:
            nonlocal best
            point = _placed(start, free, values)
            best = min(best, point, key=self.rank)
            outcome = self.box.outcome(point)
            if outcome and outcome.stable and all(math.isfinite(check.margin) for check in outcome.checks):
                raise _Reached
            return min(self.rank(point)[0], 1e6)

        with suppress(_Reached):
            options = {"maxfev": 100 * free.sum(), "xatol": 1e-4}
            minimize(violation, start[free], method="Nelder-Mead", bounds=[(0, 1)] * free.sum(), options=options)
        return best

    def _towards_feasible(self, start: Floats, free: Mask) -> tuple[Floats, bool]:
        def shortfall(outcome: Outcome) -> list[float]:
            return [math.hypot(*(min(check.margin - _ROOM, 0.0) for check in outcome.checks))]

        measures, best = self._flattened(shortfall, 1), start

        def watched(point: Floats) -> Floats:
            nonlocal best
            best = min(best, point, key=self.rank)
            if not self.rank(point)[0]:
                raise _Reached
            return measures(point)

        try:
            point, converged = self._slide(watched, start, free)
        except _Reached:
            return best, True
        return min(self._snapped(point, free), best, key=self.rank), converged

    def _flattened(self, measures: Callable[[Outcome], list[float]], count: int) -> _Measures:
        """So that the cliff at instability does not throw the steps."""

        def flat(point: Floats) -> Floats:
            outcome = self.box.outcome(point)
            if outcome is None or not outcome.stable:
                return np.array([_CLIFF + (min(outcome.violation, 1e3) if outcome else 1e3), *[-_CLIFF] * (count - 1)])
            return np.asarray(np.arcsinh(np.clip(measures(outcome), -1e30, 1e30)))

        return flat

    def _slide(self, measures: _Measures, start: Floats, free: Mask) -> tuple[Floats, bool]:
        if self.box.session.simulated:
            return self._feel(measures, start, free), False
        free = free & ~self._on_ledges(measures, start, free)
        if not free.any():
            return start, True
        inset, reach = _EDGE * self.box.shares[free], self.box.reach[free]
        origin = np.clip(start[free], inset, 1 - inset)

        def at(values: Floats) -> Floats:
            return measures(_placed(start, free, values))

        def steps(values: Floats, sizes: Floats, count: int = 1) -> Floats:
            """One along each coordinate, away from the walls and from instability."""
            found = np.diag(np.where(values + count * sizes <= 1 - inset, sizes, -sizes))
            self.box.session.prefetch(self.box.choice(_placed(start, free, values + step)) for step in found)
            for step in found:
                if at(values + count * step)[0] >= _CLIFF:
                    step *= -1
            return found

        # A state that is rare, or a stage that is quick, matters thousands of times less than the rest. Each
        # coordinate is stretched by its own curvature, so that SLSQP's first guess at the Hessian is about right.
        here = at(origin)[0]
        probes = steps(origin, np.full(len(origin), _PROBE), 2)
        near, far = np.array([(at(origin + step)[0], at(origin + 2 * step)[0]) for step in probes]).T
        bends = np.maximum((far - 2 * near + here) / _PROBE**2, np.abs(near - here) / _PROBE)
        stretch = np.sqrt(np.clip(bends, 1e-8 * bends.max(), 1e8)) if bends.max() > 0 else np.ones(len(bends))
        sizes = np.minimum(1e-5 / stretch, 1e-6 if len(at(origin)) > 1 else _PROBE)

        def slopes(moved: Floats) -> Floats:
            values = origin + moved / stretch
            base = at(values)
            return np.asarray(np.array([(at(values + h) - base) / h.sum() for h in steps(values, sizes)]).T / stretch)

        lows, highs = np.maximum(inset - origin, -reach), np.minimum(1 - inset - origin, reach)
        margins = {"type": "ineq", "fun": lambda y: at(origin + y / stretch)[1:], "jac": lambda y: slopes(y)[1:]}
        found = _minimise(
            lambda y: at(origin + y / stretch)[0],
            np.zeros(len(origin)),
            method="SLSQP",
            jac=lambda y: slopes(y)[0].copy(),
            bounds=list(zip(lows * stretch, highs * stretch, strict=True)),
            constraints=[margins] if len(at(origin)) > 1 else [],
            options={"ftol": 1e-9 if len(origin) < 8 else 1e-7, "maxiter": max(15, min(200, 2000 // len(origin)))},
        )
        return _placed(start, free, origin + found.x / stretch), bool(found.success)

    def _feel(self, measures: _Measures, start: Floats, free: Mask) -> Floats:
        """On simulated values, differences over tiny steps would be all noise."""

        def at(values: Floats) -> Floats:
            return measures(_placed(start, free, values))

        found = _minimise(
            lambda x: at(x)[0],
            start[free],
            method="COBYQA",
            bounds=[(0.0, 1.0)] * free.sum(),
            constraints=[{"type": "ineq", "fun": lambda x: at(x)[1:]}] if len(measures(start)) > 1 else [],
            options={"initial_tr_radius": 0.04, "final_tr_radius": 0.004, "maxfev": 6 * free.sum() + 8},
        )
        return _placed(start, free, found.x)

    def _on_ledges(self, measures: _Measures, point: Floats, free: Mask) -> Mask:
        """The shares at zero where the least step away is a jump for the worse."""
        found = np.zeros(len(point), dtype=bool)
        for axis in np.flatnonzero(free & self.box.shares & np.isin(point, (0, 1))):
            inwards = (np.arange(len(point)) == axis) * (1 - 2 * point[axis])
            near, far = (measures(point + step * inwards) - measures(point) for step in (_EDGE, _PROBE))
            jumps = np.abs(near).max() > 0.2 * np.abs(far).max() + 1e-10
            found[axis] = jumps and self.rank(point + _EDGE * inwards) > self.rank(point)
        return found

    def _snapped(self, point: Floats, free: Mask) -> Floats:
        """With shares that have all but vanished set to zero, where that is no worse."""
        tiny = free & self.box.shares & (np.minimum(point, 1 - point) < _PROBE)
        for mask in (tiny, *np.diag(tiny)[tiny]):
            point = min(np.where(mask, np.round(point), point), point, key=self.rank)
        return point


def _placed(point: Floats, free: Mask, values: Floats) -> Floats:
    moved = point.copy()
    moved[free] = np.clip(values, 0.0, 1.0)
    return moved


def _minimise(cost: Callable[[Floats], float], start: Floats, **settings: Any) -> Any:
    from scipy.optimize import minimize

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        return minimize(cost, start, **settings)
