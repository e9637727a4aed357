"""Servers on loopback that hand out what a CA publishes: a web server, and the real rsync."""

import contextlib
import http.server
import os
import socketserver
import ssl
import subprocess
import threading
from pathlib import Path

from kit.process import run
from kit.rpki import Ca


def make_tls_certificate(directory):
    """A self-signed one for 127.0.0.1, with its key in the same file."""
    pem = Path(directory) / "tls.pem"
    if not pem.exists():
        key = ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-keyout", "-"]
        names = ["-subj", "/CN=test", "-addext", "subjectAltName=IP:127.0.0.1"]
        pem.write_text(run("openssl", "req", "-x509", *key, *names).stdout)
    return pem


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, handler):
        super().__init__(("127.0.0.1", 0), handler)
        self.address = f"127.0.0.1:{self.server_address[1]}"
        self.up = True

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=[0.02], daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def verify_request(self, *_):
        return self.up

    def handle_error(self, *_):
        """Clients hang up on purpose."""


class _WebHandler(http.server.SimpleHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def __init__(self, request, client, server):
        with server.tls.wrap_socket(request, server_side=True) as secured:
            super().__init__(secured, client, server, directory=server.directory)

    def do_GET(self):
        if not self.server.intercept(self):
            super().do_GET()

    def log_request(self, code="-", size="-"):
        self.server.requests.append((self.path.rsplit("/")[-1], int(code)))

    def log_message(self, *_):
        pass


class WebServer(_Server):
    """`intercept` sees each request first, and returns true if it has answered."""

    def __init__(self, directory, certificate):
        super().__init__(_WebHandler)
        self.directory = directory
        self.tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        self.tls.load_cert_chain(certificate)
        self.intercept = lambda request: False
        self.requests = []  # (file name, status)


class _RsyncHandler(socketserver.BaseRequestHandler):
    def handle(self):
        self.server.connections += 1
        subprocess.run(self.server.command(), stdin=self.request, stdout=self.request, timeout=120)


class RsyncServer(_Server):
    """Runs rsync as inetd would, with the module `repo` of a CA's `repository`."""

    def __init__(self, repository, config):
        super().__init__(_RsyncHandler)
        self.connections = 0
        self.config = config
        self.prefix = []  # Words before the daemon's command.
        user = "uid = 0\ngid = 0\n" if os.geteuid() == 0 else ""
        config.write_text(
            f"{user}use chroot = no\nreverse lookup = no\nlog file = {config}.log\n"
            f"[repo]\npath = {repository / self.address / 'repo'}\n"
        )

    def command(self):
        return [*self.prefix, "rsync", "--daemon", f"--config={self.config}"]


class ServedCa(Ca, contextlib.ExitStack):
    """A CA with servers of its own. Validate with `--https-ca-file` set to `tls_certificate`."""

    def __init__(self, directory, **options):
        contextlib.ExitStack.__init__(self)
        self.tls_certificate = make_tls_certificate(directory.parent)
        self.web = self.enter_context(WebServer(directory / "rrdp", self.tls_certificate))
        config = directory.with_suffix(".rsyncd")
        self.rsync = self.enter_context(RsyncServer(directory / "repository", config))
        uris = {
            "rsync_uri": f"rsync://{self.rsync.address}/repo/",
            "rrdp_uri": f"https://{self.web.address}/",
        }
        Ca.__init__(self, directory, **uris, **options)
