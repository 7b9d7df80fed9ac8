"""Put a simulated instrument on a pseudo-terminal or a loopback TCP port."""

import contextlib
import heapq
import ipaddress
import itertools
import os
import selectors
import socket
import termios
import threading
import time
import tty
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Self

from drivers.errors import InputError
from drivers.link import Endpoint

#: Takes the bytes that arrive, and returns those to send.
Responder = Callable[[bytes], bytes]
#: Takes a request, its reply and the monotonic time, and returns what goes on the wire instead: bytes, each after a
#: delay in seconds. With a clock of its own, a stall between the two readings could let a reply overtake an older one.
Tamper = Callable[[bytes, bytes, float], list[tuple[float, bytes]]]


class SimulatedPort:
    """Serves in a thread of its own while it is entered. A TCP port of 0 takes a free one."""

    def __init__(
        self, endpoint: Endpoint, responder: Callable[[], Responder], talk_every_s: float | None = None
    ) -> None:
        """`responder` is called once for a serial port, and once for each TCP connection.

        An instrument that talks unasked is given no bytes every `talk_every_s`.
        """
        self.endpoint = endpoint
        self._responder = responder
        self._talk_every_s = talk_every_s
        self.tcp_port = endpoint.tcp_port
        #: Each byte takes its time at the baud rate, and replies that overlap garble each other.
        self.paced = False
        self.tamper: Tamper | None = None
        self._plugged = False

    def __enter__(self) -> Self:
        self.plug()
        return self

    def __exit__(self, *_: object) -> None:
        self.unplug()

    def plug(self) -> None:
        if self._plugged:
            return
        self._agenda: list[tuple[float, int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        with contextlib.ExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            self._connections: dict[int, socket.socket] = {}
            stack.callback(self._hang_up)
            try:
                (self._open_pty if self.endpoint.kind == "serial" else self._listen)(stack)
            except OSError as error:
                raise InputError(f"cannot be served: {error.strerror}. Choose another port.") from None
            bell, self._ring = socket.socketpair()
            self._selector.register(stack.enter_context(bell), selectors.EVENT_READ)
            self._thread = threading.Thread(target=self._serve, name=f"simulated {self.endpoint}", daemon=True)
            self._thread.start()
            self._cleanup = stack.pop_all()
        self._plugged = True

    def unplug(self) -> None:
        """Go away, as an adapter that is pulled or a gateway that restarts."""
        if self._plugged:
            self._plugged = False
            self._ring.close()
            self._thread.join()
            self._cleanup.close()

    def _hang_up(self) -> None:
        for connection in self._connections.values():
            connection.close()

    def _open_pty(self, stack: contextlib.ExitStack) -> None:
        path = Path(self.endpoint.address)
        ours = path.is_symlink() and str(path.readlink()).startswith("/dev/pts/")
        if path.is_relative_to("/dev") or (os.path.lexists(path) and not ours):
            raise InputError(
                "is a real port or file, which the simulator will not replace. In a copy of the site file, "
                'name a path that it may create, such as "rs485.pty", or "tcp://127.0.0.1:5020".'
            )
        master, slave = os.openpty()
        # We keep the far end open too, or reads would fail between two clients.
        stack.callback(os.close, slave)
        stack.callback(os.close, master)
        tty.setraw(slave)
        if speed := getattr(termios, f"B{self.endpoint.baud}", None):
            settings = termios.tcgetattr(slave)
            termios.tcsetattr(slave, termios.TCSANOW, [*settings[:4], speed, speed, settings[6]])
        os.set_blocking(master, False)
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(slave))
        stack.callback(path.unlink, missing_ok=True)
        self._add(master)

    def _listen(self, stack: contextlib.ExitStack) -> None:
        host = "127.0.0.1" if self.endpoint.address == "localhost" else self.endpoint.address
        try:
            local = ipaddress.ip_address(host).is_loopback
        except ValueError:
            local = False
        if not local:
            raise InputError('is not on loopback. In a copy of the site file, use "tcp://127.0.0.1:5020".')
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        server = stack.enter_context(socket.create_server((host, self.tcp_port), family=family))
        self.tcp_port = server.getsockname()[1]

        def accept() -> None:
            connection, _ = server.accept()
            connection.setblocking(False)
            self._connections[connection.fileno()] = connection
            self._add(connection.fileno())

        self._selector.register(server, selectors.EVENT_READ, accept)

    def _add(self, fd: int) -> None:
        respond = self._responder()

        def exchange() -> None:
            data = b""
            with contextlib.suppress(OSError):
                data = os.read(fd, 4096)
                if data and self._in_tune(fd) and (reply := respond(data)):
                    self._send(fd, data, reply)
            if not data and fd in self._connections:
                self._selector.unregister(fd)
                self._connections.pop(fd).close()
                self._agenda = sorted(entry for entry in self._agenda if entry[2] != fd)

        def talk(every_s: float) -> None:
            self._plan(time.monotonic() + every_s, fd, partial(talk, every_s))
            speech = respond(b"")
            with contextlib.suppress(OSError):
                os.write(fd, speech if self._in_tune(fd) else bytes(byte * 37 & 0xF8 for byte in speech))

        self._selector.register(fd, selectors.EVENT_READ, exchange)
        if self._talk_every_s is not None:
            self._plan(time.monotonic(), fd, partial(talk, self._talk_every_s))

    def _in_tune(self, fd: int) -> bool:
        """A pseudo-terminal keeps the baud rate that its user set, but no parity."""
        speed = getattr(termios, f"B{self.endpoint.baud}", None)
        return self.endpoint.kind != "serial" or speed is None or termios.tcgetattr(fd)[5] == speed

    def _send(self, fd: int, request: bytes, reply: bytes) -> None:
        now, character_s = time.monotonic(), self.endpoint.character_s
        for delay_s, data in self.tamper(request, reply, now) if self.tamper else [(0.0, reply)]:
            if self.paced:
                begin = now + delay_s + len(request) * character_s + self.endpoint.frame_gap_s
                for at in range(len(data)):
                    self._plan(begin + (at + 1) * character_s, fd, partial(_write, fd, data[at : at + 1]))
            else:
                self._plan(now + delay_s, fd, partial(_write, fd, data))

    def _plan(self, at: float, fd: int, job: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (at, next(self._order), fd, job))

    def _serve(self) -> None:
        while True:
            for key, _ in self._selector.select(self._agenda[0][0] - time.monotonic() if self._agenda else None):
                if key.data is None:
                    return
                key.data()
            while self._agenda and self._agenda[0][0] <= time.monotonic():
                heapq.heappop(self._agenda)[3]()


def _write(fd: int, data: bytes) -> None:
    """Like a wire, it drops what nobody takes."""
    with contextlib.suppress(OSError), selectors.PollSelector() as writable:
        writable.register(fd, selectors.EVENT_WRITE)
        while data and writable.select(1.0):
            data = data[os.write(fd, data) :]
