"""An IV Swinger 2, as far as a sweep needs it. Its counts come from its circuit, not from the driver's formulas."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from drivers.iv.tables import Converter
from drivers.sim.iv.terminals import Lit, Terminals

_IDLE = "Waiting for go message or config message"
_FLOOR = 2
#: The relay and the shunt keep the first point from 0 V.
_FIRST_SHARE = 0.02
_BANDGAP_READINGS = 1000


@dataclass(frozen=True)
class Circuit:
    """One unit, on one USB port."""

    supply_v: float = 5.08
    #: How far the relay's coil pulls the supply down. A unit with solid-state relays has none.
    sag_v: float = 0.04
    bandgap_v: float = 1.087
    #: R1 and R2 of the voltage divider, and Rf and Rg of the shunt's amplifier.
    resistors_ohm: tuple[float, float, float, float] = (150_000, 7_500, 75_000, 1_000)
    shunt_ohm: float = 0.005
    #: What the parts' tolerances make of the voltage and the current.
    voltage_gain: float = 1.0
    current_gain: float = 1.0
    #: Whether the project's own program has calibrated it.
    calibrated: bool = True

    def eeprom(self) -> list[float]:
        """A current is calibrated against a meter with the relay on. A unit that reads right is left at 1."""
        current_slope = 1 if self.current_gain == 1 else (1 - self.sag_v / self.supply_v) / self.current_gain
        millionths = self.shunt_ohm, 1 / self.voltage_gain, current_slope, 0, 0, 0, 0, 0, self.bandgap_v
        values = [*self.resistors_ohm, *(round(value * 1e6) for value in millionths)]
        return [123456.789, len(values), *values] if self.calibrated else []


class SimulatedSwinger:
    def __init__(self, terminals: Terminals, converter: Converter, circuit: Circuit | None = None) -> None:
        """Where `converter` states a scale, the unit is one that has that scale."""
        self.circuit = circuit or Circuit(bandgap_v=converter.bandgap_v or Circuit.bandgap_v)
        self.settings = {"MAX_IV_POINTS": 140, "MIN_ISC_ADC": 100}
        self._terminals = terminals
        self._converter = converter
        self._greeted = False
        self._heard = b""

    def __call__(self, data: bytes) -> bytes:
        *messages, rest = (self._heard + data).split(b"\n")
        self._heard = rest[-39:]
        said = (line for message in messages for line in self._obey(message.decode("ascii", "replace")))
        return "".join(f"{line}\r\n" for line in said).encode("ascii", "replace")

    def _obey(self, message: str) -> Iterator[str]:
        if not self._greeted:
            yield from ("IV Swinger2 sketch version 1.4.6", "Ready")
        yield f"Received host message: {message}"
        match message.split():
            case ["Config:", name, value] if name in self.settings and value.isdigit():
                self.settings[name] = int(value)
                yield "Config processed"
            case ["Config:", "DUMP_EEPROM"]:
                stored = enumerate(self.circuit.eeprom())
                yield from (f"EEPROM addr: {4 * place}  value: {value:.4f}" for place, value in stored)
                yield "Config processed"
            case ["Config:", *_]:
                yield from ("ERROR: Unknown config type", "Config not processed")
            case ["Ready"] if not self._greeted:
                self._greeted = True
                yield _IDLE
            case ["Go"] if self._greeted:
                yield from self._swing()
                yield from ("Isc poll loops: 3", "Output complete", _IDLE)

    def _swing(self) -> Iterator[str]:
        # As in the firmware, the threshold creeps up with each curve.
        self.settings["MIN_ISC_ADC"] += _FLOOR
        total = round(_BANDGAP_READINGS * 1024 * self.circuit.bandgap_v / self.circuit.supply_v)
        yield f"Bandgap total ADC: {total} iterations: {_BANDGAP_READINGS}"
        module = self._terminals.module()
        points, voc = ([(0, _FLOOR)], 0) if module is None else self._counts(module)
        if voc and points[0][1] <= self.settings["MIN_ISC_ADC"]:
            yield "Polling for stable Isc timed out"
            points = points[:1]
        yield f"Isc CH0:0 CH1:{points[0][1]}"
        yield from (f"{k} CH0:{voltage} CH1:{current}" for k, (voltage, current) in enumerate(points))
        yield f"Voc CH0:{voc} CH1:{_FLOOR}"

    def _counts(self, module: Lit) -> tuple[list[tuple[int, int]], int]:
        """The board keeps points that lie equally far apart along the curve."""
        voc_v = float(module.open_circuit_voltage_v()[0])
        shares = np.linspace(_FIRST_SHARE, 1, 200)
        current_a = module.current_a(shares * voc_v)
        along = shares - current_a / max(current_a[0], 1e-9)
        count = min(self.settings["MAX_IV_POINTS"], 275)
        voltage_v = voc_v * np.interp(np.linspace(along[0], along[-1], count), along, shares)
        stated, circuit = self._converter, self.circuit
        r1, r2, rf, rg = circuit.resistors_ohm
        # The converter counts in 4096ths of the supply, which is lower while the relay is on. Voc is read before.
        loaded_v = circuit.supply_v - circuit.sag_v
        per_volt = 4096 / circuit.supply_v * r2 / (r1 + r2) * circuit.voltage_gain
        per_ampere = 4096 / loaded_v * circuit.shunt_ohm * (rf + rg) / rg * circuit.current_gain
        per_volt = 1 / stated.volts_per_count if stated.volts_per_count else per_volt
        per_ampere = 1 / stated.amperes_per_count if stated.amperes_per_count else per_ampere
        unloaded = (voltage_v - (stated.offset_v or 0)) * per_volt
        voltage = np.clip(np.rint(unloaded * circuit.supply_v / loaded_v), 0, 4095)
        current = np.rint((module.current_a(voltage_v) - (stated.offset_a or 0)) * per_ampere)
        points = [(int(v), int(i)) for v, i in zip(voltage, np.clip(current, _FLOOR, 4095), strict=True)]
        return points, int(np.clip(np.rint(unloaded[-1]), 0, 4095))
