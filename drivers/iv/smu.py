"""I-V sweeps with a source-measure unit that speaks the SCPI of the Keithley 2400."""

import contextlib
import re
import threading
from collections.abc import Iterator

from drivers.errors import DeviceError, LinkError, NoReplyError
from drivers.iv.tracer import NO_MODULE, Curve, SweepSettings, lines
from drivers.link import Link

ABORT = b"\x03"
# Just past Voc, so that the curve crosses the axis even if the module cools during the sweep.
OVERSHOOT = 1.01
_POINT_S = 0.1
_NUMBER_BYTES = 14
_FIELDS = 3
_NOT_A_NUMBER = 9e37
_COMPLIANCE_BITS = 1 << 3 | 1 << 16
#: Below this share of `max_current_a`, a module is in the dark.
_DARK = 0.002


class SourceMeter:
    """The output relay wears, so it closes and opens once for a sweep.

    It is open only while the output is off in the state HIMP. The reset leaves that state, and we return to it at the
    end. In between, the meter switches its output off after each reading without the relay, should the logger die.
    """

    def __init__(self, link: Link, timeout_s: float, stopping: threading.Event | None = None) -> None:
        self.link = link
        self._timeout_s = timeout_s
        self._stopping = stopping or threading.Event()
        self._unanswered_bytes = 0
        #: Whether the output stays on from a sweep's first point to its last. Old firmware switches it at each.
        self._stays_on = False

    def sweep(self, settings: SweepSettings) -> Curve | None:
        """Measure Voc, then sweep from 0 V to it."""
        with self._set_up(settings.four_wire):
            voc_v = self._open_circuit_voltage(settings)
            return self._trace(settings, voc_v) if voc_v > NO_MODULE * settings.max_voltage_v else None

    def sees_module(self, settings: SweepSettings) -> bool:
        """Look for a short-circuit current. A voltage would prove nothing: open terminals float."""
        limit_a = settings.max_current_a
        with self._set_up(four_wire=False):
            self._tell(":SOUR:FUNC VOLT", f":SENS:CURR:PROT {limit_a:g}", f":SENS:CURR:RANG {limit_a:g}")
            _, currents_a = self._measure(1, at_limit=None)
        return abs(currents_a[0]) > _DARK * limit_a

    def rest(self) -> None:
        self._take_over(stopping=None)
        self._tell(":OUTP:SMOD HIMP", ":OUTP OFF", ":OUTP?")
        if "0" not in lines(self.link, self._timeout_s + self._wire_s()):
            raise NoReplyError("it does not confirm that its output is off")

    def _take_over(self, stopping: threading.Event | None) -> None:
        """Abort whatever runs, and wait for the meter's name.

        So nothing is set on another instrument, and no rest of an earlier reply passes for an answer.
        """
        self.link.discard_input()
        self.link.send(ABORT)
        self._tell("*IDN?")
        line = None
        for line in lines(self.link, self._timeout_s + self._wire_s(), stopping):
            if "MODEL 24" in line.upper():
                return
        if line is None:
            raise NoReplyError("no reply to *IDN?")
        raise DeviceError(f"it calls itself {line[:60]!r}, which is no Series 2400 SourceMeter")

    @contextlib.contextmanager
    def _set_up(self, four_wire: bool) -> Iterator[None]:
        """Reset the meter for a measurement. The output ends off and its relay open, always."""
        self._take_over(self._stopping)
        try:
            self._tell("*RST", "*CLS", ":SOUR:CLE:AUTO:MODE TCO")
            self._stays_on = self._complaint() is None
            self._tell(
                "*CLS", ":SOUR:CLE:AUTO ON", f":SYST:RSEN {'ON' if four_wire else 'OFF'}",
                ":SENS:FUNC:CONC ON", ":SENS:FUNC 'VOLT:DC','CURR:DC'", ":FORM:ELEM VOLT,CURR,STAT",
            )  # fmt: skip
            yield
        finally:
            with contextlib.suppress(LinkError):
                self.link.send(ABORT)
                self._tell(":OUTP:SMOD HIMP", ":OUTP OFF")

    def _open_circuit_voltage(self, settings: SweepSettings) -> float:
        self._tell(
            ":SOUR:FUNC CURR", ":SOUR:CURR:MODE FIXED", ":SOUR:CURR:LEV 0",
            f":SENS:VOLT:PROT {settings.max_voltage_v:g}",
        )  # fmt: skip
        voltages_v, _ = self._measure(
            1, f"Voc is above max_voltage_v = {settings.max_voltage_v:g}, or no module is connected"
        )
        if voltages_v[0] < -NO_MODULE * settings.max_voltage_v:
            raise DeviceError(f"Voc is {voltages_v[0]:.3g} V. Connect the module's plus to HI")
        return voltages_v[0]

    def _trace(self, settings: SweepSettings, voc_v: float) -> Curve | None:
        self._tell(
            ":SOUR:FUNC VOLT",
            f":SENS:CURR:PROT {settings.max_current_a:g}", f":SENS:CURR:RANG {settings.max_current_a:g}",
            ":SOUR:VOLT:STAR 0", f":SOUR:VOLT:STOP {min(voc_v * OVERSHOOT, settings.max_voltage_v):.4f}",
            f":SOUR:SWE:POIN {settings.points}", ":SOUR:SWE:SPAC LIN", ":SOUR:VOLT:MODE SWE",
            f":TRIG:COUN {settings.points}",
        )  # fmt: skip
        clipped = f"the current reaches max_current_a = {settings.max_current_a:g}, which clips the curve"
        voltages_v, currents_a = self._measure(settings.points, clipped, then_open=self._stays_on)
        # The meter counts current that leaves HI as positive; a lit module pushes current into it.
        curve = Curve(voltages_v, [0.0 - current_a for current_a in currents_a])
        return curve if max(curve.current_a) > _DARK * settings.max_current_a else None

    def _measure(self, points: int, at_limit: str | None, then_open: bool = False) -> tuple[list[float], list[float]]:
        """With `then_open`, the meter opens its relay by itself after the last point."""
        if complaint := self._complaint():
            raise DeviceError(f"it refuses a setting: {complaint[:80]!r}")
        wire_s = points * _FIELDS * _NUMBER_BYTES * self.link.endpoint.character_s
        # In one write: a logger that died between two would leave the output on. HIMP before ON would move the relay.
        start = [":OUTP ON", ":OUTP:SMOD HIMP"] if then_open else [":OUTP ON"]
        reply = self._ask(*start, ":READ?", extra_s=points * _POINT_S + wire_s)
        try:
            numbers = [float(text) for text in reply.split(",")]
        except ValueError:
            raise DeviceError(f"its reply is garbled: {reply[:40]!r}") from None
        if len(numbers) != points * _FIELDS:
            raise DeviceError(f"it sent {len(numbers)} numbers for {points} points")
        if not all(abs(number) < _NOT_A_NUMBER for number in numbers):
            raise DeviceError("a reading is over range")
        if at_limit and any(int(word) & _COMPLIANCE_BITS for word in numbers[2::_FIELDS]):
            raise DeviceError(at_limit)
        return numbers[0::_FIELDS], numbers[1::_FIELDS]

    def _complaint(self) -> str | None:
        status = self._ask(":SYST:ERR?")
        return None if re.match(r"\+?0\s*,", status) else status

    def _tell(self, *commands: str) -> None:
        data = "".join(f"{command}\r" for command in commands).encode("ascii")
        self._unanswered_bytes += len(data)
        self.link.send(data)

    def _wire_s(self) -> float:
        """The meter answers only after it has received and obeyed all that was sent before."""
        count, self._unanswered_bytes = self._unanswered_bytes, 0
        return (count + 100) * self.link.endpoint.character_s

    def _ask(self, *commands: str, extra_s: float = 0.0) -> str:
        """The last command is the query."""
        self._tell(*commands)
        for line in lines(self.link, self._timeout_s + self._wire_s() + extra_s, self._stopping):
            return line
        raise NoReplyError(f"no reply to {commands[-1]}")
