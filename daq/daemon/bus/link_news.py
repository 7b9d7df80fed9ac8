"""Tell what a bus's link has seen and learnt."""

import logging

from daq.live.faults import STILL_TRYING, Faults
from drivers.advice import ONE_MASTER
from drivers.modbus.client import ModbusClient
from drivers.reuse import Occasion

log = logging.getLogger(__name__)
#: Another master may poll much more rarely than we do, so it counts as gone only after this many rounds.
_QUIET_ROUNDS = 90
_HABITS = {
    "reply": "hangs up after each reply, so each request gets a new connection",
    "pause": "forgets an idle connection, so each round gets a new one",
}


class LinkNews:
    def __init__(self, bus: str, client: ModbusClient, faults: Faults) -> None:
        self._bus = bus
        self._client = client
        self._faults = faults
        self._foreign_frames = 0
        self._told: set[Occasion] = set()

    def tell(self) -> None:
        """Call it after each round."""
        bus, link, (frames, sign) = self._bus, self._client.link, self._client.second_master
        if frames > self._foreign_frames:
            self._foreign_frames = frames
            message = f"bus {bus}: a second master is on {link.endpoint}: {sign}. {ONE_MASTER} {STILL_TRYING}"
            self._faults.failed("second_master", bus, message, patience=1)
        elif self._faults.is_open("second_master", bus):
            self._faults.worked("second_master", bus, f"bus {bus}: the second master has gone quiet.", _QUIET_ROUNDS)
        for habit in link.reuse.habits:
            if habit not in self._told:
                self._told.add(habit)
                log.info("bus %s: %s %s.", bus, link.endpoint, _HABITS[habit])
