"""Marginal allocation: move the count that gains most for what it spends, and then trade counts against each other.

While a requirement is missed, a move gains by missing it less, and spends by worsening the goal. Once all are met, a
move gains by improving the goal, and spends the margin of a requirement. So one rule fills a budget, sheds an excess,
and reaches a target.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from optimiser.objectives.outcome import Choice, Outcome
from optimiser.objectives.screening import Prospect
from optimiser.search.descent import Score
from optimiser.search.moves import Move, Moves
from optimiser.search.session import Session

_PATIENCE = 3
_STALE, _UPHEAVAL = 0.4, 0.05  # what is known of the yields is dropped after a fall to this, or a move this large
_MOST_TRANSFERS = 120


class Allocator:
    def __init__(self, session: Session, score: Score, negligible: float) -> None:
        """Every varied field must be a range of whole numbers. A `negligible` relative gain is not worth a move."""
        self.session, self.score, self.negligible = session, score, negligible
        self.adjust: Callable[[Outcome], Outcome] | None = None
        """Corrects each outcome before it is judged."""
        self.moves = Moves(session.space)
        self._yields: dict[tuple[Move, bool], float] = {}
        """Gain over spend when last tried, from a feasible choice or not. Returns diminish, so it ages slowly."""
        criteria = session.objective.criteria
        # Trends only save solves here, so those of the true values will do for any method.
        trends = Prospect(session.objective.variant(method=None), self.lowest)
        self._easing = {rule.text: self.moves.raising(trends, rule.slack, 1) for rule in criteria.requirements}
        self._improving = set().union(
            *(self.moves.raising(trends, goal.expression, -goal.sign) for goal in criteria.goals)
        )
        self._improving |= {
            move for move in self.moves.steps if move.way < 0 and Move(move.path, 1) not in self._improving
        }

    @property
    def lowest(self) -> Choice:
        return {path: each.low for path, each in self.moves.ranges.items()}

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
        sizes, top = dict.fromkeys(self.moves.steps, size), 0.0
        while found := self._best_move(here, held, sizes):
            move, there = found
            taken, here = self._yields[move, here.feasible], there
            sizes[move] = min(2 * sizes[move], max(size, self.moves.stride(here.choice, move.path)))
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
                for move in self.moves.steps:
                    while self._better(tried := self._forced(best, move, long), best):
                        best = tried
                if best is before and not long:
                    for tried in self._transfers(best):
                        best = tried if self._better(tried, best) else best
                best = self.descend(best)
        return best

    def _better(self, new: Outcome, old: Outcome) -> bool:
        if not (new.feasible and old.feasible):
            return new.feasible or new.violation < old.violation * (1 - self.negligible)
        gain = self.score(old) - self.score(new)
        if gain:
            return gain > self.negligible * abs(self.score(old)) or (gain > 0 and _total(new) < _total(old))
        return self.rank(new) < self.rank(old)

    def _best_move(self, here: Outcome, held: str | None, sizes: dict[Move, int]) -> tuple[Move, Outcome] | None:
        """Lazily: only a move whose last yield would put it first is tried again."""
        missed = [self._easing[check.requirement] for check in here.missed]
        useful = set(self.moves.steps)
        if here.feasible:
            useful = self._improving
        elif missed and here.stable:
            useful = set().union(*missed)
        waiting = [move for move in self.moves.steps if move in useful and move.path != held]
        unknown = [move for move in waiting if (move, here.feasible) not in self._yields]
        if self.session.width > 1:
            ahead = (self.moves.moved(here.choice, move, sizes[move]) for move in unknown)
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
            choice = self.moves.moved(here.choice, move, sizes[move])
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
        size = self.moves.stride(best.choice, move.path) if long else 1
        choice = self.moves.moved(best.choice, move, size)
        start = self.outcome(choice) if choice else None
        if start is None:
            return best
        pairs = zip(start.checks, best.checks, strict=False)
        if any(abs(new.margin - old.margin) > _UPHEAVAL for new, old in pairs):
            self._yields.clear()
        return self.descend(start, held=move.path, size=size)

    def _transfers(self, best: Outcome) -> Iterator[Outcome]:
        for choice in islice(self.moves.transfers(best.choice), _MOST_TRANSFERS):
            if self._worth_solving(best, choice) and (found := self.outcome(choice)):
                yield found


def _total(outcome: Outcome) -> int:
    return int(sum(outcome.choice.values()))
