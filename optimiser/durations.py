"""The distribution of a length of time, in every form that a file can give it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from optimiser.arrays import Floats
from optimiser.errors import InputError, located, quote, suggest
from optimiser.units import Dimension, format_number, format_quantity, parse_positive, parse_quantity

Family = Literal["never", "exponential", "hyperexponential", "erlang", "weibull", "lognormal", "gamma", "constant"]
NAMED: tuple[Family, ...] = ("weibull", "lognormal", "gamma", "constant")
MAX_PHASES = 20
SCV_RANGE = (1e-6, 1e6)


@dataclass(frozen=True)
class Phases:
    """A phase-type law: start in phase i with chance `start[i]`, then follow the sub-generator `moves`."""

    start: Floats
    moves: Floats
    faithful: bool
    """False when this stands in for a law that has no such form, matching its mean and, if it can, its scv."""

    @property
    def exits(self) -> Floats:
        return np.asarray(np.maximum(-self.moves.sum(axis=1), 0.0))


@dataclass(frozen=True)
class Duration:
    """A law with a `mean`, and a shape that does not depend on the time unit.

    A hyperexponential has phase `weights`, and `spreads`: each phase's mean over the overall mean.
    "erlang" is the mixture of Erlang(k - 1) and Erlang(k) with one rate that has this `scv`.
    """

    family: Family
    mean: float
    scv: float = 1.0
    weights: tuple[float, ...] = (1.0,)
    spreads: tuple[float, ...] = (1.0,)

    @classmethod
    def exponential(cls, mean: float) -> "Duration":
        return cls("exponential", mean) if mean < math.inf else NEVER

    @classmethod
    def mixture(cls, weights: ArrayLike, means: ArrayLike) -> "Duration":
        """The hyperexponential with these phases. Empty phases are dropped and equal ones merged."""
        merged: dict[float, float] = {}
        for weight, mean in zip(np.ravel(weights).tolist(), np.ravel(means).tolist(), strict=True):
            if weight > 0:
                merged[mean] = merged.get(mean, 0.0) + weight
        if len(merged) == 1:
            return cls.exponential(next(iter(merged)))
        total = math.fsum(merged.values())
        shares = tuple(weight / total for weight in merged.values())
        mean = math.fsum(share * phase for share, phase in zip(shares, merged, strict=True))
        spreads = tuple(phase / mean for phase in merged)
        scv = 2 * math.fsum(share * spread**2 for share, spread in zip(shares, spreads, strict=True)) - 1
        return cls("hyperexponential", mean, scv, shares, spreads)

    @classmethod
    def two_moment(cls, mean: float, scv: float) -> "Duration":
        """Balanced-means hyperexponential above scv 1, Erlang mixture below, constant at 0."""
        if scv == 0:
            return cls("constant", mean, 0.0)
        if abs(scv - 1) < 1e-12:
            return cls.exponential(mean)
        if scv < 1:
            return cls("erlang", mean, scv)
        rare = (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
        return cls("hyperexponential", mean, scv, (1 - rare, rare), (0.5 / (1 - rare), 0.5 / rare))

    @property
    def never(self) -> bool:
        return self.family == "never"

    @property
    def rate(self) -> float:
        return 1 / self.mean

    @property
    def is_exponential(self) -> bool:
        return self.family == "exponential" or (self.family in ("gamma", "weibull") and abs(self.scv - 1) < 1e-12)

    @property
    def phase_means(self) -> Floats:
        return self.mean * np.array(self.spreads)

    @property
    def erlang_mixture(self) -> tuple[int, float, float]:
        """k, the chance of only k - 1 stages, and the rate of a stage, for an scv of at most 1."""
        k = math.ceil(1 / self.scv - 1e-9)
        short = max(0.0, (k * self.scv - math.sqrt(max(0.0, k * (1 + self.scv) - k * k * self.scv))) / (1 + self.scv))
        return k, short, (k - short) / self.mean

    @property
    def shape_and_scale(self) -> tuple[float, float]:
        """The usual two parameters of a Weibull, gamma or lognormal (sigma and the median) law."""
        if self.family == "gamma":
            return 1 / self.scv, self.mean * self.scv
        if self.family == "lognormal":
            return math.sqrt(math.log1p(self.scv)), self.mean / math.sqrt(1 + self.scv)
        low, high = 0.02, 1e4
        for _ in range(64):
            shape = math.sqrt(low * high)
            low, high = (shape, high) if _weibull_scv(shape) > self.scv else (low, shape)
        return shape, self.mean / math.gamma(1 + 1 / shape)

    def with_mean(self, mean: float) -> "Duration":
        """The same shape at another mean."""
        return Duration.exponential(mean) if self.never else replace(self, mean=mean)

    def phases(self, most: int = MAX_PHASES) -> Phases:
        """This law in phase-type form, or a two-moment stand-in with at most `most` Erlang stages."""
        if self.is_exponential or self.family == "hyperexponential":
            return Phases(np.array(self.weights), np.diag(-1 / self.phase_means), faithful=True)
        if self.scv >= 1:
            return replace(Duration.two_moment(self.mean, self.scv).phases(), faithful=False)
        k, short, rate = Duration("erlang", self.mean, max(self.scv, 1 / most)).erlang_mixture
        start = np.zeros(k)
        start[0], start[1:2] = 1 - short, short
        is_erlang = self.family == "erlang" or (self.family == "gamma" and abs(k * self.scv - 1) < 1e-9)
        return Phases(start, rate * (np.eye(k, k=1) - np.eye(k)), is_erlang and self.scv * most > 1 - 1e-9)

    def survival(self, times: ArrayLike) -> Floats:
        """The chance of lasting longer than each time."""
        from scipy import special

        t = np.maximum(np.asarray(times, dtype=float), 0.0)
        if self.family in ("never", "constant"):
            return np.asarray(t < self.mean, dtype=float)
        if self.family in ("exponential", "hyperexponential"):
            return np.asarray(np.exp(-t[..., None] / self.phase_means) @ np.array(self.weights))
        if self.family == "erlang":
            k, short, rate = self.erlang_mixture
            shorter = special.gammaincc(max(k - 1, 1), rate * t)
            return np.asarray(short * shorter + (1 - short) * special.gammaincc(k, rate * t))
        shape, scale = self.shape_and_scale
        if self.family == "gamma":
            return np.asarray(special.gammaincc(shape, t / scale))
        with np.errstate(divide="ignore", over="ignore"):
            if self.family == "weibull":
                return np.asarray(np.exp(-((t / scale) ** shape)))
            return np.asarray(special.ndtr(-np.log(t / scale) / shape))

    def limited_mean(self, times: ArrayLike) -> Floats:
        """The mean of the lesser of this duration and each time, which is the integral of `survival`."""
        from scipy import special

        t = np.maximum(np.asarray(times, dtype=float), 1e-300)
        if self.family in ("never", "constant"):
            return np.asarray(np.minimum(t, self.mean))
        if self.family in ("exponential", "hyperexponential"):
            return np.asarray(-np.expm1(-t[..., None] / self.phase_means) @ (self.phase_means * self.weights))
        if self.family == "erlang":
            k, short, rate = self.erlang_mixture
            within = short * (k - 1) * special.gammainc(k, rate * t) + (1 - short) * k * special.gammainc(
                k + 1, rate * t
            )
            return np.asarray(within / rate + t * self.survival(t))
        shape, scale = self.shape_and_scale
        if self.family == "gamma":
            share = special.gammainc(shape + 1, t / scale)
        elif self.family == "weibull":
            with np.errstate(over="ignore"):
                share = special.gammainc(1 + 1 / shape, (t / scale) ** shape)
        else:
            share = special.ndtr(np.log(t / scale) / shape - shape)
        return np.asarray(self.mean * share + t * self.survival(t))

    def to_data(self, scale: float = 1.0) -> Any:
        """The form that a file would hold, with every time multiplied by `scale`."""
        mean = self.mean * scale
        if self.family in ("never", "exponential"):
            return "never" if self.never else mean
        if self.family in NAMED:
            return {"distribution": self.family, "mean": mean} | ({"scv": self.scv} if self.scv else {})
        if self == Duration.two_moment(self.mean, self.scv):
            return {"mean": mean, "scv": self.scv}
        return {"weights": list(self.weights), "means": [mean * spread for spread in self.spreads]}

    def describe(self, unit: str) -> str:
        mean = format_quantity(self.mean, Dimension.TIME, unit)
        if self.family in ("never", "exponential", "constant"):
            return {"never": "never", "exponential": mean, "constant": f"{mean} (constant)"}[self.family]
        return f"{mean} ({self.family}, scv {format_number(self.scv)})"


NEVER = Duration("never", math.inf)
_KEYS = ("mean", "scv", "rate", "weights", "rates", "means", "distribution", "shape", "scale")


def _weibull_scv(shape: float) -> float:
    return math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape))


def parse_duration(value: object, unit: str = "s") -> Duration:
    """A Duration from any of its written forms, with bare numbers and the result in `unit`."""
    if isinstance(value, Duration):
        return value
    if isinstance(value, str) and value.strip().lower() == "never":
        return NEVER
    if not isinstance(value, Mapping):
        return Duration.exponential(parse_positive(value, Dimension.TIME, unit))
    for key in value:
        if key not in _KEYS:
            raise InputError(f"is not a key of a duration. {suggest(key, _KEYS)}", str(key))

    def positive(key: str, dimension: Dimension) -> float:
        with located(key):
            return parse_positive(value[key], dimension, unit)

    keys = set(value) - {"distribution"}
    family = _parse_family(value["distribution"]) if "distribution" in value else None
    if family is None and keys == {"rate"}:
        return Duration.exponential(1 / positive("rate", Dimension.RATE))
    if family is None and keys in ({"weights", "rates"}, {"weights", "means"}):
        return _parse_mixture(value, unit)
    if family == "weibull" and keys == {"shape", "scale"}:
        shape = positive("shape", Dimension.NUMBER)
        if not 0.1 <= shape <= 1000:
            raise InputError(f"is {quote(value['shape'])}. Write a number from 0.1 to 1000.", "shape")
        return Duration("weibull", positive("scale", Dimension.TIME) * math.gamma(1 + 1 / shape), _weibull_scv(shape))
    if keys == {"mean"} and family in (None, "constant"):
        return Duration.two_moment(positive("mean", Dimension.TIME), 1.0 if family is None else 0.0)
    if keys == {"mean", "scv"}:
        mean, scv = positive("mean", Dimension.TIME), _parse_scv(value["scv"], family)
        return Duration(family, mean, scv) if family and scv else Duration.two_moment(mean, scv)
    raise InputError(
        f"is {quote(dict(value))}, which is not a form of duration. Give rate; mean and scv; weights with rates or "
        "means; or a distribution with mean and scv (Weibull: or shape and scale)."
    )


def _parse_family(name: object) -> Family:
    for family in NAMED:
        if str(name).strip().lower() == family:
            return family
    raise InputError(f"is {quote(name)}. {suggest(name, NAMED)}", "distribution")


def _parse_scv(value: object, family: Family | None) -> float:
    with located("scv"):
        scv = parse_quantity(value, Dimension.NUMBER)
        if family == "constant" and scv:
            raise InputError(f"is {quote(value)}, but a constant time has scv 0. Leave it out.")
        if scv and not SCV_RANGE[0] <= scv <= SCV_RANGE[1]:
            raise InputError(f"is {quote(value)}. Write variance over squared mean: 0, or from 1e-6 to 1e6.")
    return scv


def _parse_mixture(table: Mapping[str, object], unit: str) -> Duration:
    def numbers(key: str, dimension: Dimension) -> Floats:
        items = table[key]
        if not isinstance(items, list | tuple | np.ndarray) or not 1 <= len(items) <= MAX_PHASES:
            raise InputError(
                f"is {quote(items)}. Write a list with one entry for each of 1 to {MAX_PHASES} phases.", key
            )
        parse = parse_quantity if key == "weights" else parse_positive
        parsed = []
        for place, item in enumerate(items, 1):
            with located(f"{key}.{place}"):
                parsed.append(parse(item, dimension, unit))
        return np.array(parsed)

    weights = numbers("weights", Dimension.SHARE)
    means = numbers("means", Dimension.TIME) if "means" in table else 1 / numbers("rates", Dimension.RATE)
    if len(weights) != len(means):
        raise InputError(f"has {len(weights)} entries for {len(means)} phases. Give one weight to each.", "weights")
    if weights.min() < 0 or abs(weights.sum() - 1) > 1e-6:
        raise InputError(
            f"is {quote(table['weights'])}, which sums to {weights.sum():.7g}. Write shares from 0 up that sum to 1.",
            "weights",
        )
    return Duration.mixture(weights, means)
