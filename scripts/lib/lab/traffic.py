"""The two ends of the lab's TCP traffic.

serve ADDRESS            echoes what it is sent
send ADDRESS [SOURCE]    for each line of input, sends 200 kB on one connection, and says what
                         came back
"""

import contextlib
import os
import socket
import socketserver
import sys

PORT = 7
CHUNK = 20_000
CHUNKS = 10


class Echo(socketserver.BaseRequestHandler):
    def handle(self) -> None:
        with contextlib.suppress(OSError):
            while data := self.request.recv(CHUNK):
                self.request.sendall(data)


def echoed(connection: socket.socket) -> bool:
    payload = os.urandom(CHUNK)
    connection.sendall(payload)
    with connection.makefile("rb") as stream:
        return stream.read(CHUNK) == payload


def send(address: str, source: str = "") -> None:
    try:
        with socket.create_connection((address, PORT), 1.5, (source, 0)) as connection:
            connection.settimeout(60)
            for _ in sys.stdin:
                intact = all(echoed(connection) for _ in range(CHUNKS))
                print("intact" if intact else "damaged", flush=True)
    except OSError as error:
        print(error.strerror or error)


if __name__ == "__main__":
    if sys.argv[1] == "serve":
        socketserver.ThreadingTCPServer((sys.argv[2], PORT), Echo).serve_forever()
    else:
        send(*sys.argv[2:])
