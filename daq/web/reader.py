"""The one thread that reads the store for the page.

However many browsers ask, there is one connection, one job's worth of memory, and one rival for the processor.
A job is a generator that yields between short steps, so a long one never holds up the others.
"""

import logging
import queue
import sqlite3
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import Future, wait
from typing import Any, TypeVar

from daq.live import heap
from daq.web.errors import unavailable

log = logging.getLogger(__name__)
T = TypeVar("T")
Steps = Generator[None, None, T]
_Job = tuple[Steps[Any], Future[Any]]

#: How long a request may take. What it has summed up by then is kept for the next.
LONGEST_S = 120
#: Only so many may take longer than SHORT_S at one time, which leaves threads for the others and for /healthz.
MAX_LONG, SHORT_S = 3, 3
_TURN_S = 0.05
#: Work that nobody waits for leaves this long between its steps.
_REST_S = 0.002
_LULL_S = 0.2
_STOP_WAIT_S = 3.0


class Reader:
    def __init__(self, store_failed: Callable[[Exception], None]) -> None:
        self._store_failed = store_failed
        self._jobs: queue.SimpleQueue[_Job | None] = queue.SimpleQueue()
        self._chore: Steps[None] | None = None
        self._long_waits = threading.Semaphore(MAX_LONG)
        self._stopping = False
        self._thread = threading.Thread(target=self._run, name="page reader", daemon=True)
        self._thread.start()

    def run(self, steps: Steps[T], abandoned: Callable[[], bool] = lambda: False) -> T:
        """Return a job's result. It is dropped once `abandoned` is true, or it has taken too long."""
        result: Future[T] = Future()
        self._jobs.put((steps, result))

        def done_within(limit_s: float) -> bool:
            deadline = time.monotonic() + limit_s
            while not wait([result], 0.25).done:
                if self._stopping or abandoned() or time.monotonic() > deadline:
                    return False
            return True

        if not done_within(SHORT_S) and self._long_waits.acquire(blocking=False):
            try:
                done_within(LONGEST_S - SHORT_S)
            finally:
                self._long_waits.release()
        if result.cancel():
            raise unavailable("the history is still being summed up. Ask again; the work so far is kept.")
        return result.result()

    def when_idle(self, chore: Steps[None]) -> None:
        """Do `chore` while nobody asks for anything, unless the last one is unfinished. It returns at once."""
        if self._chore is None:
            self._chore = chore
            self._jobs.put(None)

    def stop(self) -> bool:
        """Return True once the thread has ended."""
        self._stopping = True
        self._jobs.put(None)
        self._thread.join(_STOP_WAIT_S)
        return not self._thread.is_alive()

    def _run(self) -> None:
        while not self._stopping:
            try:
                self._take(self._jobs.get(timeout=_LULL_S if self._chore is None else _REST_S))
            except queue.Empty:
                if self._chore is not None:
                    self._step_chore()
                else:
                    heap.trim()
                    self._take(self._jobs.get())

    def _take(self, job: _Job | None) -> None:
        if job is not None:
            self._take_turn(*job)

    def _take_turn(self, steps: Steps[T], result: Future[T]) -> None:
        if result.cancelled():
            steps.close()
            return
        until = time.monotonic() + _TURN_S
        try:
            while time.monotonic() < until:
                next(steps)
        except StopIteration as end:
            if result.set_running_or_notify_cancel():
                result.set_result(end.value)
        except Exception as error:
            if isinstance(error, sqlite3.Error):
                self._store_failed(error)
            if result.set_running_or_notify_cancel():
                result.set_exception(error)
        else:
            self._jobs.put((steps, result))

    def _step_chore(self) -> None:
        assert self._chore is not None
        try:
            next(self._chore)
            return
        except StopIteration:
            pass
        except sqlite3.Error as error:
            self._store_failed(error)
        except Exception:
            log.exception("summing up the history for the page failed unexpectedly; it is tried again later.")
        self._chore = None
