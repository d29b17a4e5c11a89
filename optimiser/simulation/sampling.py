"""Random draws for compiled event loops.

Each source of chance (arrivals, service times, one server's failures) draws from its own stream. Stream i is the
same whatever the number of streams, so configurations that differ in size still share their random numbers.
"""

import math
from collections.abc import Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from optimiser.arrays import Floats
from optimiser.durations import Duration
from optimiser.simulation.compilation import compiled, inner

Streams = NDArray[np.uint64]
_CONSTANT, _EXPONENTIAL, _MIXTURE, _GAMMA, _WEIBULL, _LOGNORMAL = range(6)


def make_streams(seed: np.random.SeedSequence, count: int) -> Streams:
    return cast("Streams", seed.generate_state(count, np.uint64))


def encode(durations: Sequence[Duration]) -> Floats:
    """The table of laws that `draw` reads, one row for each duration. "never" draws infinity."""
    rows = [_encode(duration) for duration in durations]
    width = max(map(len, rows))
    return np.array([row + [0.0] * (width - len(row)) for row in rows], dtype=np.float64)


def _encode(duration: Duration) -> list[float]:
    if duration.family in ("never", "constant"):
        return [_CONSTANT, duration.mean]
    if duration.is_exponential:
        return [_EXPONENTIAL, duration.mean]
    if duration.family == "hyperexponential":
        cumulative = [*np.cumsum(duration.weights)[:-1], 2.0]
        return [_MIXTURE, *np.column_stack([cumulative, duration.phase_means]).ravel()]
    if duration.family == "erlang":
        k, short, rate = duration.erlang_mixture
        return [_GAMMA, k, 1 / rate, short]
    code = {"gamma": _GAMMA, "weibull": _WEIBULL, "lognormal": _LOGNORMAL}[duration.family]
    return [code, *duration.shape_and_scale, 0.0]


@inner
def uniform(streams: Streams, stream: int) -> float:
    """Strictly between 0 and 1, by SplitMix64: one word of state is what makes a stream per server cheap."""
    z = streams[stream] + np.uint64(0x9E3779B97F4A7C15)
    streams[stream] = z
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return float(np.int64(z >> np.uint64(12)) + 0.5) * 2.0**-52


@inner
def exponential(streams: Streams, stream: int) -> float:
    """With mean 1."""
    return -math.log(uniform(streams, stream))


@inner
def batch(mean: float, streams: Streams, stream: int) -> int:
    """A geometric batch size, from 1 up."""
    return 1 if mean <= 1 else 1 + int(math.log(uniform(streams, stream)) / math.log1p(-1 / mean))


@inner
def normal(streams: Streams, stream: int) -> float:
    """With mean 0 and variance 1."""
    return math.sqrt(2 * exponential(streams, stream)) * math.cos(2 * math.pi * uniform(streams, stream))


@inner
def bridge_swing(change: float, variance: float, streams: Streams, stream: int) -> float:
    """For a Brownian step with this `change` and `variance`: its least is (change - this) / 2, and by another draw its
    most is (change + this) / 2.
    """
    return math.sqrt(change**2 + 2 * variance * exponential(streams, stream))


@inner
def _gamma(shape: float, streams: Streams, stream: int) -> float:
    """Marsaglia and Tsang's rejection method."""
    boost = 1.0
    if shape < 1:
        boost = uniform(streams, stream) ** (1 / shape)
        shape += 1
    d = shape - 1 / 3
    while True:
        x = normal(streams, stream)
        v = (1 + x / math.sqrt(9 * d)) ** 3
        if v > 0 and math.log(uniform(streams, stream)) < x * x / 2 + d * (1 - v + math.log(v)):
            return boost * d * v


@inner
def draw(laws: Floats, law: int, streams: Streams, stream: int) -> float:
    """One length of time from row `law` of an encoded table."""
    family = laws[law, 0]
    if family == _EXPONENTIAL:
        return float(laws[law, 1] * exponential(streams, stream))
    if family == _CONSTANT:
        return float(laws[law, 1])
    if family == _MIXTURE:
        chance, column = uniform(streams, stream), 1
        while chance > laws[law, column]:
            column += 2
        return float(laws[law, column + 1] * exponential(streams, stream))
    shape, scale = laws[law, 1], laws[law, 2]
    if family == _WEIBULL:
        return float(scale * exponential(streams, stream) ** (1 / shape))
    if family == _LOGNORMAL:
        return float(scale * math.exp(shape * normal(streams, stream)))
    if laws[law, 3] > 0 and uniform(streams, stream) < laws[law, 3]:
        shape -= 1
    return float(scale * _gamma(shape, streams, stream))


@inner
def draw_in_progress(laws: Floats, law: int, streams: Streams, stream: int) -> float:
    """The whole length of a period that is found in progress. A period is found in proportion to its length."""
    family, scale, power = laws[law, 0], laws[law, 1], 1.0
    if family == _CONSTANT:
        return float(scale)
    if family == _LOGNORMAL:
        return float(draw(laws, law, streams, stream) * math.exp(laws[law, 1] ** 2))
    shape = 2.0
    if family == _MIXTURE:
        total = 0.0
        for column in range(1, laws.shape[1] - 1, 2):  # each phase displaces those before it by its share of the time
            before = laws[law, column - 2] if column > 1 else 0.0
            time = max(0.0, min(laws[law, column], 1.0) - before) * laws[law, column + 1]
            total += time
            if uniform(streams, stream) * total < time:
                scale = laws[law, column + 1]
    elif family == _WEIBULL:
        power, scale = 1 / laws[law, 1], laws[law, 2]
        shape = 1 + power
    elif family == _GAMMA:
        stages, scale, short = laws[law, 1], laws[law, 2], laws[law, 3]
        shape = stages if uniform(streams, stream) * (stages - short) < short * (stages - 1) else stages + 1
    return float(scale * _gamma(shape, streams, stream) ** power)


@compiled
def _fill(times: Floats, laws: Floats, streams: Streams, in_progress: bool) -> None:
    for place in range(len(times)):
        if in_progress:
            times[place] = draw_in_progress(laws, 0, streams, 0) * uniform(streams, 0)
        else:
            times[place] = draw(laws, 0, streams, 0)


def draws(duration: Duration, rng: np.random.Generator, count: int, *, in_progress: bool = False) -> Floats:
    """`count` lengths of time; or what is left of that many periods that are found `in_progress`."""
    times = np.empty(count)
    _fill(times, encode([duration]), rng.integers(2**63, size=1, dtype=np.uint64), in_progress)
    return times


def residuals(duration: Duration, rng: np.random.Generator, count: int) -> Floats:
    """What is left of `count` periods found in progress, so that a run can start in equilibrium."""
    return draws(duration, rng, count, in_progress=True)
