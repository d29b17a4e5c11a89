"""The repeating part of a quasi-birth-death chain, by cyclic reduction or by spectral expansion.

With level-up block U, level-down block D and generator A of the modes, the first-passage matrix G solves
U G² + (A - U - D) G + D = 0. Both solvers return its defect H = I - G, which solves

    U H² + (D - U - A) H + A = 0.

When modes change ten orders of magnitude more slowly than levels, G is the identity to ten digits and only H still
holds the answer.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg

from optimiser.arrays import Complexes, Floats
from optimiser.errors import NumericalError
from optimiser.markov.environment import Environment

TailSolver = Callable[[Floats, Floats, Floats, Environment], Floats]
"""From U, D and A to H. The environment says how its modes conserve probability."""
NO_UNDERFLOW = 1e-130
"""Added to every rate, relative to the largest. It changes no digit, and keeps arithmetic off slow denormal numbers."""
_MOST_DOUBLINGS = 64
_STIFF_DOUBLINGS = 12


def by_reduction(up: Floats, down: Floats, generator: Floats, environment: Environment) -> Floats:
    """H for a stable chain, from dense (s, s) blocks. It also covers defective spectra and singular blocks."""
    size = len(generator)
    floor = NO_UNDERFLOW * np.abs(down).max()
    rising, falling, local = up, down, generator - up - down
    # What the excursions above a level add to its local block: in the end, U G.
    returned = np.zeros_like(generator)
    for doublings in range(1, _MOST_DOUBLINGS + 1):  # noqa: B007
        solved = np.linalg.solve(local + floor, np.hstack([falling, rising]) + floor)
        above, below = rising @ solved, falling @ solved
        returned -= above[:, :size]
        local = local - above[:, :size] - below[:, size:]
        rising, falling = floor - above[:, size:], floor - below[:, :size]
        # Close to capacity, a leak the size of one rounding error would otherwise outweigh the drift.
        local = environment.conserve(local + rising + falling) - rising - falling
        if not np.abs(above[:, :size]).max() > 1e-17 * np.abs(returned).max():
            break
    else:
        raise NumericalError("Cyclic reduction did not converge: the load is too close to capacity to solve.")
    outflow = up - returned - generator
    defect = np.linalg.solve(down + outflow, outflow)
    # Each doubling costs about a bit of accuracy, which Newton's method on H itself wins back.
    return _polish(defect, up, down, generator, environment) if doublings > _STIFF_DOUBLINGS else np.asarray(defect)


def _polish(defect: Floats, up: Floats, down: Floats, generator: Floats, environment: Environment) -> Floats:
    drift, defect = down - up - generator, environment.conserve(defect)
    # Steps keep H·1 = 0, so moving that zero eigenvalue changes no step. It stops them being singular near capacity.
    shift = np.outer(environment.ones, environment.ones) / (environment.ones @ environment.ones)
    scaled = np.linalg.inv(up) if np.linalg.cond(up, 1) < 1e8 else None
    for _ in range(8):
        slope = up @ defect + drift
        residual = slope @ defect + generator
        if scaled is not None:
            step = linalg.solve_sylvester(scaled @ slope, defect + shift, -scaled @ residual)
        else:
            step = _solve_singular(slope, up, defect + shift, -residual)
        defect = environment.conserve(defect + step)
        if np.abs(step).max() <= 1e-13 * np.abs(defect).max():
            break
    return defect


def _solve_singular(left: Floats, middle: Floats, right: Floats, target: Floats) -> Floats:
    """X in left X + middle X right = target, when `middle` has no inverse: modes in which nothing arrives."""
    inner, inner_basis = linalg.schur(np.linalg.solve(left, middle), output="complex")
    outer, outer_basis = linalg.schur(right, output="complex")
    solved = inner_basis.conj().T @ np.linalg.solve(left, target) @ outer_basis
    identity = np.eye(len(left))
    for column in range(len(left)):
        known = inner @ (solved[:, :column] @ outer[:column, column])
        solved[:, column] = linalg.solve_triangular(identity + outer[column, column] * inner, solved[:, column] - known)
    return np.asarray((inner_basis @ solved @ outer_basis.conj().T).real)


def by_expansion(up: Floats, down: Floats, generator: Floats, environment: Environment) -> tuple[Floats, Complexes]:
    """H, and the s eigenvalues z of the spectral expansion v_j = Σ γ_k u_k z_k^j, largest first. U is invertible.

    Scaling by the root of the modes' stationary vector makes a reversible chain symmetric, which
    keeps the eigenvectors well conditioned. The unknown is y = 1/z - 1, so roots close to 1 keep their digits:
    u (U y² + (U - D + A) y + A) = 0.
    """
    size = len(generator)
    # Undoing the scaling magnifies rounding by its spread, so the rarest modes share one scale.
    balance = np.sqrt(np.maximum(environment.chances, 1e-16))
    similar = balance[:, None] / balance
    inverse = np.linalg.inv(up * similar)
    companion = np.block([
        [np.zeros((size, size)), -(generator * similar) @ inverse],
        [np.eye(size), -((up - down + generator) * similar) @ inverse],
    ])  # fmt: skip
    roots, vectors = linalg.eig(companion.T)
    inside = np.argsort(np.abs(1 + roots))[size:]
    roots, left = roots[inside], vectors[:size, inside].T
    # The rate matrix R has these eigenpairs, and R⁻¹ U = D + U H - A.
    growth = np.linalg.solve(left, roots[:, None] * left).real / similar
    outflow = growth @ up + up - down
    # Roots that are many orders of magnitude apart come out with few digits, so H is polished here too.
    defect = _polish(np.linalg.solve(up, outflow + generator), up, down, generator, environment)
    polished = linalg.eigvals(np.linalg.solve(up, down + up @ defect - generator) * similar)
    if not np.abs(polished).min() > 1:
        raise NumericalError("The eigenvectors of the spectral expansion are too ill-conditioned to use.")
    return defect, np.asarray(1 / (1 + roots), dtype=complex)
