"""From a cluster's up and repair times to the chain of modes that the analytic methods solve."""

import math
from functools import lru_cache

import numpy as np

from optimiser.arrays import Floats
from optimiser.durations import Duration, Phases
from optimiser.errors import LimitError
from optimiser.models.cluster.fields.krawtchouk import Fleet, PhaseBasis
from optimiser.models.uptime import alternation
from optimiser.notices import stand_in

MOST_SERVERS = 2_000_000
MOST_SERVERS_QUEUEING_FOR_PHASED_REPAIR = 5000
_STAND_IN_STAGES = 4
_LIKELY_DEGREE, _MOST_MODES = 4, 300  # long Erlang chains need about this degree, and then take minutes


def phases(uptime: Duration, repair_time: Duration, servers: int = 1, crews: int = 1) -> tuple[Phases, Phases]:
    """Each duration's own phases, or a small stand-in where it has none or the pool could not afford them."""
    own = uptime.phases(), repair_time.phases()
    together = min(crews if uptime.is_exponential else servers, _LIKELY_DEGREE)
    modes = math.comb(together - 1 + sum(len(each.start) if each.faithful else 1 for each in own), together)
    up, repair = (
        each if each.faithful and modes <= _MOST_MODES else duration.phases(_STAND_IN_STAGES)
        for each, duration in zip(own, (uptime, repair_time), strict=True)
    )
    return up, repair


def substitutions(uptime: Duration, repair_time: Duration, servers: int = 1, crews: int = 1) -> tuple[str, ...]:
    """A warning for each duration that analytic methods have to replace."""
    durations = {"uptime": uptime, "repair_time": repair_time}
    return tuple(
        stand_in(
            f"{name} ({duration.family}) has no exact form here, so a phase-type law with the same mean and "
            f"{'scv' if duration.scv * _STAND_IN_STAGES >= 1 else f'an scv of {1 / _STAND_IN_STAGES:g}'} stands in for "
            "it. The simulation method uses the real one."
        )
        for (name, duration), used in zip(durations.items(), phases(uptime, repair_time, servers, crews), strict=True)
        if not used.faithful
    )


@lru_cache(maxsize=8)
def build(servers: int, uptime: Duration, repair_time: Duration, crews: int) -> Fleet:
    up, repair = phases(uptime, repair_time, servers, crews)
    queueing = crews < servers and len(repair.start) > 1
    most = MOST_SERVERS_QUEUEING_FOR_PHASED_REPAIR if queueing else MOST_SERVERS
    if servers > most:
        which = "with repair_crews and a repair_time of several phases" if queueing else "for an exact solve"
        raise LimitError(f"is {servers:,}, past the limit of {most:,} {which}.", "servers")
    return Fleet(servers, PhaseBasis(up.start, up.moves), PhaseBasis(repair.start, repair.moves), crews)


@lru_cache(maxsize=64)
def working_with_one_crew(servers: int, uptime: Duration, repair_time: Duration) -> float:
    """The mean number working with exponential uptimes, one crew and any law of repair, by Takács's formula.

    With φ the Laplace transform of a repair, the crew is idle with chance 1 / (1 + N (MTTR/MTBF) S), where
    S = Σ_j C(N - 1, j) Π_{i ≤ j} (1 - φ(i/MTBF)) / φ(i/MTBF).
    """
    steps = np.arange(1.0, servers)
    exponents = np.maximum(_log_transform(repair_time, steps * uptime.rate), -700)
    terms = np.cumsum(np.log((servers - steps) / steps * -np.expm1(exponents)) - exponents)
    log_odds = np.logaddexp.reduce(np.append(terms, 0.0)) + math.log(servers * repair_time.mean / uptime.mean)
    return float(uptime.mean / repair_time.mean / (1 + math.exp(-log_odds)))


def _log_transform(law: Duration, points: Floats) -> Floats:
    if law.family == "erlang":
        stages, short, rate = law.erlang_mixture
        return np.asarray(np.log1p(short * points / rate) - stages * np.log1p(points / rate))
    if law.family == "constant":
        return -points * law.mean
    if law.family == "hyperexponential":
        scaled = np.outer(points, law.phase_means)
        return np.asarray(np.log1p(-(scaled / (1 + scaled)) @ np.array(law.weights)))
    shape, scale = law.shape_and_scale
    if law.family == "gamma":
        return np.asarray(-shape * np.log1p(points * scale))
    # The trapezoid rule converges geometrically on these smooth, quickly vanishing integrands.
    if law.family == "lognormal":
        grid = np.linspace(-10, 10 + shape, 600)
        times, weights = scale * np.exp(shape * grid), np.exp(-(grid**2) / 2)
    else:
        grid = np.linspace(-36, 5, 1200)
        times, weights = scale * np.exp(grid / shape), np.exp(grid - np.exp(grid))
    return np.asarray(np.log1p(np.maximum(np.expm1(-np.outer(points, times)) @ weights / weights.sum(), 1e-16 - 1)))


def one_server(uptime: Duration, repair_time: Duration) -> tuple[Floats, Floats, Floats]:
    """One server's generator, the marker of its up phases, and its stationary vector."""
    if uptime.never:
        return np.zeros((1, 1)), np.ones(1), np.ones(1)
    return alternation(*phases(uptime, repair_time))


def surplus_moments(uptime: Duration, repair_time: Duration) -> tuple[float, float]:
    """How bursty one server's capacity is, through its surplus: the up time to come beyond the long-run average.

    Returns the surplus's covariance with being up, and its variance.
    """
    generator, up, chances = one_server(uptime, repair_time)
    scale = float(np.abs(generator).max()) or 1.0
    surplus = np.linalg.solve(scale * np.outer(np.ones_like(up), chances) - generator, up - chances @ up)
    return float(chances @ (surplus * up)), float(chances @ surplus**2)
