"""The work that an analysis may do. It is counted, so that the same study gives the same analysis on any machine."""

import math
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from optimiser.errors import OptimiserError
from optimiser.models import paths
from optimiser.notices import Notice
from optimiser.objectives.effort import effort
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.objectives.space import key
from optimiser.search.engines import search
from optimiser.search.session import Session
from optimiser.studies.findings import Part

ALLOWANCE = 5000.0
"""In the units of `Model.effort`, which are about a millisecond."""
MOST_SECONDS = 12.0
"""Of processor time: a backstop for a model that is far slower to solve than it declares."""
_FEWEST_SOLVES, _DEAREST_SOLVE = 16, 15_000.0
_FIELDS_PER_UNIT = 15


class Spent(Exception):
    """Its text completes "... was left out: "."""


def handling(objective: Objective) -> float:
    """Roughly what it costs to build and screen one candidate, which for a quick model is more than its solve."""
    return (1 + len(objective.scenarios)) * sum(1 for _ in paths.leaves(objective.model)) / _FIELDS_PER_UNIT


class Budget:
    def __init__(self, solve: float = 0.0, *, has_estimator: bool = False) -> None:
        """Where one `solve` of the decision is dear, so was the search, and the headroom is worth as long again.

        That is not so where an estimator shortens both.
        """
        self.solve = solve
        self.left = max(ALLOWANCE, _FEWEST_SOLVES * solve if solve <= _DEAREST_SOLVE and not has_estimator else 0.0)
        self.seconds = MOST_SECONDS * min(2.5, self.left / ALLOWANCE)
        self.approximate = False
        """Whether any solve so far was."""
        self.omitted: tuple[Part, ...] = ()
        """The fields of the analysis that lack something."""
        self._reserve = 0.0
        self._deadline = time.thread_time() + self.seconds
        self._paid: set[str] = set()
        self._missing: dict[str, list[str]] = {}
        self._details: dict[str, str] = {}

    @property
    def left_out(self) -> tuple[Notice, ...]:
        return tuple(
            Notice("analysis.left-out", f"Left out, because {why}: {'; '.join(parts)}.{self._details[why]}")
            for why, parts in self._missing.items()
        )

    def omit(self, what: str, why: str, detail: str = "", *, of: Sequence[Part] = ()) -> None:
        """Parts that are left out for one reason share a sentence, which the first `detail` follows."""
        self.omitted = tuple(dict.fromkeys((*self.omitted, *of)))
        self._missing.setdefault(why, []).append(what)
        self._details.setdefault(why, detail and f" {detail}")

    @contextmanager
    def part(self, what: str, share: float = 1.0, *, of: Sequence[Part] = ()) -> Iterator[None]:
        """A piece of the analysis, which may use `share` of what is left. If it fails, the rest goes on without it."""
        self._reserve = (1 - share) * self.left
        try:
            yield
        except Spent as spent:
            self.omit(what, str(spent), of=of)
        except OptimiserError as error:
            self.omit(what, "a model could not be solved", str(error), of=of)
        except Exception as error:  # the answer stands without its analysis, whatever went wrong here
            self.omit(what, f"of an internal error ({type(error).__name__}: {error})", of=of)
        finally:
            self._reserve = 0.0

    def spend(self, amount: float) -> None:
        if amount == math.inf:
            raise Spent("it would need long simulations")
        if amount > self.left - self._reserve:
            raise Spent("it would take too many solves of a model of this size")
        if amount and time.thread_time() > self._deadline:
            raise Spent(f"the analysis had used its {self.seconds:.0f} s of processor time")
        self.left -= amount

    def _pay(self, objective: Objective, choice: Choice) -> None:
        """Variants of an objective share their solves, so each is paid for once."""
        asked = [sorted(objective.criteria.metrics), objective.method]
        solves = {key([model.to_data(), asked]): model for model in objective.configurations(choice).values()}
        due = sum(effort(objective, model) for name, model in solves.items() if name not in self._paid)
        self.spend(due + 2 * handling(objective))
        self._paid.update(solves)

    def judge(self, objective: Objective, choice: Choice) -> Outcome:
        if objective.known(choice) is None:
            self._pay(objective, choice)
        outcome = objective(choice)
        self.approximate |= outcome.quality == "approximate"
        return outcome

    def search(self, objective: Objective, like: Choice) -> Session:
        """A whole search. It is paid for as it goes, so it starts only if a solve `like` its own is affordable."""

        def pay_for_last(session: Session) -> None:
            if (outcome := next(reversed(session.outcomes.values()))).stable:
                self._pay(objective, outcome.choice)

        self._pay(objective, like)
        session = Session(objective, progress=pay_for_last)
        if search(session).interrupted:
            raise KeyboardInterrupt
        return session
