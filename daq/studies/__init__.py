"""Studies of long stretches of records. The daemon runs them in a child process."""

from importlib.util import find_spec

from drivers.errors import InputError


def available() -> bool:
    """Tell whether the extra is installed, without loading it."""
    return find_spec("pvlib") is not None


def require() -> None:
    """Call this before importing a module that needs the extra."""
    if not available():
        raise InputError("this needs pvlib, which is not installed. Install it with: pip install 'sunledger[studies]'")
