"""Many sites in one ClickHouse database. It gathers and compares; each site does its own analysis."""

from importlib.util import find_spec

from drivers.errors import InputError


def require(module: str = "clickhouse_connect") -> None:
    """Call this before importing a module that needs the extra."""
    if find_spec(module) is None:
        raise InputError(
            f"this needs {module}, which is not installed. In sunledger's clone, run: pip install '.[fleet]'"
        )
