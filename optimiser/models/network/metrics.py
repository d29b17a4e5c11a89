"""The metrics of a network."""

from optimiser.models.metrics import Metric, catalogue, common
from optimiser.units import Dimension

ALARM, HORIZON = "alarm_level", "safe_horizon"
METRICS = catalogue(
    Metric(ALARM, Dimension.SHARE, higher_is_worse=False), Metric(HORIZON, Dimension.TIME, higher_is_worse=False)
) | common("utilisation", "price")
