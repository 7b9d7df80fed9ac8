"""What the array was doing in each interval: its powers, and the states that explain a shortfall."""

from dataclasses import dataclass, replace

import numpy as np

from analysis.common import Floats
from analysis.losses import battery, estimates, passing, states
from analysis.losses.model import Model, learn
from analysis.losses.series import Battery, Mask, Plant, Series, known, widened
from analysis.losses.shade import find_shade

#: How much more than usual a ceiling, and fast light, may take of one long interval.
_CLIPPING_MARGIN, _CHASING_MARGIN = 1.3, 1.5


@dataclass(frozen=True)
class Operation:
    model: Model | None
    #: What the modules gave, and what the wires took of that before the DC meter.
    gross: Floats
    circuit: Floats
    #: The share of the output that shade took; None if it cannot be known.
    dimmed: Floats | None
    #: The share of each interval's remaining shortfall that goes to a state. The shares add up to 1.
    shares: dict[str, Floats]
    #: What was lost between the DC meter and the output, by cause.
    conversion: dict[str, Floats]


@dataclass(frozen=True)
class _Flows:
    """The powers, measured or estimated, and what they show without a model."""

    dc: Floats
    circuit: Floats
    off: Mask
    #: The share of the array whose own inverter is off.
    part_out: Floats
    #: Between the DC meter and the output: the inverter's usual loss, and the power into the battery.
    inverter: Floats
    charging: Floats
    #: Where the battery is full. None where only the array's voltage can show that.
    full: Mask | None

    @property
    def gross(self) -> Floats:
        return self.dc + self.circuit

    @property
    def running(self) -> Mask:
        return ~self.off & np.logical_not(self.part_out)

    def less_idle(self, idle: Floats) -> "_Flows":
        """Correct an assumed inverter's loss, and the DC power that rests on it."""
        return replace(self, dc=self.dc - idle * ~self.off, inverter=self.inverter - idle * ~self.off)


@dataclass(frozen=True)
class _Findings:
    """What a model shows. Where a mask holds, the shortfall has that cause."""

    short: Mask
    #: The share of the shortfall that the inverter's ceiling took.
    clipped: Floats
    held: Mask
    full: Mask
    high: Mask
    dimmed: Floats | None
    #: The shares of the shortfall that a passing fault, and then fast light, would have cost anyway.
    faulty: Floats
    chased: Floats
    #: Where there may be shade, and where the model should not be learnt.
    shaded: Mask
    trouble: Mask

    @classmethod
    def none(cls, trouble: Mask) -> "_Findings":
        nowhere, nothing = np.zeros_like(trouble), np.zeros(len(trouble))
        return cls(nowhere, nothing, nowhere, nowhere, nowhere, None, nothing, nothing, nowhere, trouble)


def observe(series: Series, plant: Plant) -> Operation:
    flows = _stand_alone_flows(series, plant, series.battery) if series.battery else _grid_flows(series, plant)
    warmth, fast = estimates.warmth(series, plant), states.changing(series)
    full = np.zeros_like(fast) if flows.full is None else flows.full
    model, found = None, _Findings.none(full if series.battery else states.near_ceiling(series, plant))
    # The first model shows where the trouble is, and the second is learnt without it.
    for _ in range(2):
        model = learn(series, plant, warmth, flows.gross, flows.running & ~fast & ~found.trouble) or model
        model = model or learn(series, plant, warmth, flows.gross, flows.running & ~full)
        if model is not None:
            found = _examine(series, plant, flows.less_idle(model.idle), model, found)
    if model is not None:
        flows = flows.less_idle(model.idle)

    outage, part_out = states.outages(series, flows.off), flows.part_out * ~flows.off
    if model is not None:
        part_out = np.minimum(part_out * model.expected / np.maximum(model.expected - flows.gross, 1e-9), 1.0)
    # A stop begins and ends inside an interval.
    outage |= widened(outage) & found.short & ~flows.off
    waiting = flows.off | (widened(flows.off) & found.short & (series.g < states.BRIGHT))
    shares: dict[str, Floats] = {}
    left = np.ones_like(series.g)
    for state, share in (
        ("high_voltage", found.faulty * found.high),
        ("mismatch", found.faulty * ~found.high),
        ("fluctuation" if series.fine else "mismatch", found.chased * (series.g > states.BRIGHT)),
        ("outage", np.maximum(outage, part_out)),
        ("standby", waiting),
        ("grid_voltage", found.held),
        ("capacity", found.clipped),
        ("battery_full", found.full),
        ("high_voltage", found.high),
        ("fluctuation", fast),
        ("mismatch", 1.0),
    ):
        shares[state] = shares.get(state, 0.0) + left * share
        left = left * (1.0 - share)
    return Operation(model, flows.gross, flows.circuit, found.dimmed, shares, _conversion(series, flows, shares))


def _grid_flows(series: Series, plant: Plant) -> _Flows:
    off = states.is_off(series.ac, series.g)
    inverter = (
        estimates.inverter_curve(series, plant, ~off & ~states.near_ceiling(series, plant)).loss(series.ac) * ~off
    )
    dc = np.where(known(series.dc), series.dc, series.ac + inverter + series.link_loss)
    circuit = estimates.circuit_loss(series, plant, dc)
    return _Flows(dc, circuit, off, states.share_out(series), inverter, np.zeros_like(dc), np.zeros_like(off))


def _stand_alone_flows(series: Series, plant: Plant, store: Battery) -> _Flows:
    """The output follows the load, so it is the DC side that shows whether the array runs."""
    voltage_v = battery.terminal_voltage(series, store)
    charging = battery.charging_power(series, store, voltage_v)
    inverter = estimates.assumed_curve(plant).loss(series.ac) * ~states.is_off(series.ac, np.zeros_like(series.g))
    balance = np.maximum(series.ac + inverter + series.link_loss + np.nan_to_num(charging), 0.0)
    dc = np.where(known(series.dc), series.dc, balance)
    full = battery.is_full(voltage_v, charging) if known(voltage_v).any() else None
    off = states.is_off(dc, series.g) & (True if full is None else ~full)
    return _Flows(dc, estimates.circuit_loss(series, plant, dc), off, np.zeros_like(dc), inverter, charging, full)


def _examine(series: Series, plant: Plant, flows: _Flows, model: Model, before: _Findings) -> _Findings:
    """Set the output against a model. What the look `before` found is kept out of what is learnt here."""
    running, nowhere, expected = flows.running, np.zeros_like(flows.off), np.maximum(model.expected, 1e-9)
    useful, at_ceiling, in_part = flows.gross, nowhere, np.zeros_like(expected)
    if not series.battery:
        # A DC meter may go on showing what the array offers while the inverter refuses it.
        useful = np.minimum(useful, 1.005 * (series.ac + flows.inverter + series.link_loss + flows.circuit))
        if (ceiling := states.ceiling_of(series, plant, model)) is not None:
            at_ceiling = running & (series.ac >= 0.97 * ceiling) & (useful < 1.01 * expected)
            pattern = states.clipped_in_part(series, model, float(useful[np.argmin(np.abs(series.ac - ceiling))]))
            free = running & ~at_ceiling & ~before.held & ~before.shaded
            in_part = states.usual_loss(pattern, model, useful / (1 - model.chased), free, most=1.0)
    allowed = _CLIPPING_MARGIN * in_part + _CHASING_MARGIN * model.chased + max(0.02, 3 * model.noise)
    short = useful < expected * (1 - allowed)
    held = nowhere if series.battery else states.held_by_grid(series, plant, short, running & ~at_ceiling)
    full = before.full if flows.full is None else flows.full
    above = states.above_maximum(series, model, running & ~short & ~at_ceiling & ~full)
    high = short & above
    if flows.full is None:
        # A controller that sheds power lets the array's voltage rise.
        full, high = high, nowhere
    limited = at_ceiling | held | full
    free, pace = running & ~limited, states.pace(series)
    # A long interval's mean voltage is also raised by a part of it at a limit, or at a standstill.
    edge = widened(flows.off) & (not series.fine)
    high &= ~limited & ~edge & (in_part < 0.01)

    chased = states.usual_loss(pace, model, useful, free & ~before.trouble, most=2.0) + model.chased
    steady = useful / (1 - chased) / (1 - in_part)
    dip, plain = 1 - steady / expected, free & ~states.changing(series) & (series.g > 0.04) & ~edge
    shade = find_shade(series, model, steady, free & ~edge, running & limited, high)
    usual, most = (shade.usual, shade.most) if shade else np.zeros((2, len(dip)))

    sides = passing.sides(series, dip, plain & (most == 0), model.noise)
    beyond_shade = 1 - (1 - dip) / np.maximum(1 - usual, 0.05)
    fault = np.where(~free, sides.within(beyond_shade), np.minimum(sides.likeliest(beyond_shade), np.maximum(dip, 0)))
    if high.any() and (clear := high & plain & (most == 0)).any():
        fault = np.where(high & (most > 0) & (fault == 0), np.clip(beyond_shade, 0, np.median(dip[clear])), fault)
    # A limit or a stop raises the voltage too, so there a fault is of the kind that it was on either side.
    tracking = passing.sides(series, np.where(high, 1.0, 0.0), plain & (most == 0), 0.0)
    high |= ~free & (tracking.before + tracking.after > 0)
    fault = np.minimum(fault, 0.95)
    in_shade = 1 - (1 - dip) / (1 - fault)
    dimmed = np.where(~running | (limited & short), np.clip(dip, 0.0, usual), np.clip(in_shade, -most, most))

    lit = expected * (1 - dimmed)
    faulty = np.minimum(fault * lit / np.maximum(lit - useful, 1e-9), 1.0)
    lit = lit * (1 - fault)
    shortfall = np.maximum(lit - useful, 1e-9)
    clipped = np.maximum(at_ceiling, np.minimum(_CLIPPING_MARGIN * in_part * lit / shortfall, 1.0))
    chased = np.minimum(chased * lit / shortfall, 1.0)
    trouble = limited | high | (in_part > 0.01) | (most > 0) | (fault > 0)
    return _Findings(
        short,
        clipped,
        held,
        full & (useful < expected),
        high,
        dimmed if shade else None,
        faulty,
        chased,
        most > 0,
        trouble,
    )


def _conversion(series: Series, flows: _Flows, shares: dict[str, Floats]) -> dict[str, Floats]:
    lost = flows.dc - series.link_loss - series.ac
    if series.battery:
        losses = {"battery": np.nan_to_num(flows.charging), "inverter": np.nan_to_num(lost - flows.charging)}
    else:
        refused = np.where(flows.off, lost, np.maximum(lost - flows.inverter, 0.0))
        limits = ("outage", "standby", "capacity", "grid_voltage")
        limited = np.maximum(np.sum([shares[state] for state in limits], axis=0), 1e-9)
        losses = {state: refused * shares[state] / limited for state in limits}
        losses["inverter"] = lost - sum(losses.values())
    return losses | {"dc_circuit": series.link_loss}
