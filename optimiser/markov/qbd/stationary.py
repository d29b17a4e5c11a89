"""The stationary distribution of a queue in an environment, by eliminating its levels.

Levels are eliminated from the top down, each through the defect H = I - G of its first-passage matrix (see
`repeating`), and then filled in from the bottom up. With Λ the diagonal rates of batches, ω the chance that another
job follows in a batch, C_j the diagonal departure rates at level j and A the generator of the modes:

    Φ_j = H_{j+1} + ω Φ_{j+1} (I - H_{j+1})     what an arriving batch changes by the time level j is back
    B_j = Λ Φ_j - A,   H_j = (C_j + B_j)⁻¹ B_j
    v_j = f_{j-1} (I - ω Φ_j) (C_j + B_j)⁻¹,   f_j = v_j Λ + ω f_{j-1}

v_j is the probability of j jobs, by mode, and f_j the rate of jobs that arrive to find j ahead of them.
"""

import numpy as np
from scipy.linalg import lapack

from optimiser.arrays import Floats
from optimiser.markov import birth_death
from optimiser.markov.environment import Environment
from optimiser.markov.qbd import fixed_batches, low_levels
from optimiser.markov.qbd.rates import LevelRates
from optimiser.markov.qbd.repeating import NO_UNDERFLOW, TailSolver, by_reduction
from optimiser.markov.qbd.steady_state import SteadyState


def solve(rates: LevelRates, environment: Environment, top: int, tail_solver: TailSolver = by_reduction) -> SteadyState:
    """If the rates repeat, they do so from level `top` up. Otherwise `top` is the last level, and refuses arrivals.

    The queue must be stable. The result has not been checked: see `SteadyState.checked`.
    """
    lowest = rates.lowest_level(environment, top)
    if rates.fixed_batch > 1:
        (chances, flows), drain = fixed_batches.eliminate(rates, environment, top), None
    elif len(environment) == 1:
        chances, flows, drain = _single_mode(rates, environment, lowest, top)
    else:
        chances, flows, drain = _many_modes(rates, environment, lowest, top, tail_solver)
    total = SteadyState(rates, environment, lowest, chances, flows, drain).marginal @ environment.ones
    return SteadyState(rates, environment, lowest, chances / total, flows / total, drain)


def _single_mode(
    rates: LevelRates, environment: Environment, lowest: int, top: int
) -> tuple[Floats, Floats, Floats | None]:
    factor = float(environment.arrivals[0])
    levels = np.arange(lowest + 1, top + 1)
    departures = rates.departures(levels, environment.capacity[0])
    flows = rates.flows(factor, levels, departures)
    chances = np.concatenate([flows[:1] / (factor * rates.batches_at(lowest)), flows[:-1] / departures])
    drain = np.array([[(1 - rates.follow) * (departures[-1] - factor * rates.arrival)]]) if rates.repeats else None
    return chances[:, None], flows[:, None], drain


def _repeating_part(
    rates: LevelRates, environment: Environment, top: int, tail_solver: TailSolver
) -> tuple[Floats, Floats]:
    """Φ, and the matrix K of `SteadyState.drain`."""
    follow, generator, identity = rates.follow, environment.generator, np.eye(len(environment))
    batches = rates.batches * environment.arrivals
    capacity = np.diag(rates.departures(top, environment.capacity))
    up = np.diag(batches) + follow * (capacity - generator)
    defect = environment.conserve(tail_solver(up, capacity, (1 - follow) * generator, environment))
    change = environment.conserve(np.linalg.solve((1 - follow) * identity + follow * defect, defect))
    # K = (1 - ω) (C + B) (I - ω Φ)⁻¹ - Λ, arranged so that no terms of the size of Λ cancel.
    net = (1 - follow) * (capacity - generator) - np.diag(batches) + batches[:, None] * change
    return change, np.linalg.solve((identity - follow * change).T, net.T).T


def _many_modes(
    rates: LevelRates, environment: Environment, lowest: int, top: int, tail_solver: TailSolver
) -> tuple[Floats, Floats, Floats | None]:
    levels = np.arange(lowest, top + 1)[:, None]
    departures = rates.departures(levels, environment.capacity)
    batches = np.broadcast_to(rates.batches_at(levels) * environment.arrivals, departures.shape)
    change, drain = np.zeros_like(environment.generator), None
    if rates.repeats:
        change, drain = _repeating_part(rates, environment, top, tail_solver)
    count = low_levels.count(rates, environment, lowest, top)
    low = low_levels.solve(environment, batches[:count, 0], departures[1 : count + 1, 0]) if count else None
    if low is None:
        return *_eliminate(environment, batches, departures, rates.follow, change), drain
    above = _eliminate(environment, batches[count:], departures[count:], 0.0, change, low.returning)[0]
    below, factor = low.chances(above[0])
    chances = np.vstack([below, factor * above])
    return chances, batches * chances, drain


def by_tables(environment: Environment, rising: Floats, falling: Floats) -> Floats:
    """The chance of each level (rows) and mode (columns), given the rates up and down from each."""
    if len(environment) == 1:
        return birth_death.stationary(rising[:-1, 0], np.maximum(falling[1:, 0], 1e-300))[:, None]
    chances = _eliminate(environment, rising, falling, 0.0, np.zeros_like(environment.generator))[0]
    return np.asarray(chances / np.sum(chances @ environment.ones))


def _eliminate(
    environment: Environment,
    batches: Floats,
    departures: Floats,
    follow: float,
    change: Floats,
    returning: Floats | float = 0.0,
) -> tuple[Floats, Floats]:
    """v and f up to a factor, from Φ at the top level and what is `returning` from below the bottom one."""
    generator = environment.generator + NO_UNDERFLOW * departures.max()
    steps = []
    for row in range(len(batches) - 1, 0, -1):
        outflow = batches[row, :, None] * change - generator
        *factors, singular = lapack.dgetrf((outflow + np.diag(departures[row])).T, True)
        if singular:
            raise np.linalg.LinAlgError("singular matrix")
        steps.append((factors, change if follow else None))
        # Levels that drift upward magnify any rounding in the row sums, so they are restored at each step.
        defect = environment.conserve(lapack.dgetrs(*factors, outflow, trans=1)[0])
        change = defect + follow * (change - change @ defect) if follow else defect
    chances = np.empty(batches.shape)
    flows = np.empty_like(chances)
    chances[0] = environment.null_vector(batches[0, :, None] * change + returning - environment.generator)
    flows[0] = batches[0] * chances[0]
    for row, (factors, batched) in enumerate(reversed(steps), 1):
        entering = flows[row - 1] if batched is None else flows[row - 1] - follow * flows[row - 1] @ batched
        chances[row] = lapack.dgetrs(*factors, entering)[0]
        flows[row] = batches[row] * chances[row] + follow * flows[row - 1]
        if np.abs(chances[row]).max() > 1e100:
            chances[: row + 1] *= 1e-100
            flows[: row + 1] *= 1e-100
    return chances, flows
