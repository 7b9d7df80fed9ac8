"""The thread that owns a bus, and its rounds."""

import contextlib
import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from daq.config import Bus, Device
from daq.daemon.bus.daylight import Daylight
from daq.daemon.bus.rota import Rota
from daq.daemon.bus.verdicts import Verdicts, lost_a_reply
from daq.daemon.recorder import Frame
from daq.live.faults import STILL_TRYING, Faults
from drivers.errors import LinkError
from drivers.instrument import Poll
from drivers.link import Link
from drivers.modbus.client import ModbusClient
from drivers.registry import connect

log = logging.getLogger(__name__)
#: A bus that is too slow still manages a whole round now and then, which is no recovery.
_STEADY_ROUNDS = 30
#: A link on which nothing answers is reopened after 2, 4, 8, … rounds, and then this often.
_REOPEN_ROUNDS = 64
#: Ticks that may wait for a round to end. More would all be stale.
_MOST_WAITING = 2


class BusPoller:
    def __init__(
        self, bus: Bus, devices: Sequence[Device], interval_s: int,
        faults: Faults, daylight: Daylight, stopping: threading.Event,
    ) -> None:  # fmt: skip
        self._bus = bus
        self._interval_s = interval_s
        self._faults = faults
        self._daylight = daylight
        self._stopping = stopping
        self._client = ModbusClient(Link(bus.endpoint), bus.timeout_s, takes_over=True)
        self._drivers = {device.name: connect(self._client, device.address, device.profile) for device in devices}
        self._verdicts = {device.name: Verdicts(bus, device, faults) for device in devices}
        self._sleepers = {device.name for device in devices if device.profile.may_sleep}
        self._rota = Rota(self._drivers, interval_s)
        #: Why each device last lacked a value; it stands for the rounds that spare a silent one.
        self._causes: dict[str, str] = {}
        self._mute_rounds = 0
        self._cut_off = False
        self._turn = threading.Lock()
        self._ticks: queue.SimpleQueue[tuple[Frame, float] | None] = queue.SimpleQueue()
        self._offered = self._finished = 0
        self._progress = threading.Condition()

    def start(self, delivered: Callable[[Frame], None]) -> None:
        threading.Thread(target=self._run, args=(delivered,), name=f"bus {self._bus.name}", daemon=True).start()

    def offer(self, frame: Frame) -> None:
        """Fill a frame, now or as soon as the last round is over."""
        if self._offered - self._finished > _MOST_WAITING:
            frame.deliver({}, dict.fromkeys(self._drivers, "no_time"))
        else:
            self._offered += 1
            self._ticks.put((frame, time.monotonic()))

    def wait(self, timeout_s: float) -> bool:
        with self._progress:
            return self._progress.wait_for(lambda: self._finished == self._offered, timeout_s)

    def stop(self) -> None:
        self._ticks.put(None)
        if self._turn.acquire(blocking=False):
            self._client.link.close()
            self._turn.release()

    @contextlib.contextmanager
    def borrowed(self) -> Iterator[ModbusClient]:
        with self._turn:
            yield self._client

    def read_now(self, devices: set[str]) -> dict[str, float]:
        values: dict[str, float] = {}
        for name, driver in self._drivers.items():
            if name in devices and not self._rota.is_silent(name):
                with self._turn, contextlib.suppress(LinkError):
                    values |= self._verdicts[name].values(driver.poll())
        return values

    def _run(self, delivered: Callable[[Frame], None]) -> None:
        while (tick := self._ticks.get()) is not None:
            frame, values, missed = tick[0], dict[str, float](), dict[str, str]()
            try:
                self._round(frame.time, tick[1], values, missed)
            except Exception as error:
                log.debug("bus %s", self._bus.name, exc_info=True)
                message = f"bus {self._bus.name} failed unexpectedly: {error!r}. {STILL_TRYING}"
                self._faults.failed("bus", self._bus.name, message, patience=1, cause=type(error).__name__)
                missed = dict.fromkeys(self._drivers, "link")
            frame.deliver(values, missed)
            delivered(frame)
            with self._progress:
                self._finished += 1
                self._progress.notify_all()

    def _round(self, time_s: int, began: float, values: dict[str, float], missed: dict[str, str]) -> None:
        polls: dict[str, Poll] = {}
        due, name = self._rota.begin(), self._bus.name
        broken = None
        try:
            self._ask_all(due, began, polls)
        except LinkError as error:
            broken = error
        for device, poll in polls.items():
            values |= self._verdicts[device].values(poll)
        self._daylight.see(time_s, values)
        asleep = self._sleepers if self._sleepers and self._daylight.is_dark(time_s) else set()
        all_asleep = len(asleep) == len(self._drivers)
        if broken is None and polls:
            self._faults.worked("bus", name, f"bus {name}: {self._bus.endpoint} is open again.")
        elif broken is not None and not all_asleep:
            self._faults.failed("bus", name, f"bus {name}: {broken} {STILL_TRYING}", cause=str(broken))

        someone_answers = not all(map(self._rota.is_silent, self._drivers))
        for device, verdicts in self._verdicts.items():
            cause: str | None
            if device in polls:
                cause = self._causes[device] = verdicts.report(polls[device], someone_answers, device in asleep) or ""
            elif broken is not None:
                cause = "asleep" if all_asleep else "link"
            else:
                cause = self._causes.get(device) if self._rota.is_silent(device) else "no_time"
            if cause:
                missed[device] = cause
        if not self._stopping.is_set():
            self._judge_pace([device for device, cause in missed.items() if cause == "no_time"])
        if polls:
            self._reopen_if_mute(someone_answers or all_asleep)

    def _ask_all(self, due: list[str], began: float, polls: dict[str, Poll]) -> None:
        # A reply that comes late may run into a neighbour's, who is then asked once more.
        reply_owed, self._cut_off, disturbed = self._cut_off, False, []
        for at, name in enumerate(due):
            answered_before = not self._rota.is_silent(name)
            if self._ask(name, began, polls, due[at + 1 :]) and lost_a_reply(polls[name]):
                if reply_owed and answered_before:
                    disturbed.append(name)
                reply_owed = True
        for at, name in enumerate(disturbed):
            self._ask(name, began, polls, disturbed[at + 1 :])

    def _ask(self, name: str, began: float, polls: dict[str, Poll], after: Sequence[str]) -> bool:
        with self._turn:
            link, now = self._client.link, time.monotonic()
            # A sample that began after the next tick would carry the wrong time.
            if self._stopping.is_set() or now >= began + self._interval_s:
                return False
            link.cutoff = cutoff = began + self._rota.cutoff_s(name, now - began, after)
            try:
                poll = self._drivers[name].poll()
            except LinkError:
                # Some gateways hang up on a dead address. If the link opens again, the fault is the device's.
                link.discard_input()
                poll = Poll(silence="the connection drops when it is asked")
            finally:
                link.cutoff = math.inf
            if poll.silence is not None and time.monotonic() >= cutoff:
                self._cut_off = True
                poll.silence += f" in the {cutoff - now:.2g} s that the bus could spare"
            polls[name] = poll
            self._rota.asked(name, poll.silence is None or bool(poll.values), time.monotonic() - now)
        return True

    def _judge_pace(self, passed_over: list[str]) -> None:
        name = self._bus.name
        if passed_over:
            message = (
                f"bus {name} needs more than {self._interval_s} s for a round, and has no time for "
                f"{', '.join(passed_over)}. Raise its baud rate or sampling.interval_s, or lower its timeout_s."
            )
            self._faults.failed("overrun", name, message, patience=1)
        elif self._faults.is_open("overrun", name):
            self._faults.worked("overrun", name, f"bus {name} keeps up again.", patience=_STEADY_ROUNDS)

    def _reopen_if_mute(self, sound: bool) -> None:
        """A half-dead adapter or connection looks like dead devices, and only reopening cures it.

        Some inverters dislike new connections, so that is tried ever more rarely.
        """
        rounds = self._mute_rounds = 0 if sound else self._mute_rounds + 1
        if rounds > 1 and (rounds.bit_count() == 1 or rounds % _REOPEN_ROUNDS == 0):
            with self._turn:
                self._client.link.close()
