"""Marginal allocation: move the count that gains most for what it spends, and then trade counts against each other.

While a requirement is missed, a move gains by missing it less, and spends by worsening the goal. Once all are met, a
move gains by improving the goal, and spends the margin of a requirement. So one rule fills a budget, sheds an excess,
and reaches a target.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

from optimiser.models.domains import IntegerRange
from optimiser.objectives.expressions import Expression
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.objectives.screening import Prospect
from optimiser.search.descent import Score
from optimiser.search.session import Session

_STRIDE = 4  # a step is at most a quarter of the count
_PATIENCE = 3
_STALE, _UPHEAVAL = 0.4, 0.05  # what is known of the yields is dropped after a fall to this, or a move this large
_MOST_TRANSFERS = 120


class Move(NamedTuple):
    path: str
    way: int


class Allocator:
    def __init__(self, session: Session, score: Score, negligible: float) -> None:
        """Every varied field must be a range of whole numbers. A `negligible` relative gain is not worth a move."""
        self.session, self.score, self.negligible = session, score, negligible
        self.adjust: Callable[[Outcome], Outcome] | None = None
        """Corrects each outcome before it is judged."""
        self.ranges = {path: each for path, each in session.space.domains.items() if isinstance(each, IntegerRange)}
        self.moves = [Move(path, way) for path in self.ranges for way in (1, -1)]
        self._yields: dict[tuple[Move, bool], float] = {}
        """Gain over spend when last tried, from a feasible choice or not. Returns diminish, so it ages slowly."""
        criteria = session.objective.criteria
        # Trends only save solves here, so those of the true values will do for any method.
        trends = Prospect(session.objective.variant(method=None), self.lowest)

        def may_raise(expression: Expression, sign: int) -> set[Move]:
            ways = {path: trends.trend(expression, path) if trends.models else None for path in self.ranges}
            return {move for move in self.moves if ways[move.path] in (None, sign * move.way)}

        self._easing = {rule.text: may_raise(rule.slack, 1) for rule in criteria.requirements}
        self._improving = set().union(*(may_raise(goal.expression, -goal.sign) for goal in criteria.goals))
        self._improving |= {move for move in self.moves if move.way < 0 and Move(move.path, 1) not in self._improving}

    @property
    def lowest(self) -> Choice:
        return {path: each.low for path, each in self.ranges.items()}

    def outcome(self, choice: Choice) -> Outcome | None:
        found = self.session.outcome(choice)
        return self.adjust(found) if found and self.adjust else found

    def rank(self, outcome: Outcome) -> tuple[float, ...]:
        """Of choices that are as good the smaller is better, and then the one with more margin to give up later."""
        margins = sum(check.margin for check in outcome.checks)
        return outcome.violation, self.score(outcome), _total(outcome), -round(margins / self.negligible, 0)

    def best_of(self, starts: Sequence[Choice]) -> Outcome | None:
        """Descends from each start, and trades from the best that this gives."""
        ends = []
        for start in filter(None, map(self.outcome, starts)):
            self._yields.clear()
            ends.append(self.descend(start))
        return self.trade(min(ends, key=self.rank)) if ends else None

    def descend(self, here: Outcome, *, held: str | None = None, size: int = 1) -> Outcome:
        """Takes the move of highest yield until none helps. With a `held` path it gives up after a few that do not."""
        sizes, top = dict.fromkeys(self.moves, size), 0.0
        while found := self._best_move(here, held, sizes):
            move, there = found
            taken, here = self._yields[move, here.feasible], there
            sizes[move] = min(2 * sizes[move], max(size, self._stride(here, move.path)))
            top = max(top, taken)
            if held is None and 0 < taken < _STALE * top:  # the constraint has moved, perhaps to a count passed over
                self._yields.clear()
                top = 0.0
        return here

    def trade(self, best: Outcome) -> Outcome:
        """Forces each count up or down and lets the others make up for it, in long strides and then in single steps."""
        for long in (True, False):
            before = None
            while best is not before:
                before = best
                self._yields.clear()
                for move in self.moves:
                    while self._better(tried := self._forced(best, move, long), best):
                        best = tried
                if best is before and not long:
                    for tried in self._transfers(best):
                        best = tried if self._better(tried, best) else best
                best = self.descend(best)
        return best

    def moved(self, choice: Choice, move: Move, size: int = 1) -> Choice | None:
        """None if that leaves the range."""
        each = self.ranges[move.path]
        value = choice[move.path] + move.way * size * each.step
        return {**choice, move.path: value} if each.low <= value <= each.high else None

    def _stride(self, here: Outcome, path: str) -> int:
        each = self.ranges[path]
        return max(1, int(here.choice[path] - each.low) // each.step // _STRIDE)

    def _better(self, new: Outcome, old: Outcome) -> bool:
        if not (new.feasible and old.feasible):
            return new.feasible or new.violation < old.violation * (1 - self.negligible)
        gain = self.score(old) - self.score(new)
        if gain:
            return gain > self.negligible * abs(self.score(old)) or (gain > 0 and _total(new) < _total(old))
        return self.rank(new) < self.rank(old)

    def _best_move(self, here: Outcome, held: str | None, sizes: dict[Move, int]) -> tuple[Move, Outcome] | None:
        """Lazily: only a move whose last yield would put it first is tried again."""
        missed = [self._easing[check.requirement] for check in here.checks if not check.met]
        useful = self._improving if here.feasible else set().union(*missed) if missed and here.stable else self.moves
        waiting = [move for move in self.moves if move in useful and move.path != held]
        unknown = [move for move in waiting if (move, here.feasible) not in self._yields]
        if self.session.width > 1:
            ahead = (self.moved(here.choice, move, sizes[move]) for move in unknown)
            self.session.prefetch(choice for choice in ahead if choice and self._worth_solving(here, choice))
        helpful: dict[Move, Outcome] = {}
        failures = 0
        while waiting and (held is None or helpful or failures < _PATIENCE):
            move = max(waiting, key=lambda each: self._yields.get((each, here.feasible), math.inf))
            if move in helpful:
                return move, helpful[move]
            solved = self.session.evaluations
            if there := self._tried(here, move, sizes):
                helpful[move] = there
            else:
                waiting.remove(move)
                failures += self.session.evaluations > solved and move not in unknown
        return None

    def _tried(self, here: Outcome, move: Move, sizes: dict[Move, int]) -> Outcome | None:
        """The longest step that helps, if any does."""
        while True:
            choice = self.moved(here.choice, move, sizes[move])
            if choice and self._worth_solving(here, choice) and (there := self.outcome(choice)):
                self._yields[move, here.feasible] = self._yield(here, there, sizes[move])
                if self._better(there, here):
                    return there
            if sizes[move] == 1:
                return None
            sizes[move] //= 2

    def _worth_solving(self, here: Outcome, choice: Choice) -> bool:
        """From a feasible choice, not if closed forms show that it is infeasible."""
        if not here.feasible or self.session.objective.known(choice):
            return True
        prospect = Prospect(self.session.objective, choice)
        return prospect.stable and prospect.may_meet(prospect.rough)

    def _yield(self, here: Outcome, there: Outcome, size: int) -> float:
        saving = self.score(here) - self.score(there)
        if here.feasible:
            pairs = zip(here.checks, there.checks, strict=False)
            gain, spend = saving, max((old.margin - new.margin for old, new in pairs), default=0.0)
        else:
            gain, spend = here.violation - there.violation, -saving
        ratio = gain / max(spend, 1e-15 * size)
        return -math.inf if math.isnan(ratio) else ratio

    def _forced(self, best: Outcome, move: Move, long: bool) -> Outcome:
        size = self._stride(best, move.path) if long else 1
        choice = self.moved(best.choice, move, size)
        start = self.outcome(choice) if choice else None
        if start is None:
            return best
        pairs = zip(start.checks, best.checks, strict=False)
        if any(abs(new.margin - old.margin) > _UPHEAVAL for new, old in pairs):
            self._yields.clear()
        return self.descend(start, held=move.path, size=size)

    def _transfers(self, best: Outcome) -> Iterator[Outcome]:
        """One unit from a count to another, the nearest pairs first. Neighbours stand in for each other best."""
        pairs = sorted(permutations(enumerate(self.ranges), 2), key=lambda pair: abs(pair[0][0] - pair[1][0]))
        for (_, giver), (_, taker) in pairs[:_MOST_TRANSFERS]:
            less = self.moved(best.choice, Move(giver, -1))
            choice = less and self.moved(less, Move(taker, 1))
            if choice and self._worth_solving(best, choice) and (found := self.outcome(choice)):
                yield found


def _total(outcome: Outcome) -> int:
    return int(sum(outcome.choice.values()))
