"""I-V sweeps with an IV Swinger 2, which charges a capacitor from the module and reports its converter's counts."""

import logging
import re
import threading
import time
from dataclasses import dataclass

from drivers.errors import DeviceError, NoReplyError
from drivers.iv.swinger_counts import NOMINAL_SUPPLY_V, Calibration, current_scale, supply_sag, supply_v, voltage_scale
from drivers.iv.tables import Converter
from drivers.iv.tracer import NO_MODULE, Curve, SweepSettings, lines
from drivers.link import Link

log = logging.getLogger(__name__)
_FULL_SCALE = 4095
_MAX_POINTS = 275
#: The least current, in counts above the noise floor, at which the board starts a curve.
_MIN_ISC = 100
#: Opening the port resets the board, which is deaf while it boots.
_BOOT_S = 3.0
_CALL_AGAIN_S = 1.0
#: A curve, the board's optional sensors, and the report.
_SWING_S = 5.0
_POINT = re.compile(r"(Voc|\d+) CH0:(\d+) CH1:(\d+)")
_BANDGAP = re.compile(r"Bandgap total ADC: (\d+) iterations: ([1-9]\d*)")
#: The processor's own converter, which reads the bandgap, has 10 bits.
_BANDGAP_COUNTS = 1024
_STORED = re.compile(r"EEPROM addr: (\d+)\s+value: (-?\d+\.\d+)")
#: The EEPROM holds floats of 4 bytes: a mark, the count of values, and the values.
_FLOAT_BYTES = 4


@dataclass(frozen=True)
class _Report:
    points: list[tuple[int, int]]
    voc: int
    floor: int
    unstable: bool
    board: Calibration
    #: The supply with the relay off.
    reference_v: float


class Swinger:
    """The board closes its own relay only for the moment of a curve, so no failure of ours can leave it loaded."""

    def __init__(
        self, link: Link, timeout_s: float, converter: Converter, drain_s: float, stopping: threading.Event
    ) -> None:
        """`drain_s` is the time that the capacitor needs between two curves."""
        self.link = link
        self._timeout_s = timeout_s
        self._converter = converter
        self._drain_s = drain_s
        self._stopping = stopping
        self._drained_at = 0.0
        self._warned = False

    def sweep(self, settings: SweepSettings) -> Curve | None:
        board = self._calibration()
        self._stopping.wait(self._drained_at - time.monotonic())
        report = self._swing(settings, board)
        most = max(current for _, current in report.points)
        if not self._lit(report, settings) or (report.unstable and most <= report.floor + _MIN_ISC):
            return None
        if report.unstable:
            raise DeviceError("it found no stable Isc")
        if most >= _FULL_SCALE:
            raise DeviceError("the current is over its range")
        if report.voc >= _FULL_SCALE:
            raise DeviceError("the voltage is over its range")
        counts = [(voltage, current) for voltage, current in report.points if current > report.floor]
        sag = supply_sag(report.points, report.voc, report.floor)
        volts = voltage_scale(board, self._converter, report.reference_v)
        amperes = current_scale(board, self._converter, report.reference_v, sag)
        return Curve(
            [volts(voltage * (1 - sag)) for voltage, _ in counts] + [volts(report.voc)],
            [amperes(current) for _, current in counts] + [0.0],
        )

    def sees_module(self, settings: SweepSettings) -> bool:
        return self._lit(self._swing(settings, self._calibration()), settings)

    def rest(self) -> None:
        """The board reads messages only between curves, so an echo shows that its relay is open."""
        self.link.discard_input()
        began_s = time.monotonic()
        while True:
            self.link.send(b"Ready\n")
            if "Received host message: Ready" in lines(self.link, _CALL_AGAIN_S):
                return
            # At shutdown too, it must have the time to finish a curve, or the relays would stay closed.
            if time.monotonic() - began_s > _BOOT_S + (0.0 if self._stopping.is_set() else self._timeout_s):
                raise NoReplyError("it does not answer as an IV Swinger 2 does")

    def _lit(self, report: _Report, settings: SweepSettings) -> bool:
        volts = voltage_scale(report.board, self._converter, report.reference_v)
        return report.voc > 0 and volts(report.voc) > NO_MODULE * settings.max_voltage_v

    def _calibration(self) -> Calibration:
        """Read it for each curve: another board may have been plugged in. A new board, or old firmware, has none."""
        self.rest()
        said = [line for line in self._ask("DUMP_EEPROM") or () if "EEPROM addr" in line or "value:" in line]
        eeprom = {int(found[1]): float(found[2]) for found in map(_STORED.fullmatch, said) if found}
        whole = list(eeprom) == [_FLOAT_BYTES * place for place in range(len(said))]
        if said and not (whole and eeprom.get(_FLOAT_BYTES) == len(said) - 2):
            raise DeviceError("lines of its calibration are lost or garbled")
        return Calibration.stored(eeprom)

    def _reference_v(self, board: Calibration, bandgap_share: float | None) -> float:
        if self._converter.volts_per_count and self._converter.amperes_per_count:
            return NOMINAL_SUPPLY_V
        if bandgap_v := self._converter.bandgap_v or board.bandgap_v:
            if bandgap_share is None:
                raise DeviceError("its report lacks the bandgap reading: a line is lost, or its firmware is too old")
            return supply_v(bandgap_v, bandgap_share)
        # Chips differ by more than USB supplies do, so a bandgap that was never calibrated is no better a guess.
        if not self._warned:
            self._warned = True
            advice = "Upgrade its firmware, which does not measure the supply"
            if bandgap_share:
                advice = f"Measure its 5 V pin now, and set converter.bandgap_v to {bandgap_share:.5f} times that"
            log.warning(
                "the IV Swinger's reference is not calibrated. Its supply is taken as 5 V, and each 1 %% that it "
                "differs puts Pmax off by 2 %%. %s.",
                advice,
            )
        return NOMINAL_SUPPLY_V

    def _swing(self, settings: SweepSettings, board: Calibration) -> _Report:
        self.rest()
        self._configure(f"MAX_IV_POINTS {min(settings.points, _MAX_POINTS)}")
        # The firmware adds the noise floor to this setting at each curve, so it would creep up.
        self._configure(f"MIN_ISC_ADC {_MIN_ISC}")
        self.link.send(b"Go\n")
        found, unstable, bandgap_share = [], False, None
        for line in lines(self.link, self._timeout_s + _SWING_S, self._stopping):
            if line == "Output complete":
                break
            unstable |= "stable Isc timed out" in line
            if point := _POINT.fullmatch(line):
                found.append((point[1], int(point[2]), int(point[3])))
            elif bandgap := _BANDGAP.fullmatch(line):
                bandgap_share = int(bandgap[1]) / int(bandgap[2]) / _BANDGAP_COUNTS
        else:
            raise NoReplyError("it does not finish the curve")
        if len(found) < 2 or [label for label, *_ in found] != [*map(str, range(len(found) - 1)), "Voc"]:
            raise DeviceError("lines of its report are lost or garbled")
        *points, (voc, floor) = (point[1:] for point in found)
        if voc:
            self._drained_at = time.monotonic() + self._drain_s
        return _Report(points, voc, floor, unstable, board, self._reference_v(board, bandgap_share))

    def _configure(self, setting: str) -> None:
        if self._ask(setting) is None:
            raise DeviceError(f"it refuses the setting {setting}")

    def _ask(self, setting: str) -> list[str] | None:
        """Return what the board says to a setting, or None if it refuses it."""
        self.link.send(f"Config: {setting}\n".encode("ascii"))
        said: list[str] = []
        for line in lines(self.link, self._timeout_s, self._stopping):
            if line in ("Config processed", "Config not processed"):
                return said if line == "Config processed" else None
            said.append(line)
        raise NoReplyError(f"no reply to the setting {setting}")
