"""Keep the process's memory at what it needs, and not at the most that it ever needed. Only glibc listens."""

import contextlib
import ctypes

_LIBC = ctypes.CDLL(None)
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8


def set_up() -> None:
    """Call it before any thread starts."""
    with contextlib.suppress(AttributeError):
        # Each thread would get a heap of its own; ours take turns anyway.
        _LIBC.mallopt(_M_ARENA_MAX, 1)
        # Once set, this no longer rises, so that a large buffer always goes back to the system.
        _LIBC.mallopt(_M_MMAP_THRESHOLD, 128 << 10)


def trim() -> None:
    with contextlib.suppress(AttributeError):
        _LIBC.malloc_trim(0)
