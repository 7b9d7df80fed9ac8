"""One connection to the MQTT broker, from connect to loss. The caller's thread does all its work."""

import contextlib
import math
import select
import socket
import ssl
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from paho.mqtt.client import MQTT_LOG_ERR, Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from daq.publishing.login import Login
from daq.publishing.terms import MESSAGE_REFUSALS, Terms, explain
from drivers.errors import SunledgerError, cause_of

KEEPALIVE_S = 30
#: How long a broker may take to answer a login, and to acknowledge the next message.
ANSWER_S = 45.0
#: Messages awaiting acknowledgement. The rest of a backlog stays on disk.
WINDOW = 20
_UNSUPPORTED_VERSION = 132
_HEADER_BYTES = 12
_HANG_UP_S = 2.0
_SILENT = "it has stopped answering"
_UNREADABLE = "its answer to the message is not valid MQTT, like that of Mosquitto past its message_size_limit"


class Message(NamedTuple):
    """`topic` is whole, with its prefix."""

    topic: str
    payload: bytes
    retain: bool = False


class Session(NamedTuple):
    """A subscriber's session, which the broker keeps while it is away. Each message waits for `acknowledge`."""

    keep_s: int
    #: How many messages may await that. Under MQTT 3.1.1 the broker alone decides.
    window: int

    def properties(self) -> Properties:
        properties = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        properties.SessionExpiryInterval, properties.ReceiveMaximum = self
        return properties


class BrokerError(SunledgerError):
    """`kind` is that of the event which reports it."""

    def __init__(self, message: str, kind: str = "broker") -> None:
        super().__init__(message)
        self.kind = kind


class Connection:
    """Used once. paho would keep its queue over a reconnect, and send old retained values as if they were new."""

    def __init__(
        self,
        login: Login,
        client_id: str,
        will: Message | None,
        give_up: Callable[[], bool],
        version_5: bool,
        terms: Terms,
        session: Session | None = None,
    ) -> None:
        self.terms = terms
        #: Only MQTT 5 tells a denied message from a delivered one.
        self.version_5 = version_5
        self.answer: ReasonCode | None = None
        #: Why the broker says that it ended the connection, with what to do.
        self.farewell: str | None = None
        self.closed = False
        self._denied_at = -math.inf
        #: The verdicts on the messages of the last `send`, as far as they came. Some brokers hang up after a denial.
        self.denials: list[str | None] = []
        self.received: list[MQTTMessage] = []
        #: Whether the broker still had the session.
        self.resumed = False
        self._granted: list[ReasonCode] | None = None
        self._job = "collect from" if session else "publish to"
        self._login = login
        self._give_up = give_up
        self._loss: str | None = None
        self._client_id = client_id
        self._stated: Properties | None = None
        #: The messages of `send` that await their verdict, oldest first: each one's number, and its place in `denials`.
        self._waiting: dict[int, int] = {}
        self._acknowledged: dict[int, str | None] = {}
        protocol = MQTTProtocolVersion.MQTTv5 if version_5 else MQTTProtocolVersion.MQTTv311
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, clean_session=None if version_5 else not session,
            protocol=protocol, reconnect_on_failure=False, manual_ack=session is not None,
        )  # fmt: skip
        if login.username:
            client.username_pw_set(login.username, login.password)
        if login.tls:
            client.tls_set_context(login.tls)
        if will:
            client.will_set(will.topic, will.payload, qos=terms.qos, retain=will.retain and terms.retain)
        client.on_connect = self._on_connect
        client.on_disconnect = self._on_disconnect
        client.on_publish = self._on_publish
        client.on_message = lambda _client, _data, message: self.received.append(message)
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = self._on_unsubscribe
        client.on_log = self._on_log
        try:
            if session and version_5:
                properties = session.properties()
                client.connect(login.host, login.port, terms.keepalive_s, clean_start=False, properties=properties)
            else:
                client.connect(login.host, login.port, terms.keepalive_s)
        except ssl.SSLError as error:
            why = getattr(error, "verify_message", None)
            raise self._tls_failure(f"certificate verify failed: {why}" if why else error.reason or "") from None
        except (OSError, ValueError) as error:
            raise self._failure(cause_of(error)) from None
        self._set_option(socket.TCP_NODELAY)

    def answered(self, most_s: float) -> bool:
        """Wait for the answer to the login. Return False if the broker is silent or hangs up."""
        deadline = time.monotonic() + most_s
        while self.answer is None and not self.lost and time.monotonic() < deadline and not self._give_up():
            self._turn(0.2)
        return self.answer is not None

    def require_welcome(self, speaks_mqtt: bool) -> None:
        """Call it after `answered`. `speaks_mqtt` says that this port has just answered another login."""
        if self.answer is None:
            if not self.lost or self._loss == _SILENT:
                raise self._failure("it does not answer")
            advice = f'that it allows the client id "{self._client_id}" (mqtt.client_id) and the topic of our last will'
            if speaks_mqtt:
                raise self._refusal(f"it hung up on the login, and gave no reason. Check {advice}", "broker_login")
            if self._login.tls:
                raise self._tls_failure(self._loss or "", "" if self._loss else f" If those are right, check {advice}.")
            raise self._failure("it hung up on the login (does this port need tls = true?)")
        if self.answer.is_failure:
            kind, reason = explain(self.answer, self._stated, self._client_id)
            raise self._refusal(reason, kind)

    @property
    def refused(self) -> bool:
        return self.answer is not None and self.answer.is_failure

    @property
    def lost(self) -> bool:
        return self.closed or self._client.socket() is None

    @property
    def lost_to_denial(self) -> bool:
        return self.lost and time.monotonic() < self._denied_at + _HANG_UP_S

    def send(self, messages: Sequence[Message]) -> list[str | None]:
        """Return, for each message, None once the broker has taken it, or else its reason for denying it."""
        self.denials, terms = [None] * len(messages), self.terms
        for index, message in enumerate(messages):
            if len(message.topic.encode()) + len(message.payload) + _HEADER_BYTES > terms.largest_bytes:
                self.denials[index] = f"it takes no message over {terms.largest_bytes} bytes"
                continue
            self._collect(leave=terms.window - 1)
            number = self._client.publish(
                message.topic, message.payload, terms.qos, message.retain and terms.retain
            ).mid
            if not terms.qos:
                # Nothing acknowledges QoS 0. But a broker reads in order, so its answer to a later request does.
                number = self._client.unsubscribe(message.topic)[1] or number
            self._waiting[number] = index
        self._collect(leave=0)
        return self.denials

    def subscribe(self, topic: str) -> None:
        """What arrives gathers in `received`."""
        self._client.subscribe(topic)

    def require_subscriptions(self, topics: Sequence[str]) -> None:
        """Subscribe at QoS 1 if the broker has it, and wait until the broker has granted that."""
        if not self.terms.wildcards:
            raise BrokerError(
                f"the MQTT broker at {self._login.address} allows no wildcards, and {topics[0]} needs one.",
                "broker_login",
            )
        self._client.subscribe([(topic, self.terms.qos) for topic in topics])
        deadline = time.monotonic() + ANSWER_S
        while self._granted is None:
            if time.monotonic() > deadline or self._give_up():
                raise self._failure(_SILENT)
            self.idle(0.2)
        for topic, verdict in zip(topics, self._granted, strict=False):
            if verdict.value != self.terms.qos:
                raise self._failure(f"it answers {verdict} to {topic} at QoS {self.terms.qos}. Check its access list")

    def gather(self, most: int, most_s: float) -> None:
        """Wait a while for messages, then add those that are ready to `received`, up to `most` in all."""
        self.idle(most_s)
        count = 0
        with self._reading():
            while count < (count := len(self.received)) < most:
                self._client.loop_read()

    def acknowledge(self, receipts: Sequence[tuple[int, int]]) -> None:
        """Let the broker forget some messages of a session, each given by its number and its QoS."""
        for number, qos in receipts:
            if self.lost:
                break
            self._client.ack(number, qos)

    def idle(self, most_s: float, wake: socket.socket | None = None) -> None:
        """Keep the connection alive for a while, or until the broker or `wake` has something to say."""
        self._turn(most_s, wake)
        self._check()

    def close(self, cleanly: bool = True) -> None:
        """Only an unclean end sets off the will."""
        if self.closed:
            return
        self.closed = True
        if cleanly:
            self._client.disconnect()
        if (sock := self._client.socket()) is not None:
            sock.close()
        # The callbacks tie this object to the client; untied, both go at once, with all they hold.
        client = self._client
        client.on_connect = client.on_disconnect = client.on_publish = client.on_message = None
        client.on_subscribe = client.on_unsubscribe = client.on_log = None

    def _collect(self, leave: int) -> None:
        deadline = time.monotonic() + ANSWER_S
        while len(self._waiting) > leave:
            self._check()
            if time.monotonic() > deadline or self._give_up():
                raise self._failure(_SILENT)
            self._turn(0.2)
            while self._acknowledged:
                number, denial = self._acknowledged.popitem()
                self.denials[self._waiting.pop(number)] = denial
                deadline = time.monotonic() + ANSWER_S

    def _deny_oldest(self, reason: str) -> bool:
        """Blame the end of the connection on the message that the broker was to answer next, if there is one."""
        index = next((index for number, index in self._waiting.items() if number not in self._acknowledged), None)
        if index is not None:
            self.denials[index], self._denied_at = reason, time.monotonic()
        return index is not None

    def _turn(self, most_s: float, wake: socket.socket | None = None) -> None:
        client = self._client
        if self.closed or (sock := client.socket()) is None:
            return
        poll = select.poll()
        poll.register(sock, select.POLLIN | (select.POLLOUT if client.want_write() else 0))
        if wake:
            poll.register(wake, select.POLLIN)
        decrypted = isinstance(sock, ssl.SSLSocket) and sock.pending()
        # paho pings only when it is called, and a broker waits for one and a half keep-alives.
        ready = dict(poll.poll(0 if decrypted else min(most_s, self.terms.keepalive_s / 4) * 1000))
        with self._reading():
            if decrypted or sock.fileno() in ready:
                client.loop_read()
                # A broker holds its small replies back until the last is confirmed, which Linux delays by 40 ms.
                self._set_option(getattr(socket, "TCP_QUICKACK", socket.TCP_NODELAY))
            if client.want_write():
                client.loop_write()
            client.loop_misc()

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # paho raises many kinds for a packet that it cannot read.
            if self._deny_oldest(_UNREADABLE):
                self.close(cleanly=False)
            raise self._failure(f"its reply is not MQTT ({error})") from None

    def _set_option(self, option: int) -> None:
        if isinstance(sock := self._client.socket(), socket.socket):
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.IPPROTO_TCP, option, 1)

    def _check(self) -> None:
        if self.lost:
            raise self._failure(self._loss or "the connection was lost")

    def _failure(self, cause: str) -> BrokerError:
        return BrokerError(f"cannot {self._job} the MQTT broker at {self._login.address}: {cause}.")

    def _refusal(self, reason: str, kind: str) -> BrokerError:
        return BrokerError(f"the MQTT broker at {self._login.address} refuses us: {reason}.", kind)

    def _tls_failure(self, cause: str, more_advice: str = "") -> BrokerError:
        return BrokerError(
            f"TLS with the MQTT broker at {self._login.address} fails: {cause.rstrip('.') or 'it hung up'}. Check "
            "mqtt.port, mqtt.ca_file and the clock, and mqtt.cert_file if the broker wants a certificate."
            + more_advice,
            "broker_tls",
        )

    def _on_connect(self, client: Client, _data: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        self.answer, self.resumed = reason, flags.session_present
        self.terms, self._stated = self.terms.narrowed(reason, properties), properties
        client.on_log = None

    def _on_subscribe(self, _client: Client, _data: Any, _number: int, granted: list[ReasonCode], _more: Any) -> None:
        self._granted = granted

    def _on_log(self, _client: Client, _data: Any, level: int, text: str) -> None:
        # TLS 1.3 rejects a client's certificate after the handshake, and paho tells only its log.
        if level == MQTT_LOG_ERR and "alert" in text:
            self._loss = text[text.index("alert") :].partition(" (")[0]

    def _on_disconnect(self, _client: Client, _data: Any, flags: Any, reason: ReasonCode, properties: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._loss = "it ended the connection"
            if reason.is_failure:
                self.farewell = explain(reason, properties, self._client_id)[1]
                self._loss += f": {self.farewell}"
            if str(reason) in MESSAGE_REFUSALS:
                self._deny_oldest(str(reason))
        elif reason == "Keep alive timeout":
            self._loss = _SILENT
        elif reason == "Protocol error":
            self._deny_oldest(_UNREADABLE)

    def _on_publish(self, _client: Client, _data: Any, number: int, reason: ReasonCode, _properties: Any) -> None:
        # At QoS 0 this says only that the message has left.
        if self.terms.qos:
            self._acknowledged[number] = str(reason) if reason.is_failure else None
        if reason.is_failure:
            self._denied_at = time.monotonic()

    def _on_unsubscribe(self, _client: Client, _data: Any, number: int, _reasons: Any, _properties: Any) -> None:
        self._acknowledged[number] = None


def connect(
    login: Login,
    client_id: str,
    will: Message | None = None,
    give_up: Callable[[], bool] = lambda: False,
    session: Session | None = None,
) -> Connection:
    """Log in with MQTT 5, or with 3.1.1 where the broker knows no better. `give_up` cuts any wait short."""
    terms = Terms(KEEPALIVE_S, WINDOW, session.keep_s if session else 0)
    speaks_mqtt = False

    def lacks_version_5() -> bool:
        nonlocal speaks_mqtt
        # An older broker misreads the will and the password of MQTT 5, and may wait for more. So ask without them.
        probe = Connection(login.anonymous(), f"{client_id}-probe", None, give_up, True, terms)
        with contextlib.closing(probe):
            speaks_mqtt = probe.answered(ANSWER_S / 4)
            return probe.answer == _UNSUPPORTED_VERSION if speaks_mqtt else probe.lost

    def again(version_5: bool) -> Connection:
        connection.close()
        return Connection(login, client_id, will, give_up, version_5, terms, session)

    began = time.monotonic()
    connection = Connection(login, client_id, will, give_up, True, terms, session)
    try:
        prompt = connection.answered(0.5 + 3 * (time.monotonic() - began))
        if connection.answer == _UNSUPPORTED_VERSION or (not prompt and lacks_version_5()):
            connection = again(version_5=False)
            connection.answered(ANSWER_S)
            connection.require_welcome(speaks_mqtt)
            # A broker that hung up because it was restarting must not be taken for an old one.
            if lacks_version_5():
                return connection
            connection = again(version_5=True)
        # It ends, since terms only ever narrow.
        while connection.answered(ANSWER_S) and connection.terms.need_new_login(terms, connection.refused):
            terms = connection.terms
            connection = again(version_5=True)
        connection.require_welcome(speaks_mqtt)
    except BaseException:
        connection.close()
        raise
    return connection
