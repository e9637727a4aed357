"""Stands between the two daemons of a take-over, to stop it at a chosen step."""

import contextlib
import json
import os
import select
import socket
import struct
import threading

# In their order. docs/upgrading.md says who sends each.
STEPS = (
    "hello",
    "offer",
    "send-state",
    "caught-up",
    "ready",
    "bfd",
    "release",
    "released",
    "forwarding",
    "done",
)


def read_frame(link):
    """Its bytes, its descriptors, and its step if it is a message. None at the end."""
    frame, descriptors, size = b"", [], 8
    while len(frame) < size:
        try:
            data, more, _, _ = socket.recv_fds(link, size - len(frame), 256)
        except ConnectionError:
            return None
        if not data:
            return None
        frame, descriptors = frame + data, descriptors + more
        if len(frame) >= 8:
            size = 8 + struct.unpack_from("!I", frame)[0]
    return frame, descriptors, json.loads(frame[8:])["step"] if frame[4] == 0 else None


class Relay(contextlib.AbstractContextManager):
    """Holds back the message `step`, and all that its sender says later, until `resume`."""

    def __init__(self, api_socket, step):
        self.path, self.hidden = f"{api_socket}.take-over", f"{api_socket}.hidden"
        os.rename(self.path, self.hidden)
        self.listener = socket.create_server(self.path, family=socket.AF_UNIX)
        self.listener.settimeout(60)
        self.step, self.reached, self.resumed = step, threading.Event(), threading.Event()
        self.thread = threading.Thread(target=self.run)
        self.thread.start()

    def __exit__(self, *_):
        self.resume()
        self.thread.join()

    def wait(self):
        assert self.reached.wait(120), f"the take-over did not reach {self.step}"

    def resume(self):
        self.resumed.set()

    def run(self):
        with self.listener, self.listener.accept()[0] as new, socket.socket(socket.AF_UNIX) as old:
            old.connect(self.hidden)
            os.rename(self.hidden, self.path)
            self.carry({new: old, old: new})

    def carry(self, others):
        open_ends, held, holder = set(others), [], None
        while open_ends or held:
            if self.resumed.is_set():
                while held:
                    pass_on(others[holder], held.pop(0))
                holder = None
            for end in select.select(open_ends, [], [], 0.005)[0]:
                frame = read_frame(end)
                if frame is None:
                    open_ends.remove(end)
                elif frame[2] == self.step and not self.reached.is_set():
                    holder = end
                    self.reached.set()
                held.append(frame) if end is holder else pass_on(others[end], frame)


def pass_on(link, frame):
    with contextlib.suppress(ConnectionError):
        if frame is None:
            link.shutdown(socket.SHUT_WR)
        elif frame[1]:
            socket.send_fds(link, [frame[0]], frame[1])
        else:
            link.sendall(frame[0])
    for descriptor in frame[1] if frame else ():
        os.close(descriptor)
