"""What a broker says that it supports, and what its reasons for a refusal mean (MQTT 5, sections 3.2.2 and 3.14.2)."""

import math
from typing import NamedTuple

from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

_LONGEST_REMARK = 200
_LOGIN = "Check mqtt.username and mqtt.password_file"
_OWN_LOG = "Its own log may say why"
#: The kind of the fault, and what to do. The kind `broker` is for what passes by itself.
_REFUSALS = {
    "Bad user name or password": ("broker_login", _LOGIN),
    "Not authorized": ("broker_login", _LOGIN + ', and that it allows the client id "{id}" (mqtt.client_id)'),
    "Client identifier not valid": ("broker_login", 'It does not take the client id "{id}". Set mqtt.client_id'),
    "Banned": ("broker_login", 'Ask its operator to lift the ban on this user, this address or the client id "{id}"'),
    "Bad authentication method": ("broker_login", "sunledger can log in with a password or a certificate only"),
    "Topic name invalid": ("broker_login", "It must allow the topics under sunledger/"),
    "Packet too large": ("broker_login", "Raise its limit on the size of a message"),
    "Use another server": ("broker_login", "Change mqtt.host and mqtt.port"),
    "Server moved": ("broker_login", "Change mqtt.host and mqtt.port"),
    "Server unavailable": ("broker", "The login is not at fault"),
    "Server busy": ("broker", "The login is not at fault"),
    "Server shutting down": ("broker", "The login is not at fault"),
    "Quota exceeded": ("broker", "Check the limits of the account on the broker"),
    "Connection rate exceeded": ("broker", "Check the limits of the account on the broker"),
    "Message rate too high": ("broker", "Check the limits of the account on the broker"),
    "Session taken over": ("broker", 'Another client has the id "{id}". Give each its own site.id or mqtt.client_id'),
}
#: A broker that ends the connection for one of these objects to a message, and not to us.
MESSAGE_REFUSALS = (
    "Not authorized",
    "Topic name invalid",
    "Packet too large",
    "Payload format invalid",
    "Retain not supported",
    "QoS not supported",
)


class Terms(NamedTuple):
    """What we ask for, or what is left of it once the broker has answered."""

    keepalive_s: int
    #: Messages that may await their acknowledgement.
    window: int
    #: How long the broker keeps our session while we are away.
    session_s: int = 0
    qos: int = 1
    retain: bool = True
    wildcards: bool = True
    largest_bytes: float = math.inf

    def narrowed(self, answer: ReasonCode, stated: Properties | None) -> "Terms":
        """Apply a CONNACK. One that refuses our will names the limit in its reason, and need not state it."""

        def least(ours: int, name: str) -> int:
            return min(ours, int(getattr(stated, name, ours)))

        return Terms(
            # A keep-alive of 0 is none at all.
            keepalive_s=least(self.keepalive_s, "ServerKeepAlive") or self.keepalive_s,
            window=least(self.window, "ReceiveMaximum"),
            session_s=least(self.session_s, "SessionExpiryInterval"),
            qos=0 if answer == "QoS not supported" else least(self.qos, "MaximumQoS"),
            retain=answer != "Retain not supported" and bool(least(self.retain, "RetainAvailable")),
            wildcards=bool(least(self.wildcards, "WildcardSubscriptionAvailable")),
            largest_bytes=getattr(stated, "MaximumPacketSize", self.largest_bytes),
        )

    def need_new_login(self, asked: "Terms", refused: bool) -> bool:
        """The login fixes the will, and paho 2.1 keeps to the keep-alive that it asked for."""
        will_changed = (self.qos, self.retain) != (asked.qos, asked.retain)
        return will_changed if refused else self.keepalive_s < asked.keepalive_s

    def given_up(self, session_s: int = 0) -> list[str]:
        """Return what these terms cost a publisher, or a subscriber that wanted its session kept for `session_s`."""
        costs = []
        if not self.retain and not session_s:
            costs.append("keeps no retained messages, so a new subscriber sees a topic only when it is next sent")
        if not self.qos:
            costs.append("has only QoS 0, so it keeps nothing for a subscriber that is away, and reports no denial")
        if self.session_s < session_s:
            costs.append(f"keeps what waits for us for only {self.session_s} s after we leave")
        return costs


def explain(reason: ReasonCode, stated: Properties | None, client_id: str) -> tuple[str, str]:
    """Return the kind of fault that a refusal is, and the broker's reason with what to do about it."""
    kind, advice = _REFUSALS.get(str(reason), ("broker_login", _OWN_LOG))
    remarks = filter(None, (getattr(stated, name, "") for name in ("ReasonString", "ServerReference")))
    # A stranger's text reaches the log and the terminal.
    remark = "".join(filter(str.isprintable, "; ".join(remarks)))[:_LONGEST_REMARK]
    return kind, f"{reason}{f' ({remark})' if remark else ''}. {advice.format(id=client_id)}"
