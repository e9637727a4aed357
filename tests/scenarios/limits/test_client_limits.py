"""Too many clients, and those that ask too much or nothing, are turned away."""

import json
import resource
import socket

import pytest
from control.common import PE1, A, get
from kit import rtr
from kit.clock import Clock
from kit.links import send_until_closed
from kit.pe import table
from kit.process import capped, wait_for
from kit.repositories import make_tls_certificate
from kit.rpki import Ca
from kit.validator import Validator


def test_clients_of_the_socket_and_of_the_metrics(start, stack):
    pe = start(table("metrics", listen="127.0.0.1:0"))

    def connect(request=b""):
        link = stack.enter_context(socket.socket(socket.AF_UNIX))
        link.settimeout(30)
        link.connect(str(pe.socket))
        link.sendall(request)
        return stack.enter_context(link.makefile())

    assert "less than 16384 bytes" in connect(b" " * 16384).readline()
    traces = [connect(b'{"version": 1, "command": "trace"}\n').readline() for _ in range(9)]
    assert "8 traces and captures" in json.loads(traces.pop())["error"]
    assert all("watching" in line for line in traces)
    silent = [connect() for _ in range(65)]
    assert silent[0].readline() == ""
    assert "the oldest of 64 clients is dropped" in pe.daemon.log()

    host, port = pe.metrics_address().split(":")
    with socket.create_connection((host, int(port)), 30) as link:
        send_until_closed(link, b"GET /" + b"a" * 65536)
    assert "fourmap_ready 1" in get(pe.metrics_address(), "/metrics")


@pytest.fixture
def many_descriptors():
    before = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (2048, before[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, before)


def test_clients_of_a_validator(tmp_path, many_descriptors, stack):
    ca = Ca(tmp_path / "ca")
    ca.sign(PE1, A)
    validator = stack.enter_context(Validator(ca, tmp_path / "serve.log", prefix=capped(256)))

    def connect():
        return stack.enter_context(socket.create_connection(validator.address().split(":"), 30))

    def is_served(link):
        link.sendall(rtr.RESET_QUERY)
        return link.recv(4096).startswith(rtr.CACHE_RESPONSE[:2])

    clients = [connect() for _ in range(1000)]
    assert connect().recv(1) == b""
    validator.wait_for_log("is refused: there are 1000 already")
    assert is_served(clients[0]) and is_served(clients[-1])
    clients[1].shutdown(socket.SHUT_WR)
    assert clients[1].recv(1) == b""
    assert is_served(connect())


def test_clients_that_stall_a_validator(tmp_path, stack):
    ca = Ca(tmp_path / "ca")
    blocks = tmp_path / "blocks"
    blocks.write_text("".join(f"10.{n >> 9}.{n >> 1 & 255}.{n % 2}/32\n" for n in range(100_000)))
    ca.sign_list(blocks, PE1)
    clock = Clock(tmp_path, monotonic=True)
    # Only a timer that is due in real time makes the validator read its clock.
    options = {"env": clock.env, "refresh": "1s", "metrics": 0}
    validator = stack.enter_context(Validator(ca, tmp_path / "serve.log", capped(256), **options))
    host, port = validator.address().split(":")

    def connect():
        link = stack.enter_context(socket.socket())
        # With these, Linux holds much less than an answer.
        link.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, 536)
        link.settimeout(30)
        link.connect((host, int(port)))
        return link

    def is_answered(link):
        link.sendall(rtr.RESET_QUERY)
        with link.makefile("rb") as answer:
            while header := answer.read(8):
                answer.read(int.from_bytes(header[4:]) - 8)
                if header[1] == rtr.END_OF_DATA:
                    return True
        return False

    def has_clients(count):
        return f"_rtr_clients {count}\n" in get(validator.address("metrics"), "/metrics")

    silent, deaf, served = connect(), connect(), connect()
    deaf.sendall(rtr.RESET_QUERY)
    assert is_answered(served) and has_clients(3)
    clock.set("+61")
    assert silent.recv(1) == b""
    wait_for(lambda: has_clients(1), "the end of the client that does not read")
    assert is_answered(served)


def test_a_client_that_never_begins_tls(tmp_path):
    pem = make_tls_certificate(tmp_path)
    clock = Clock(tmp_path, monotonic=True)
    clock.set("+0 x10")
    options = {"env": clock.env, "tls_certificate": pem, "tls_key": pem, "tls_ca": pem}
    validator = Validator(Ca(tmp_path / "ca"), tmp_path / "serve.log", capped(256), **options)
    with validator, socket.create_connection(validator.address().split(":"), 30) as link:
        assert link.recv(1) == b""
        validator.wait_for_log("TLS: the handshake timed out")
