"""Take every site's messages from the broker, and acknowledge each only once it is stored."""

import logging
import re
import threading
import time
from dataclasses import replace
from pathlib import Path

from daq.config import Mqtt, find_site_file
from daq.config.mqtt import resolve_mqtt
from daq.fleet.database import Database, DatabaseError
from daq.fleet.intake import BATCH_MESSAGES, Intake
from daq.publishing.broker import BrokerError, Connection, Session, connect
from daq.publishing.login import Login, read_login
from drivers.errors import InputError, SunledgerError, blaming
from drivers.schema import convert, parse_toml, read_toml

log = logging.getLogger(__name__)
RETRY_S = (1, 2, 4, 8, 15)
#: The broker sends the next batch while the last is being written.
_SESSION = Session(keep_s=90 * 86400, window=2 * BATCH_MESSAGES)
#: A batch is written when it is this old, or when nothing more comes: the broker may be waiting for us.
_OLDEST_S, _QUIET_S = 1.0, 0.1
#: Messages that are held unchecked. Each can be as large as the broker allows.
_HANDFUL = 50


class Collector:
    def __init__(self, database: Database, login: Login, stopping: threading.Event) -> None:
        self._database, self._login, self._stopping = database, login, stopping
        database.be_sole_collector()
        database.keep_waiting = lambda _: not stopping.is_set()
        self.intake = Intake(database)
        self._troubles: set[type[Exception]] = set()
        self._retries = 0
        #: Whether the broker has ever granted the subscriptions.
        self.subscribed = False
        self._had_session = bool(database.rows("SELECT 1 FROM heard WHERE live LIMIT 1"))

    def run(self) -> None:
        """Collect until told to stop. A broker or a store that fails is waited for."""
        while not self._stopping.is_set():
            try:
                self._session()
            except BrokerError as error:
                # At the start it is a mistake in the call. Later it is the broker's, and may pass.
                if error.kind != "broker" and not self.subscribed:
                    raise
                self._wait_out(error)
            except SunledgerError:
                if not self._stopping.is_set():
                    raise

    def _session(self) -> None:
        # A broker can take long to answer, and a report should not wait for that.
        self._database.let_go()
        client_id = self._login.client_id or self._database.client_id
        connection = connect(self._login, client_id, None, self._stopping.is_set, _SESSION)
        try:
            if (costs := "; it ".join(connection.terms.given_up(_SESSION.keep_s))) and not self.subscribed:
                log.warning("the MQTT broker at %s %s.", self._login.address, costs)
            connection.require_subscriptions(self.intake.topics)
            session = "goes on" if connection.resumed else "is new, so what sites sent before is not in it"
            log.info("collecting from %s into %s. The session %s.", self._login.address, self._database.name, session)
            if self._had_session and not connection.resumed:
                log.warning(
                    "the broker has lost the session, and all that waited in it. "
                    "`sunledger publish` on the sites fills the gap."
                )
            self.subscribed = self._had_session = True
            self._troubles.discard(BrokerError)
            while not self._stopping.is_set():
                receipts = self._fill(connection)
                self._store()
                connection.acknowledge(receipts)
                self._retries = 0
        finally:
            connection.close()

    def _fill(self, connection: Connection) -> list[tuple[int, int]]:
        """Fill a batch, and return what acknowledges it. Should the connection break, the broker sends it again."""
        receipts: list[tuple[int, int]] = []
        began = last = time.monotonic()
        while not self.intake.full and time.monotonic() < min(began + _OLDEST_S, last + _QUIET_S):
            self._database.give_way(after_s=0)
            connection.gather(_HANDFUL, 0 if connection.received else _QUIET_S)
            for message in connection.received:
                self.intake.add(message.topic, message.payload)
                receipts.append((message.mid, message.qos))
                last = time.monotonic()
            connection.received.clear()
        return receipts

    def _store(self) -> None:
        while self.intake.waiting:
            try:
                self.intake.store()
            except DatabaseError as error:
                if self._stopping.is_set():
                    raise
                self._wait_out(error)
        if DatabaseError in self._troubles:
            self._troubles.remove(DatabaseError)
            log.info("%s takes messages again.", self._database.name)

    def _wait_out(self, error: SunledgerError) -> None:
        if type(error) not in self._troubles and not self._stopping.is_set():
            log.warning("%s It is tried again; nothing is acknowledged meanwhile.", error)
            self._troubles.add(type(error))
        self._database.let_go()
        self._stopping.wait(RETRY_S[min(self._retries, len(RETRY_S) - 1)])
        self._retries += 1


def find_login(broker: str | None, path: Path | None) -> Login:
    """Return the login for `HOST[:PORT]`, or else that of a file's [mqtt]. Its other sections are not read."""
    if broker:
        match = re.fullmatch(r"(?:\[([\w:.]+)\]|([\w.-]+))(?::(\d{1,5}))?", broker)
        if match is None or not 0 < (port := int(match[3] or 1883)) < 65536:
            raise InputError("--broker must be HOST or HOST:PORT. For a login or TLS, give -c a file with [mqtt].")
        return Login(match[1] or match[2], port, None, None, None)
    try:
        path = find_site_file(path)
    except InputError:
        raise InputError(
            "name the broker: --broker HOST[:PORT], or -c with a file that has an [mqtt] section."
        ) from None
    with blaming(f"{path}:"):
        tables = parse_toml(read_toml(path))
        if (table := tables.get("mqtt")) is None:
            raise InputError("it names no broker. Add an [mqtt] section, or give --broker HOST[:PORT].")
        mqtt = resolve_mqtt(convert(table, Mqtt, "mqtt"), path.absolute().parent)
    login = read_login(path, mqtt)
    # A site file's id is its daemon's, and the broker would drop each of the two for the other.
    return replace(login, client_id=None) if "site" in tables else login
