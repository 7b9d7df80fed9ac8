"""The battery of a stand-alone system: what it takes in, and when it can take no more."""

import numpy as np

from analysis.common import Floats, Mask
from analysis.history.signatures import FULL_VOLTAGE
from analysis.history.steps import Battery, Steps, known


def terminal_voltage(steps: Steps, battery: Battery) -> Floats:
    """Return the battery's voltage. Without a channel for it, take the array's if the two are wired together."""
    if known(battery.voltage_v).any() or len(steps.dc_voltage_v) != 1:
        return battery.voltage_v
    voltage_v = steps.dc_voltage_v[0]
    surplus, flow = steps.dc - steps.ac, battery.current * voltage_v
    use = known(surplus) & known(flow)
    # The powers balance only at the right voltage, and it stays up at night only on the battery.
    if use.sum() < 12 or np.ptp(flow[use]) == 0 or np.quantile(voltage_v[use], 0.02) < 0.6 * voltage_v[use].max():
        return battery.voltage_v
    return voltage_v if 0.9 < abs(np.polyfit(flow[use], surplus[use], 1)[0]) < 1.2 else battery.voltage_v


def charging_power(steps: Steps, battery: Battery, voltage_v: Floats) -> Floats:
    """Return the power into the battery. A shunt may be wired either way: charging is what goes with the light."""
    flow = battery.current * voltage_v
    use = known(flow + steps.g)
    light = steps.g[use] - steps.ac[use]
    return flow if not use.any() or np.dot(flow[use], light - light.mean()) >= 0 else -flow


def is_full(voltage_v: Floats, charging: Floats) -> Mask:
    """Tell where the battery is near the top of its voltage, and above all that it shows while it discharges."""
    if not known(voltage_v).any():
        return np.zeros(len(voltage_v), np.bool_)
    discharging_v = voltage_v[charging < -0.005]
    resting_v = float(np.quantile(discharging_v, 0.9)) if len(discharging_v) else 0.0
    return voltage_v >= max(FULL_VOLTAGE * float(np.nanquantile(voltage_v, 0.995)), 1.02 * resting_v)
