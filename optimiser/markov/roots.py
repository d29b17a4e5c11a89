"""One bracketed root, by Chandrupatla's method. Importing scipy.optimize for it would outlast most evaluations."""

from collections.abc import Callable

from optimiser.errors import NumericalError

_MOST_STEPS = 500


def root(function: Callable[[float], float], low: float, high: float, rtol: float) -> float:
    """Where `function` changes sign between `low` and `high`, to within `rtol` of itself. It may jump there."""
    (new, at_new), (far, at_far) = (low, function(low)), (high, function(high))
    step = min(0.999, max(0.001, at_new / (at_new - at_far)))
    for _ in range(_MOST_STEPS):
        point = new + step * (far - new)
        value, (old, at_old) = function(point), (new, at_new)
        if (value > 0) != (at_new > 0):
            (old, at_old), (far, at_far) = (far, at_far), (new, at_new)
        new, at_new = point, value
        best = new if abs(at_new) < abs(at_far) else far
        if not value or abs(far - new) <= rtol * abs(best):
            return best
        # Inverse quadratic interpolation where the three points bend gently enough for it, and bisection elsewhere.
        along, rise, step = (new - far) / (old - far), (at_new - at_far) / (at_old - at_far), 0.5
        if rise**2 < along and (1 - rise) ** 2 < 1 - along:
            step = at_new / (at_far - at_new) * at_old / (at_far - at_old)
            step += (old - new) / (far - new) * at_new / (at_old - at_new) * at_far / (at_old - at_far)
        least = rtol * abs(best) / abs(far - new) / 2
        step = min(1 - least, max(least, step))
    raise NumericalError(f"A root between {low:g} and {high:g} was not found.")
