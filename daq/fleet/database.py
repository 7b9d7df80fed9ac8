"""The fleet's store: an embedded folder or a server, behind one client."""

import contextlib
import logging
import os
import secrets
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote, urlsplit

import clickhouse_connect
from clickhouse_connect.driver.binding import quote_identifier
from clickhouse_connect.driver.client import Client
from clickhouse_connect.driver.exceptions import ClickHouseError
from clickhouse_connect.driver.httputil import check_env_proxy, get_pool_manager

from daq import fleet
from daq.fleet import schema
from daq.fleet.turns import Turns
from daq.live.tls import client_context
from drivers.errors import InputError, SunledgerError, cause_of

PASSWORD_VARIABLE = "SUNLEDGER_STORE_PASSWORD"
_DATABASE = "sunledger"
_PATIENCE_S = 600.0
#: Each handover starts the engine anew, so a long job keeps the folder for a while.
_TURN_S = 5.0
#: An insert returns only once its rows are stored, on a cluster too. A user who may only read can send none of these.
_WRITING = {"async_insert": 0, "distributed_foreground_insert": 1, "max_partitions_per_insert_block": 0}
#: It only saves time, so it is set where the user may do that.
_FASTER_FINAL = "do_not_merge_across_partitions_select_final"
_LOSSES_COLUMNS = "SELECT name FROM system.columns WHERE database = currentDatabase() AND table = 'losses'"
# We say what fails once, and without the URL's password.
for _name in ("clickhouse_connect", "urllib3"):
    logging.getLogger(_name).setLevel(logging.CRITICAL)


class DatabaseError(SunledgerError):
    """The store cannot be used just now."""


class Database:
    """A folder is opened when it is first needed, and again after `give_way`."""

    def __init__(self, where: str, *, create: bool = False) -> None:
        self.keep_waiting: Callable[[float], bool] = lambda waited_s: waited_s < _PATIENCE_S
        #: The name under which a broker keeps this store's session. A site cannot guess it, and so not take it.
        self.client_id = ""
        self._create = create
        self._client: Client | None = None
        self._turns: Turns | None = None
        self._database = _DATABASE
        self._version = 0
        self._opened_at = 0.0
        self._options: dict[str, Any]
        if "://" in where:
            self._name_server(where)
        else:
            self._name_folder(Path(where))

    def _name_server(self, where: str) -> None:
        try:
            url = urlsplit(where)
            host, port = url.hostname, url.port or (8443 if url.scheme == "https" else 8123)
        except ValueError:
            host = None
        if not host or url.scheme not in ("http", "https") or url.query or url.fragment or "@" in url.path:
            raise InputError(
                "--store must be a folder, or a URL such as https://user@host:8443/database. "
                f"The password goes into the variable {PASSWORD_VARIABLE}."
            )
        self._database = unquote(url.path.strip("/")) or _DATABASE
        host = f"[{host}]" if ":" in host else host
        self.name = f"{url.scheme}://{host}:{port}/{self._database}"
        password = unquote(url.password or "") or os.environ.get(PASSWORD_VARIABLE, "")
        self._options = {
            "interface": url.scheme, "host": host, "port": port, "username": unquote(url.username or "default"),
            "password": password, "autogenerate_session_id": False,
        }  # fmt: skip
        if url.scheme == "https":
            proxy = check_env_proxy("https", host, port)
            self._options["pool_mgr"] = get_pool_manager(https_proxy=proxy, ssl_context=client_context())

    def _name_folder(self, folder: Path) -> None:
        fleet.require("chdb")
        self.name = str(folder)
        if "?" in str(folder.resolve()):
            raise InputError(f"{folder.resolve()}: the embedded engine cannot use a path with a question mark.")
        ours = (folder / "turn.lock").exists()
        if not ours and not self._create:
            raise InputError(f"{folder}: no fleet yet. `sunledger fleet collect` or `sunledger fleet load` makes it.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            if not ours and any(path.name != "lost+found" and path.suffix != ".lock" for path in folder.iterdir()):
                raise InputError(f"{folder} holds other files. Give --store a new or an empty folder.")
            self._turns = Turns(folder)
        except OSError as error:
            raise InputError(f"{folder}: cannot keep the fleet there: {cause_of(error)}. Check --store.") from None
        self._options = {"interface": "chdb", "path": str(folder.resolve())}

    def rows(self, sql: str, **parameters: object) -> Sequence[Sequence[Any]]:
        with self._using() as client:
            return client.query(sql, parameters).result_rows

    def run(self, sql: str, **parameters: object) -> None:
        with self._using() as client:
            client.command(sql, parameters, settings=dict(_WRITING))

    def insert(self, table: str, lines: bytes) -> None:
        """Store rows, given as lines of JSON. A key that is left out is 0, or NULL where the column allows that."""
        with self._using() as client:
            client.raw_insert(table, insert_block=lines, settings=dict(_WRITING), fmt="JSONEachRow")

    def causes(self) -> list[str]:
        """Return the causes of loss that have a column. A store that is not yet upgraded lacks some."""
        columns = {name for (name,) in self.rows(_LOSSES_COLUMNS)}
        return [cause for cause in schema.CAUSES if f"{cause}_wh" in columns]

    def distributed(self, table: str) -> bool:
        select = "SELECT engine FROM system.tables WHERE database = currentDatabase() AND name = {table:String}"
        return any(engine == "Distributed" for (engine,) in self.rows(select, table=table))

    def next_version(self) -> int:
        """Return a number above all before it, even if the clock has been set back."""
        if not self._version:
            # Of the records, which may be billions, only the newest are likely to be replaced soon.
            newest = "records WHERE start >= (SELECT max(until) FROM heard) - 86400"
            tables = "days", "losses", "sites", "retired", newest
            highest = " UNION ALL ".join(f"SELECT max(version) FROM {table}" for table in tables)
            self._version = max(version for (version,) in self.rows(highest))
        self._version = max(self._version + 1, time.time_ns() // 1000)
        return self._version

    def be_sole_collector(self) -> None:
        if self._turns:
            self._turns.be_sole_collector()

    def give_way(self, after_s: float = _TURN_S) -> None:
        """Let go of the folder if we have had it this long, and another command is waiting for it."""
        due = self._client is not None and time.monotonic() >= self._opened_at + after_s
        if due and self._turns and self._turns.wanted():
            self.let_go()

    @contextlib.contextmanager
    def _using(self) -> Iterator[Client]:
        try:
            yield self._client or self._connect()
        except (ClickHouseError, OSError) as error:
            self.let_go()
            cause = " ".join(str(error).split())[:400].rstrip(".")
            raise DatabaseError(f"{self.name}: ClickHouse failed: {cause}.") from None

    def _connect(self) -> Client:
        if self._turns:
            self._turns.take(self.keep_waiting)
        client = self._client = clickhouse_connect.get_client(**self._options)
        if (setting := client.server_settings.get(_FASTER_FINAL)) and not setting.readonly:
            client.set_client_setting(_FASTER_FINAL, 1)
        self._opened_at = time.monotonic()
        # Each time: a newer sunledger may have had its turn, and changed the tables.
        self._prepare(client)
        return client

    def _prepare(self, client: Client) -> None:
        database = quote_identifier(self._database)
        select = f"SELECT format, client_id FROM {database}.about ORDER BY format DESC, client_id"
        exists = client.command(f"EXISTS TABLE {database}.about")
        if not exists or not client.query(select).result_rows:
            if not self._create:
                raise InputError(f"{self.name}: no fleet yet. `sunledger fleet collect` or `fleet load` makes it.")
            client.command(f"CREATE DATABASE IF NOT EXISTS {database}")
            client.database = self._database
            for table in schema.TABLES:
                client.command(schema.create_table(table))
            _note_format(client, f"sunledger.{secrets.token_hex(6)}")
        found, client_id = client.query(select).result_rows[0]
        if found > schema.FORMAT:
            self.let_go()
            raise SunledgerError(
                f"{self.name} has fleet format {found}, and this sunledger knows up to {schema.FORMAT}. "
                "Upgrade sunledger; the store is left as it is."
            )
        self.client_id, client.database = client_id, self._database
        # Only a command that stores messages upgrades the tables: a report's user may have no right to.
        if found < schema.FORMAT and self._create:
            self._upgrade(client)

    def _upgrade(self, client: Client) -> None:
        """It may be cut off at any step, and repeated."""
        if lacking := [cause for cause in schema.CAUSES if cause not in self.causes()]:
            change = schema.add_causes(lacking)
            if self.distributed("losses"):
                self.let_go()
                raise SunledgerError(
                    f"{self.name}: the table losses needs new columns. On a cluster you must add them yourself, first "
                    f"to each shard's table and then to the Distributed one: ALTER TABLE NAME ON CLUSTER … {change}"
                )
            client.command(f"ALTER TABLE losses {change}")
        _note_format(client, self.client_id)

    def let_go(self) -> None:
        client, self._client = self._client, None
        if client is not None:
            client.close()
        if self._turns:
            self._turns.leave()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.let_go()
        if self._turns:
            self._turns.close()


def _note_format(client: Client, client_id: str) -> None:
    client.insert("about", [(schema.FORMAT, client_id)], ["format", "client_id"], settings=dict(_WRITING))
