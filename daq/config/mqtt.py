"""The broker's settings, checked."""

import re
from pathlib import Path

import msgspec

from daq.config.tables.mqtt import Mqtt
from drivers.errors import InputError

_LONGEST_CLIENT_ID = 256


def resolve_mqtt(mqtt: Mqtt, folder: Path) -> Mqtt:
    if any(mark in mqtt.host for mark in "/@ ") or mqtt.host.count(":") == 1:
        raise InputError('mqtt.host must be a bare name or address, such as "localhost". The port has its own key.')
    for key, needs in (("password_file", "username"), ("key_file", "cert_file")):
        if getattr(mqtt, key) and not getattr(mqtt, needs):
            raise InputError(f"mqtt.{key} needs mqtt.{needs}. Add it.")
    if mqtt.client_id and not (mqtt.client_id.isprintable() and len(mqtt.client_id) <= _LONGEST_CLIENT_ID):
        raise InputError(f"mqtt.client_id must be one line of at most {_LONGEST_CLIENT_ID} printable characters.")
    if (mqtt.ca_file or mqtt.cert_file) and not mqtt.tls:
        raise InputError("mqtt names a certificate, but would connect without TLS. Add tls = true.")
    if not re.fullmatch(r"[\w.-]+(/[\w.-]+)*", mqtt.discovery_prefix):
        raise InputError('mqtt.discovery_prefix must be a topic without wildcards, such as "homeassistant".')
    files = {key: getattr(mqtt, key) for key in ("password_file", "ca_file", "cert_file", "key_file")}
    return msgspec.structs.replace(mqtt, **{key: str(folder / name) for key, name in files.items() if name})
