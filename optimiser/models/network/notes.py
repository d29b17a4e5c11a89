"""A network's answer in sentences: the operating rule, and what lies behind it."""

import math
from collections.abc import Mapping

from optimiser.models.network.metrics import ALARM, HORIZON
from optimiser.models.network.model import Network
from optimiser.notices import Notice
from optimiser.units import Dimension, conversion, format_number, format_quantity, natural_unit


def notes(model: Network, metrics: Mapping[str, float]) -> tuple[str, ...]:
    rule = [say(model, metrics[name]) for name, say in ((ALARM, alarm), (HORIZON, _horizon)) if name in metrics]
    return Notice("model.operating-rule", " ".join(rule)), Notice("model.bottleneck", _regime(model))


def alarm(model: Network, level: float) -> str:
    count = model.in_units(level)
    if level == 0:
        return "No backlog warns of the last failure, so watch the stations and not the queue."
    if count == 0:
        return f"Raise the alarm as soon as any of the {model.units:,} units is queued."
    return f"Raise the alarm when {count:,} of the {model.units:,} units {'is' if count == 1 else 'are'} queued."


def _horizon(model: Network, horizon: float) -> str:
    if horizon == math.inf:
        return "The network stays safe for ever."
    shown = horizon * conversion(model.time_unit, natural_unit(horizon, model.time_unit))
    digits = 2 if math.isclose(float(f"{shown:.2g}"), shown, rel_tol=0.005) else 3
    time = format_quantity(horizon, Dimension.TIME, model.time_unit, digits)
    return f"With {_share(model.confidence)} confidence the network is safe for {time}."


def _regime(model: Network) -> str:
    limit = model.fluid_limit
    short, unsafe = limit.too_few(), limit.too_few(model.risk_level)
    needed = f"it takes {format_number(model.demand)} stations to keep up"
    if short == model.stations:
        settled = _share(float(limit.target(short)))
        return (
            f"The network is a bottleneck from the start: {needed} and it has {model.stations:,}. With no failure the "
            f"backlog heads for {settled} of the units, {'above' if unsafe == short else 'within'} the risk level."
        )
    if model.lifetime.never:
        return f"The network never becomes a bottleneck: {needed}, and none of its {model.stations:,} ever fails."
    if not short:
        return "The network never becomes a bottleneck: one station can keep up, so it is safe until the last fails."
    if not limit.random:
        return f"The network never becomes a bottleneck: {needed}, and all {model.stations:,} fail at the same moment."
    if not unsafe:
        ending = "It stays within the risk level until the last one fails."
    else:
        ending = f"It can pass the risk level of {_share(model.risk_level)}" + (
            " from then on." if unsafe == short else f" with {unsafe:,} left."
        )
    return (
        f"A backlog builds once only {short:,} of the {model.stations:,} stations {'is' if short == 1 else 'are'} "
        f"left, since {needed}. {ending}"
    )


def _share(value: float) -> str:
    return format_quantity(value, Dimension.SHARE)
