"""A Keithley 2400 with a module on its terminals, as far as a sweep needs it."""

import re
import time

import numpy as np

from drivers.sim.iv.terminals import Terminals

_COMPLIANCE = 1 << 3
#: As after *RST. The compliance of 105 µA clips any curve that forgets to raise it.
_DEFAULTS = {
    "OUTP": "OFF", "OUTP:SMOD": "NORM", "SOUR:CLE:AUTO": "OFF", "SYST:RSEN": "OFF", "SENS:FUNC:CONC": "ON",
    "SENS:FUNC": "'CURR:DC'", "FORM:ELEM": "VOLT,CURR,RES,TIME,STAT", "SOUR:FUNC": "VOLT", "TRIG:COUN": "1",
    "SOUR:CURR:MODE": "FIXED", "SOUR:CURR:LEV": "0", "SENS:VOLT:PROT": "21", "SENS:CURR:PROT": "105e-6",
    "SENS:CURR:RANG": "105e-6", "SOUR:VOLT:MODE": "FIXED", "SOUR:VOLT:STAR": "0", "SOUR:VOLT:STOP": "0",
    "SOUR:SWE:POIN": "2500", "SOUR:SWE:SPAC": "LIN", "SOUR:CLE:AUTO:MODE": "ALW",
}  # fmt: skip


class SimulatedSourceMeter:
    def __init__(self, terminals: Terminals, point_s: float = 0.01, old_firmware: bool = False) -> None:
        """`old_firmware` lacks :SOUR:CLE:AUTO:MODE."""
        self.settings = dict(_DEFAULTS)
        #: The output relay is open only while the output is off in the state HIMP.
        self.relay_closed = True
        self.relay_closings = 0
        self._unknown = {"SOUR:CLE:AUTO:MODE"} if old_firmware else set()
        self._terminals = terminals
        self._point_s = point_s
        self._errors: list[str] = []
        self._heard = b""

    def __call__(self, data: bytes) -> bytes:
        *lines, rest = re.split(rb"[\r\n\x03]", self._heard + data)
        self._heard = rest[-1024:]
        replies = (self._obey(line.decode("ascii", "replace").strip().upper()) for line in lines if line.strip())
        return b"".join(f"{reply}\r".encode("ascii") for reply in replies if reply is not None)

    def _obey(self, line: str) -> str | None:
        header, _, argument = line.lstrip(":").partition(" ")
        if header == "*IDN?":
            return "KEITHLEY INSTRUMENTS INC.,MODEL 2400,0,SIMULATED"
        if header == "SYST:ERR?":
            return self._errors.pop(0) if self._errors else '0,"No error"'
        if header == "OUTP?":
            return str(int(self.settings["OUTP"] == "ON"))
        if header == "READ?":
            return self._read()
        if header == "*RST":
            self.settings = dict(_DEFAULTS)
        elif header == "*CLS":
            self._errors.clear()
        elif header in self.settings and header not in self._unknown:
            self.settings[header] = argument
        else:
            self._complain('-113,"Undefined header"')
        self._switch(self.settings["OUTP"])
        return None

    def _switch(self, output: str) -> None:
        """In any other off-state than HIMP the meter still draws a little current."""
        self.settings["OUTP"] = output
        closed = output == "ON" or self.settings["OUTP:SMOD"] != "HIMP"
        self.relay_closings += closed and not self.relay_closed
        self.relay_closed = self._terminals.loaded = closed

    def _complain(self, error: str) -> None:
        self._errors = [*self._errors, error][:10]

    def _read(self) -> str | None:
        settings = self.settings
        if settings["OUTP"] != "ON" and settings["SOUR:CLE:AUTO"] != "ON":
            self._complain('+803,"Not permitted with OUTPUT off"')
            return None
        module, count = self._terminals.module(), min(int(settings["TRIG:COUN"]), 2500)
        if settings["SOUR:FUNC"] == "CURR":
            # Open terminals float up to the limit.
            wanted = np.repeat(np.inf if module is None else module.open_circuit_voltage_v(), count)
            voltage_v = limited = np.minimum(wanted, float(settings["SENS:VOLT:PROT"]))
            current_a = np.zeros(count)
        else:
            ends_v = float(settings["SOUR:VOLT:STAR"]), float(settings["SOUR:VOLT:STOP"])
            steps_v = np.linspace(*ends_v, int(settings["SOUR:SWE:POIN"]))
            voltage_v = np.resize(steps_v, count) if settings["SOUR:VOLT:MODE"] == "SWE" else np.zeros(count)
            wanted = np.zeros(count) if module is None else -module.current_a(voltage_v)
            limit_a = float(settings["SENS:CURR:PROT"])
            current_a = limited = np.clip(wanted, -limit_a, limit_a)
        fields = {
            "VOLT": voltage_v, "CURR": current_a, "RES": np.full(count, 9.91e37),
            "TIME": np.arange(count) * self._point_s, "STAT": np.where(wanted == limited, 0.0, _COMPLIANCE),
        }  # fmt: skip
        time.sleep(count * self._point_s)
        if settings["SOUR:CLE:AUTO"] == "ON":
            # The manual: on and off with each point, or with TCOunt once the trigger count has expired.
            for _ in range(1 if settings["SOUR:CLE:AUTO:MODE"].startswith("TCO") else count):
                self._switch("ON")
                self._switch("OFF")
        chosen = [values for name, values in fields.items() if name in settings["FORM:ELEM"]]
        return ",".join(f"{number:+.6E}" for number in np.array(chosen).T.ravel())
