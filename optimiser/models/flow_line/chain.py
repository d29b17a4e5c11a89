"""The exact solution of a line whose times are all exponential, from its whole Markov chain."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from optimiser.models.flow_line import states
from optimiser.models.flow_line.line import Line
from optimiser.models.flow_line.measures import Flow
from optimiser.models.flow_line.states import BLOCKED, DOWN, HELD
from optimiser.models.kit import Floats, Integers, NumericalError

_TOLERANCE = 1e-8
_SHIFT = 1e-14


def solve(line: Line) -> tuple[Flow, float]:
    """The flow, and its estimated relative error."""
    table = states.enumerate_states(line.shapes)
    machines = np.array([station.machines for station in line.stations])
    loaded = np.minimum(table[:, :, HELD], machines)
    working = loaded - table[:, :, DOWN] - table[:, :, BLOCKED]
    jumps, leaving = _jump_chain(line, table, working)
    visits = _direct(jumps) if states.is_narrow(line.shapes) else _iterative(jumps)
    chances = np.maximum(visits, 0.0) / leaving
    chances /= chances.sum()
    outputs = chances @ working / [station.service_time.mean for station in line.stations]
    error = max(float(np.abs(jumps @ visits - visits).sum()), _imbalance(line, outputs, chances @ table[:, :, DOWN]))
    if not error <= _TOLERANCE:
        raise NumericalError(f"The exact method did not converge: its flows balance only to {error:.0e}.")
    flow = Flow(
        throughput=float(outputs[-1]),
        starved=(chances @ (machines - loaded) / machines).tolist(),
        blocked=(chances @ table[:, :, BLOCKED] / machines).tolist(),
        queues=(chances @ (table[:, :, HELD] - loaded)).tolist(),
        lost=float(chances[table[:, 0, HELD] == line.shapes[0].room].sum()),
    )
    return flow, error


def _imbalance(line: Line, outputs: Floats, down: Floats) -> float:
    """Every station must finish parts at one rate, and be down for as long as that rate implies."""
    expected = outputs * [station.repair_per_part for station in line.stations]
    return float(max(np.ptp(outputs) / outputs.max(), np.abs(down - expected).max() / (1 + expected.max())))


def _jump_chain(line: Line, table: Integers, working: Integers) -> tuple[sparse.csc_array, Floats]:
    """Column j holds the chances of each state after state j. Also the rate of leaving each state."""
    digits = table.max(axis=0).ravel().astype(np.int64) + 1
    weights = np.append(np.cumprod(digits[:0:-1])[::-1], 1)
    codes = table.reshape(len(table), -1) @ weights
    sources, targets, rates = [], [], []
    for possible, after, rate in _moves(line, table, working):
        sources.append(possible)
        targets.append(np.searchsorted(codes, after.reshape(len(after), len(weights)) @ weights))
        rates.append(rate)
    source, target, rate = np.concatenate(sources), np.concatenate(targets), np.concatenate(rates)
    leaving = np.bincount(source, rate, len(table)).astype(float)
    return sparse.csc_array((rate / leaving[source], (target, source)), shape=(len(table),) * 2), leaving


def _moves(line: Line, table: Integers, working: Integers) -> Iterator[tuple[Integers, Integers, Floats]]:
    """Each kind of event: the states in which it can happen, the states that it leads to, and its rates."""

    def changed(rates: Floats, index: int, part: int, step: int) -> tuple[Integers, Integers, Floats]:
        possible = np.flatnonzero(rates)
        after = table[possible]
        after[:, index, part] += step
        return possible, after, rates[possible]

    if line.arrival_rate is not None:
        yield changed(line.arrival_rate * (table[:, 0, HELD] < line.shapes[0].room), 0, HELD, 1)
    for index, station in enumerate(line.stations):
        possible, after, rates = changed(working[:, index] * station.service_time.rate, index, BLOCKED, 1)
        _release(line, after, index)
        yield possible, after, rates
        if station.fails:
            yield changed(working[:, index] * station.uptime.rate, index, DOWN, 1)
            yield changed(table[:, index, DOWN] * station.repair_time.rate, index, DOWN, -1)


def _release(line: Line, after: Integers, start: int) -> None:
    """Moves a finished part on from station `start` if there is room, and so in turn from each station before it."""
    for index in range(start, -1, -1):
        moves = after[:, index, BLOCKED] > 0
        if index + 1 < len(line.shapes):
            moves &= after[:, index + 1, HELD] < line.shapes[index + 1].room
            after[moves, index + 1, HELD] += 1
        after[moves, index, BLOCKED] -= 1
        if not line.shapes[index].always_full:
            after[moves, index, HELD] -= 1


def _direct(jumps: sparse.csc_array) -> Floats:
    """Inverse iteration. Fixing one state's chance instead would overflow where that state is very unlikely."""
    size = jumps.shape[0]
    factors = linalg.splu(
        sparse.eye_array(size, format="csc") * (1 + _SHIFT) - jumps,
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    visits = np.ones(size)
    for _ in range(4):
        visits = factors.solve(visits)
        visits /= visits.sum()
    return visits


def _iterative(jumps: sparse.csc_array) -> Floats:
    """A Krylov method on the balance equations, preconditioned by symmetric Gauss-Seidel."""
    size = jumps.shape[0]
    balance = sparse.eye_array(size, format="csc") - jumps
    lower, upper = (
        linalg.splu(part(balance, format="csc"), permc_spec="NATURAL", diag_pivot_thresh=0.0, relax=1, panel_size=1)
        for part in (sparse.tril, sparse.triu)
    )
    even, rows = np.full(size, 1 / size), balance.tocsr()
    visits, _ = linalg.gcrotmk(
        linalg.LinearOperator(rows.shape, lambda x: rows @ x + even * x.sum(), dtype=float),
        even,
        even,
        rtol=1e-14,
        maxiter=60,
        M=linalg.LinearOperator(rows.shape, lambda x: upper.solve(lower.solve(x)), dtype=float),
    )
    return np.asarray(visits / visits.sum())
