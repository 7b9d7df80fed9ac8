"""Where the broker is, and what proves who we are."""

import ssl
from dataclasses import dataclass, field, replace
from pathlib import Path

from daq.config import Mqtt
from daq.config.secrets import read_secret
from daq.live.tls import client_context
from drivers.errors import InputError, cause_of


@dataclass(frozen=True)
class Login:
    host: str
    port: int
    username: str | None
    password: str | None = field(repr=False)
    tls: ssl.SSLContext | None
    #: Set where the broker dictates it.
    client_id: str | None = None

    @property
    def address(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def anonymous(self) -> "Login":
        return replace(self, username=None, password=None)


def read_login(site_path: Path, mqtt: Mqtt) -> Login:
    """Read the files once, at the start, so that a mistake in them is a mistake in the site file."""
    password = read_secret(site_path, "mqtt.password_file", mqtt.password_file) if mqtt.password_file else None
    tls, key = None, "ca_file"
    try:
        if mqtt.tls:
            tls = client_context(mqtt.ca_file)
            if mqtt.key_file:
                key = "key_file"
                Path(mqtt.key_file).read_bytes()
            if mqtt.cert_file:
                key = "cert_file"
                # The empty passphrase keeps OpenSSL from asking a terminal that is not there.
                tls.load_cert_chain(mqtt.cert_file, mqtt.key_file, password=lambda: "")
    except OSError as error:
        cause = cause_of(error)
        if isinstance(error, ssl.SSLError):
            with_key = ", with its own key, free of a passphrase, in it or in mqtt.key_file"
            cause = f"it must be a PEM certificate{with_key if key == 'cert_file' else ''}"
        raise InputError(f"{site_path}: mqtt.{key}: cannot use {getattr(mqtt, key)}: {cause}.") from None
    return Login(mqtt.host, mqtt.tcp_port, mqtt.username, password, tls, mqtt.client_id)
