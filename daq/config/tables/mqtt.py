"""[mqtt]."""

from daq.config.tables.common import TcpPort, Text
from drivers.schema import Table


class Mqtt(Table, kw_only=True):
    host: Text = "localhost"
    port: TcpPort | None = None
    client_id: Text | None = None
    username: Text | None = None
    password_file: Text | None = None
    tls: bool = False
    ca_file: Text | None = None
    cert_file: Text | None = None
    key_file: Text | None = None
    home_assistant: bool = False
    discovery_prefix: Text = "homeassistant"

    @property
    def tcp_port(self) -> int:
        return self.port or (8883 if self.tls else 1883)
