"""A Modbus server on loopback that shares no code with the drivers or the simulators, and does as a test scripts."""

import contextlib
import socket
import socketserver
import struct
import threading
import time

from pymodbus.framer import FramerRTU


def rtu(text):
    body = bytes.fromhex(text) if isinstance(text, str) else text
    return body + FramerRTU.compute_CRC(body).to_bytes(2)


class Connection:
    def __init__(self, sock):
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.sock, self.opened_at, self.requests = sock, time.monotonic(), 0

    def reset(self):
        self.sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self.sock.close()


def registers(request):
    """Answer a read's address and PDU. Each register holds 3000 plus its number."""
    first, count = struct.unpack(">HH", request[2:6])
    return request[:2] + bytes([2 * count]) + b"".join((3000 + at).to_bytes(2) for at in range(first, first + count))


def reply_to(frame, answer=registers):
    """Frame the answer as the request is framed: an RTU read has 8 bytes, and one over TCP 12."""
    if len(frame) != 12:
        return rtu(answer(frame[:6])) if frame == rtu(frame[:6]) else b""
    body = answer(frame[6:])
    return frame[:4] + len(body).to_bytes(2) + body


@contextlib.contextmanager
def gateway(script, kind="tcp"):
    """`script(connection, frame)` returns the bytes to send. The server has `port`, and its `connections` so far."""

    class Handler(socketserver.BaseRequestHandler):
        def handle(self):
            server.connections.append(connection := Connection(self.request))
            with contextlib.suppress(OSError):
                while frame := self.request.recv(256):
                    connection.requests += 1
                    self.request.sendall(script(connection, frame) or b"")
            self.request.close()

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads, server.connections = True, []
        server.port = f"{kind}://127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
