"""What a worker runs, whether it is a local process or one of Dask's."""

from threadpoolctl import threadpool_limits

from optimiser.objectives.objective import Objective
from optimiser.objectives.outcome import Choice, Outcome
from optimiser.search.session import attempt


def solve_one(objective: Objective, choice: Choice) -> Outcome | None:
    import scipy.linalg  # noqa: F401  (its own BLAS has to be loaded before it can be limited)

    with threadpool_limits(1):
        return attempt(objective, choice)
