"""A trust anchor that answers children, a publication server, and delegated CAs, on loopback."""

import contextlib
import itertools
import json
import re
import socket
import urllib.request

from kit.clock import Clock
from kit.process import FOURMAP_RPKI, Process, wait_for
from kit.repositories import RsyncServer, ServedCa, WebServer
from kit.rpki import Ca, bindings, given, rpki

_serial = itertools.count()


def free_address():
    """A service's URI is given out before it listens, and must outlast its restart."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return f"127.0.0.1:{probe.getsockname()[1]}"


class Daemon(Process):
    """`ca run` or `repository serve`."""

    def __init__(self, directory, *arguments, **options):
        log = directory.with_suffix(f".{next(_serial)}.log")
        super().__init__(FOURMAP_RPKI, *arguments, "--metrics", 0, log=log, **options)
        self.wait_for_log("running")

    def metrics(self):
        url = re.search(r"metrics are on (\S+)", self.log())[1]
        with urllib.request.urlopen(url) as page:
            lines = [line for line in page.read().decode().splitlines() if line[0] != "#"]
        return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines)}


def status(ca):
    return json.loads(ca.do("ca", "status", "--json").stdout)


class Parent:
    """Any CA, as the parent of delegated ones."""

    def __init__(self, stack, ca, *options):
        self.stack, self.ca, self.address = stack, ca, free_address()
        self.options = "--ca", ca.directory, "--listen", self.address, *options
        self.start()

    def start(self, **options):
        words = "ca", "run", *self.options
        self.daemon = self.stack.enter_context(Daemon(self.ca.directory, *words, **options))

    def add(self, request, resources, *more, **options):
        words = given(resources=resources, service_uri=f"http://{self.address}/up-down")
        return self.ca.do("ca", "add-child", "-", *words, *more, input=request, **options)

    def grant(self, handle, resources):
        self.ca.do("ca", "set-child", handle, "--resources", resources)


class PublicationServer:
    def __init__(self, stack, directory, tls_certificate):
        self.stack, self.directory, self.address = stack, directory, free_address()
        self.web = stack.enter_context(WebServer(directory / "rrdp", tls_certificate))
        config = directory.with_suffix(".rsyncd")
        self.rsync = stack.enter_context(RsyncServer(directory / "repository", config))
        self.uri = f"rsync://{self.rsync.address}/repo/"
        self.tree = directory / "repository" / self.rsync.address / "repo"
        uris = given(rsync_uri=self.uri, rrdp_uri=f"https://{self.web.address}/")
        rpki("repository", "init", directory, *uris, "--service-uri", f"http://{self.address}/")
        self.start()

    def start(self, **options):
        words = "repository", "serve", "--repository", self.directory, "--listen", self.address
        self.daemon = self.stack.enter_context(Daemon(self.directory, *words, **options))

    def do(self, *arguments, **options):
        return rpki("repository", *arguments, "--repository", self.directory, **options)

    def add(self, request, *more, **options):
        return self.do("add-publisher", "-", *more, input=request, **options)


class DelegatedCa(Ca):
    """It has no parent yet. `options` are those of `ca child-request`."""

    def __init__(self, stack, directory, server, *options):
        self.stack, self.directory, self.env = stack, directory, None
        self.request = self.do("ca", "child-request", *options).stdout
        response = server.add(self.do("ca", "publisher-request").stdout).stdout
        self.do("ca", "add-repository", "-", input=response)

    def do(self, *arguments, **options):
        return super().do(*arguments, **{"env": self.env, **options})

    def run_ahead(self, seconds):
        """Sets its clock ahead for good, by less than its servers allow, and does what is due."""
        clock = Clock(self.directory.parent)
        clock.set(f"+{seconds}")
        self.env = clock.env
        self.once()

    def once(self, **options):
        return self.do("ca", "run", "--once", **options)

    def start(self, interval="1s"):
        words = "ca", "run", "--ca", self.directory, "--interval", interval
        self.daemon = self.stack.enter_context(Daemon(self.directory, *words))

    def roles(self):
        """The identifier of the key in each role, for a CA with one resource class."""
        return {key["role"]: key["id"] for key in status(self)["keys"]}

    def finish_rollover(self):
        wait_for(lambda: self.once() and list(self.roles()) == ["current"], "the rollover", 120)


class Hierarchy(contextlib.ExitStack):
    def __init__(self, directory):
        super().__init__()
        self.directory = directory

    def __enter__(self):
        try:
            self.anchor = self.enter_context(
                ServedCa(self.directory / "anchor", resources="0.0.0.0/0,::/0,AS64496-AS64511")
            )
            self.parent = Parent(self, self.anchor)
            self.server = PublicationServer(
                self, self.directory / "server", self.anchor.tls_certificate
            )
        except BaseException:
            self.close()
            raise
        return self

    def child(self, name, resources, *options, parent=None):
        """Returns it with its certificate."""
        child = DelegatedCa(self, self.directory / name, self.server, *options)
        response = (parent or self.parent).add(child.request, resources).stdout
        child.do("ca", "add-parent", "-", input=response)
        child.once()
        return child

    def sources(self):
        """Options of `validate` and `serve`, to fetch it all."""
        cache, trusted = self.directory / "cache", self.anchor.tls_certificate
        return {"tal": self.anchor.tal, "cache": cache, "https_ca_file": trusted}

    def validate(self, *more):
        return json.loads(rpki("validate", "--json", *given(**self.sources()), *more).stdout)

    def valid(self, *more):
        """The blocks with a MOA and the prefixes with a ROA. Nothing may be amiss."""
        report = self.validate(*more)
        assert report["rejected"] + report["warnings"] == []
        return {block for block, _ in bindings(report)} | {roa["prefix"] for roa in report["roas"]}
