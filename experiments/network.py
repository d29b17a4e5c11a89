"""The numerical example of Abramov (2007), section 5, and what becomes of it with a finite number of units."""

import math

import optimiser
from optimiser.models.exhibits import Axis, Listing, Section
from optimiser.units import Dimension

PRINTED = {"time to the alarm level": 0.025647, "alarm_level": 0.024375}
HUB_RATE, STATION_RATE, FAILURE_RATE = 4, 3, 2


def example(units: int) -> optimiser.Network:
    return optimiser.Network(
        stations=2,
        units=units,
        hub_time={"rate": HUB_RATE},
        service_time={"rate": STATION_RATE * units},
        lifetime={"rate": FAILURE_RATE},
        risk_level=0.2,
        confidence=0.95,
    )


def figures() -> list[Section]:
    network = example(1000)
    fluid = optimiser.evaluate(network)
    level = fluid["alarm_level"]
    ours = {"time to the alarm level": -math.log1p(-level / (1 - STATION_RATE / HUB_RATE)) / HUB_RATE, **fluid.metrics}
    printed = tuple((name, f"{value:.6f}", f"{ours[name]:.6f}") for name, value in PRINTED.items())
    runs = {units: optimiser.evaluate(example(units), method="simulation") for units in (30, 100, 300, 1000)}
    rows = [(f"{units:,}", run["alarm_level"], run["safe_horizon"]) for units, run in runs.items()]
    columns = Axis("units"), Axis("alarm_level", Dimension.SHARE), Axis("safe_horizon", Dimension.TIME)
    return [
        Section(
            "Closed network, section 5: two stations",
            fluid.notes,
            (
                Listing("The example", (Axis("quantity"), Axis("paper"), Axis("fluid")), printed),
                Listing("Simulated", columns, (*rows, ("the limit", level, fluid["safe_horizon"]))),
            ),
            tuple(network.charts(fluid)),
        )
    ]
