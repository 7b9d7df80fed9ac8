"""Each tracer sweeps its modules in turn, in a thread of its own."""

import contextlib
import logging
import threading
import time
from collections import deque
from dataclasses import replace
from functools import partial

import numpy as np

from analysis.sun import sun_direction
from daq.config import Device, Module
from daq.iv.measuring import Readings, SweepMaker
from daq.live.faults import STILL_TRYING
from daq.live.service import Context, Service
from daq.live.worker import Worker
from drivers.errors import DeviceError, LinkError, NoReplyError
from drivers.iv.smu import SourceMeter
from drivers.iv.swinger import Swinger
from drivers.iv.switcher import Board, ModbusBoard, SerialBoard, Switcher, SwitcherError
from drivers.iv.tracer import Tracer
from drivers.link import Link

log = logging.getLogger(__name__)
#: A reset takes a source meter far longer than a Modbus reply takes a sensor.
_MIN_TIMEOUT_S = 3.0
#: In this much light, a module that gives no curve is not merely in the dark.
_BRIGHT_W_M2 = 200.0
_STEADY_ROUNDS = 10
_STOP_WAIT_S = 4.0
_REST_AGAIN_S = 60


class _Stopping(threading.Event):
    """Set with the daemon's, or on its own: a service also stops when the store is replaced."""

    def __init__(self, of_daemon: threading.Event) -> None:
        super().__init__()
        self._of_daemon = of_daemon

    def is_set(self) -> bool:
        return super().is_set() or self._of_daemon.is_set()


class Station:
    """A tracer, its switcher if it has one, and its modules."""

    def __init__(self, context: Context, device: Device, stopping: threading.Event) -> None:
        site = context.site
        self._context = context
        self._stopping = stopping
        self._name = device.name
        self._bus = site.buses[device.bus or ""]
        self._modules = [module for module in site.modules.values() if module.tracer == device.name]
        self._makers = {module.name: SweepMaker(site, module) for module in self._modules}
        self._links = [Link(self._bus.endpoint)]
        self._tracer = self._new_tracer(device)
        self._switcher = self._new_switcher(site.devices[name]) if (name := self._modules[0].switcher) else None
        strongest = max((module.sweep for module in self._modules), key=lambda limits: limits.max_current_a)
        # These limits harm no module and overlook none, whichever is still connected.
        self._widest = replace(strongest, max_voltage_v=min(module.sweep.max_voltage_v for module in self._modules))
        self._due: deque[Module] = deque()
        #: An earlier run may have been killed in the middle of a sweep.
        self._needs_rest = True
        self._round_s: int | None = None
        self.worker = Worker(f"bus {self._bus.name}")

    def _new_tracer(self, device: Device) -> Tracer:
        link, timeout_s, profile = self._links[0], max(self._bus.timeout_s, _MIN_TIMEOUT_S), device.profile
        if profile.driver == "iv-swinger":
            return Swinger(link, timeout_s, profile.converter, profile.pause_s, self._stopping)
        return SourceMeter(link, timeout_s, self._stopping)

    def _new_switcher(self, device: Device) -> Switcher:
        bus, table = self._context.site.buses[device.bus or ""], device.profile.relays
        board: Board
        if device.profile.driver == "modbus-relays":
            board = ModbusBoard(partial(self._context.borrow, bus.name), device.address, table)
        else:
            self._links.append(Link(bus.endpoint))
            board = SerialBoard(self._links[-1], bus.timeout_s, table)
        relays = {relay for module in self._modules for relay in module.relays}
        return Switcher(self._tracer, board, relays, table.settle_s)

    def tick(self, time_s: int) -> None:
        if due := [module for module in self._modules if time_s % module.every_s == 0]:
            waiting, faults, bus = self._due.copy(), self._context.faults, self._bus.name
            self._due.extend(module for module in due if module not in waiting)
            if any(module in waiting for module in due):
                faster = " or its baud rate" * (self._bus.endpoint.kind == "serial")
                advice = f"Raise every_s{faster}, or lower points."
                faults.failed("overrun", bus, f"{self._name} is too slow for its modules, so it skips sweeps. {advice}")
            else:
                faults.worked("overrun", bus, f"{self._name} keeps up again.", patience=_STEADY_ROUNDS)
        # A tracer that may still be loaded does not wait for the next sweep, which can be a day away.
        again = self._round_s is None or abs(time_s - self._round_s) >= _REST_AGAIN_S
        if (self._due or (self._needs_rest and again)) and self.worker.offer(self._round):
            self._round_s = time_s

    def _round(self) -> None:
        try:
            try:
                while self._due and not self._stopping.is_set():
                    self._visit(self._due.popleft())
            except BaseException:
                self._due.clear()
                # The first failure is the one to tell of.
                with contextlib.suppress(DeviceError, LinkError, SwitcherError):
                    self._rest()
                raise
            self._rest()
        except SwitcherError as error:
            switcher = self._modules[0].switcher or ""
            self._failed("switcher", switcher, f"{switcher} cannot switch", error)
        except (DeviceError, LinkError) as error:
            self._failed("tracer", self._name, f"{self._name} cannot sweep", error)

    def _rest(self) -> None:
        """Leave the output off and every relay open. Until that is confirmed, it is tried again each minute."""
        if self._needs_rest:
            (self._switcher.disconnect if self._switcher else self._tracer.rest)()
            self._needs_rest = False

    def _visit(self, module: Module) -> None:
        context, faults = self._context, self._context.faults
        if self._is_dark(module):
            return
        self._needs_rest = True
        if self._switcher is not None:
            self._switcher.connect(module.relays, self._widest)
            faults.worked("switcher", module.switcher or "", f"{module.switcher} works again.")
        channels = [name for name in (module.irradiance, module.module_temperature, *module.spectrum) if name]
        before, time_s = self._read(channels), int(context.now())
        try:
            if (curve := self._tracer.sweep(module.sweep)) is not None:
                context.submit(self._makers[module.name].make(time_s, curve, before, self._read(channels)))
                faults.worked("sweep", module.name, f"{module.name} gives curves again.")
            elif (light_w_m2 := before.get(module.irradiance or "", 0.0)) > _BRIGHT_W_M2:
                raise DeviceError(f"it gives no curve in {light_w_m2:.0f} W/m². Is it covered, or its wiring open?")
        except NoReplyError:
            raise
        except DeviceError as error:
            self._failed("sweep", module.name, f"{self._name} cannot sweep {module.name}", error)
        faults.worked("tracer", self._name, f"{self._name} works again.")

    def _is_dark(self, module: Module) -> bool:
        """Without a reading or the site's place, it is left to the tracer to find no voltage."""
        if module.irradiance and (light_w_m2 := self._read([module.irradiance]).get(module.irradiance)) is not None:
            return light_w_m2 < module.min_irradiance_w_m2
        site = self._context.site
        if site.latitude is None or site.longitude is None or not module.min_irradiance_w_m2:
            return False
        return bool(sun_direction(np.array([self._context.now()]), site.latitude, site.longitude)[2][0] < 0)

    def _read(self, channels: list[str]) -> Readings:
        return self._context.read_now(channels) if channels else {}

    def _failed(self, kind: str, subject: str, what: str, error: Exception) -> None:
        if not self._stopping.is_set():
            cause = str(error) if str(error).endswith((".", "?")) else f"{error}."
            self._context.faults.failed(kind, subject, f"{what}: {cause} {STILL_TRYING}", patience=1)

    def begin_stop(self) -> None:
        if self._round_s is not None:
            self.worker.offer(self._round)
        self.worker.stop()

    def end_stop(self, wait_s: float) -> None:
        if self.worker.wait(wait_s):
            for link in self._links:
                link.close()
        if self._needs_rest and self._round_s is not None:
            log.warning("%s was not confirmed off and disconnected. Check it before you touch its wiring.", self._name)


class Tracing(Service):
    def __init__(self, context: Context) -> None:
        self._stopping = _Stopping(context.stopping)
        tracers = (device for device in context.site.devices.values() if device.is_tracer)
        self._stations = [Station(context, device, self._stopping) for device in tracers]

    def tick(self, time_s: int) -> None:
        for station in self._stations:
            station.tick(time_s)

    def wait(self, timeout_s: float) -> bool:
        deadline = time.monotonic() + timeout_s
        return all(station.worker.wait(deadline - time.monotonic()) for station in self._stations)

    def stop(self) -> None:
        self._stopping.set()
        deadline = time.monotonic() + _STOP_WAIT_S
        for station in self._stations:
            station.begin_stop()
        for station in self._stations:
            station.end_stop(deadline - time.monotonic())
