"""What a worker runs, whether it is a local process or one of Dask's."""

from threadpoolctl import threadpool_limits

from optimiser.errors import UNSOLVABLE
from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome


def solve_one(objective: Objective, choice: Choice) -> Outcome | None:
    import scipy.linalg  # noqa: F401  (its own BLAS has to be loaded before it can be limited)

    try:
        with threadpool_limits(1):
            return objective(choice)
    except UNSOLVABLE:
        return None
