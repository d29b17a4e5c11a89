"""The events that jobs do not cause: failures and repairs of servers and zones, spells, and changes of traffic."""

import math

from optimiser.arrays import Integers
from optimiser.simulation.calendar import reschedule
from optimiser.simulation.compilation import compiled, inner
from optimiser.simulation.reference import by_reference
from optimiser.simulation.sampling import draw, draw_in_progress, exponential, uniform
from optimiser.simulation.tables import NONE, Fleet, Records, record_type

STEP = record_type(reals="time factor", integers="spell repairing")
"""A moment of a fleet's path: from then on, the factor on the arrival rate, the spell, and the repairs under way."""


@inner
def switch(fleet: Fleet) -> None:
    """Carry out the fleet's next event."""
    timer, units = fleet.winners[1], len(fleet.units)
    fleet.state[0].now = fleet.times[timer]
    if timer < units:
        _switch_unit(fleet, timer)
    elif timer == units:
        _switch_spell(fleet)
    else:
        rates, level = fleet.level_rates[fleet.state[0].level], 0
        chance = uniform(fleet.streams, timer) * rates[len(rates) - 1]
        while chance > rates[level]:
            level += 1
        _enter_level(fleet, level)
    _review(fleet, timer)


@inner
def set_timer(fleet: Fleet, timer: int, time: float) -> None:
    reschedule(fleet.times, fleet.winners, 0, len(fleet.times), timer, time)


@inner
def touch(fleet: Fleet, server: int) -> None:
    fleet.touched[fleet.state[0].touched] = server
    fleet.state[0].touched += 1


@inner
def _review(fleet: Fleet, timer: int) -> None:
    """Bring up to date the availability of the servers that an event of this timer can affect."""
    servers = len(fleet.touched)
    first, end = (timer, timer + 1) if timer < servers else (0, servers if timer <= len(fleet.units) else 0)
    for server in range(first, end):
        unit = fleet.units[server]
        if unit.is_available != (unit.is_up and fleet.units[unit.zone].is_up):
            unit.is_available = not unit.is_available
            fleet.available[unit.group] += 1 if unit.is_available else -1
            touch(fleet, server)


@inner
def _enter_level(fleet: Fleet, level: int) -> None:
    timer = len(fleet.units) + 1
    fleet.state[0].level = level
    set_timer(
        fleet,
        timer,
        fleet.state[0].now + exponential(fleet.streams, timer) / fleet.level_rates[level, len(fleet.factors) - 1],
    )


@inner
def _switch_unit(fleet: Fleet, number: int) -> None:
    """A unit fails, or its repair ends. Then a free crew takes the unit that has waited longest."""
    state, unit = fleet.state[0], fleet.units[number]
    kind = fleet.breakdowns[unit.breakdowns]
    in_spell = kind.suffers_spells and state.spell > 0
    unit.is_up = not unit.is_up
    if unit.is_up:
        kind.down -= 1
        kind.repairing -= 1
        _start_uptime(fleet, number, draw(fleet.laws, 2 * unit.breakdowns, fleet.streams, number))
    else:
        kind.down += 1
        state.failures += 1
        _wait_for_a_crew(fleet, number)
    if kind.first_unattended != NONE and (in_spell or kind.repairing < kind.crews):
        broken = kind.first_unattended
        kind.first_unattended = fleet.units[broken].next_unattended
        kind.repairing += 1
        set_timer(fleet, broken, state.now + draw(fleet.laws, 2 * unit.breakdowns + 1, fleet.streams, broken))


@inner
def _start_uptime(fleet: Fleet, number: int, length: float) -> None:
    """In a spell the `length` gives way to an exponential time, with the mean that keeps the spell's share down."""
    state, unit = fleet.state[0], fleet.units[number]
    kind = fleet.breakdowns[unit.breakdowns]
    if kind.suffers_spells and state.spell > 0:
        length = kind.repair_mean * (1 / fleet.spells[state.spell].down - 1) * exponential(fleet.streams, number)
    unit.life = length
    set_timer(fleet, number, math.inf if kind.while_working else state.now + length)


@inner
def _wait_for_a_crew(fleet: Fleet, number: int) -> None:
    kind = fleet.breakdowns[fleet.units[number].breakdowns]
    fleet.units[number].next_unattended = NONE
    if kind.first_unattended == NONE:
        kind.first_unattended = number
    else:
        fleet.units[kind.last_unattended].next_unattended = number
    kind.last_unattended = number
    set_timer(fleet, number, math.inf)


@inner
def _switch_spell(fleet: Fleet) -> None:
    """A spell starts or ends, and every server's state is drawn afresh."""
    timer, spell = len(fleet.units), 0
    if fleet.state[0].spell == 0:
        chance = uniform(fleet.streams, timer)
        while chance > fleet.spells[spell].cumulative_chance:
            spell += 1
    _enter_spell(fleet, spell)
    for place in range(len(fleet.breakdowns)):
        kind = fleet.breakdowns[place]
        if kind.suffers_spells:
            share, kind.down = fleet.spells[spell].down if spell else kind.down_share, 0
            for number in range(kind.first_unit, kind.first_unit + kind.units):
                kind.down += uniform(fleet.streams, number) < share
            _draw_afresh(fleet, place, False)


@inner
def _enter_spell(fleet: Fleet, spell: int) -> None:
    timer = len(fleet.units)
    fleet.state[0].spell = spell
    set_timer(fleet, timer, fleet.state[0].now + fleet.spells[spell].lasts * exponential(fleet.streams, timer))


@inner
def _draw_afresh(fleet: Fleet, place: int, backwards: bool) -> None:
    """Pick which of these units are the ones that are down, and find each unit at a random moment of its period.

    Going `backwards`, its timer is set to the part of that period which has passed, and not to the rest.
    """
    state, kind, stream = fleet.state[0], fleet.breakdowns[place], len(fleet.streams) - 1
    in_spell, to_pick = kind.suffers_spells and state.spell > 0, kind.down
    crews = kind.crews
    if in_spell:  # one that stops the whole pool lets no repair end
        crews = kind.units if fleet.spells[state.spell].down < 1 else 0
    kind.repairing, kind.first_unattended = 0, NONE
    for index in range(kind.units):
        number = kind.first_unit + index
        is_up = fleet.units[number].is_up = uniform(fleet.streams, stream) * (kind.units - index) >= to_pick
        to_pick -= not is_up
        length = draw_in_progress(fleet.laws, 2 * place + (not is_up), fleet.streams, stream)
        share = uniform(fleet.streams, stream)
        length *= 1 - share if backwards else share
        if is_up:
            _start_uptime(fleet, number, length)
        elif kind.repairing < crews:
            kind.repairing += 1
            set_timer(fleet, number, state.now + length)
        else:
            _wait_for_a_crew(fleet, number)


@compiled
def restart(tables: Fleet, spell: int, level: int, down: Integers, backwards: bool) -> None:
    """Put a fleet at time 0 in this spell and at this level, with so many units `down` of each of its breakdowns.

    Two fleets whose last streams are equal come out in the same state. One of them can then run `backwards`, as the
    past of the other: a round of failure and repair looks the same in either direction.
    """
    fleet = by_reference(tables)
    fleet.state[0].now, fleet.state[0].touched = 0.0, 0
    _enter_spell(fleet, spell)
    _enter_level(fleet, level)
    for place in range(len(down)):
        fleet.breakdowns[place].down = down[place]
        _draw_afresh(fleet, place, backwards)
    _review(fleet, len(fleet.units))
    fleet.state[0].touched = 0


@compiled
def follow(tables: Fleet, until: float, steps: Records, available: Integers, down: Integers) -> int:
    """Run a fleet by itself, writing its present state and then that after each event. Return the rows written.

    `available` gets a column for each group and `down` for each of the breakdowns. It stops early if they are full.
    """
    fleet = by_reference(tables)
    state = fleet.state[0]
    for row in range(len(steps)):
        if row:
            if fleet.times[fleet.winners[1]] >= until:
                return row
            switch(fleet)
            state.touched = 0
        step = steps[row]
        step.time, step.factor, step.spell = state.now, fleet.factors[state.level], state.spell
        step.repairing = fleet.breakdowns[0].repairing
        for group in range(available.shape[1]):
            available[row, group] = fleet.available[group]
        for place in range(down.shape[1]):
            down[row, place] = fleet.breakdowns[place].down
    return len(steps)
