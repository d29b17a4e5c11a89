"""Figures 2 and 3 of Do and Krieger, "A Performance Model for Maintenance Tasks in an Environment of Virtualized
Servers" (2009).

The paper does not list the vacation speeds of figure 3, so those are ours.
"""

import optimiser
from experiments.drawing import curve, figure
from optimiser.models.exhibits import Axis, Section, Series

_GROUP, _QUEUE = Axis("servers on vacation together"), Axis("mean queue", log=True)


def farm(group: int, load: float, batch_size: float = 1.25, vacation_rate: float = 2.5) -> optimiser.Maintenance:
    return optimiser.Maintenance(
        servers=100,
        vacation_size=group,
        arrival_rate=500 * load,
        batch_size=batch_size,
        service_time={"rate": 5},
        vacation_service_time={"rate": vacation_rate},
        vacation_time=1,
    )


def _queues(label: str, metric: str = "mean_queue", **settings: float) -> Series:
    return curve(label, range(1, 61), lambda group: optimiser.evaluate(farm(group, **settings))[metric])


def figures() -> list[Section]:
    loads = (0.7, 0.8, 0.9)
    return [
        figure(
            "Figure 2(a): the queue at three loads",
            _GROUP,
            _QUEUE,
            (_queues(f"load {load}", load=load) for load in loads),
            text="The paper finds an order of magnitude between one load and the next.",
        ),
        figure(
            "Figure 2(b): the queue for five batch sizes, at load 0.8",
            _GROUP,
            _QUEUE,
            (_queues(f"batches of {size}", load=0.8, batch_size=size) for size in (1.25, 1.67, 2, 5, 10)),
            text="The paper finds that batches matter most.",
        ),
        figure(
            "Figure 3: the queue for four speeds on vacation, at load 0.9",
            _GROUP,
            _QUEUE,
            (_queues(f"rate {rate}", load=0.9, vacation_rate=rate) for rate in (1, 2.5, 4, 5)),
        ),
        figure(
            "Not in the paper: how much is maintained",
            _GROUP,
            Axis("servers maintained in unit time"),
            (_queues(f"load {load}", "maintenance_rate", load=load) for load in loads),
            text="The queue falls again for large groups only because they almost never leave.",
        ),
    ]
