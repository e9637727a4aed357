"""A running `fourmap-rpki serve`."""

import re

from kit.process import FOURMAP_RPKI, Process
from kit.rpki import given


class Validator(Process):
    """Serves the CA's local repository on free ports of loopback. Keywords are its options."""

    def __init__(self, ca, log, prefix=(), env=None, **options):
        options = {"tal": ca.tal, "repository": ca.repository, "listen": 0, **options}
        super().__init__(*prefix, FOURMAP_RPKI, "serve", *given(**options), log=log, env=env)

    def __enter__(self):
        try:
            self.wait_for_log("validated", timeout=120)
        except BaseException:
            self.kill()
            raise
        return self

    def address(self, what="MOAs"):
        """Of the listener for "MOAs", "ROAs" or "metrics"."""
        return re.search(rf"{what} (?:are )?on (?:http://)?([^\s/]+)", self.log())[1]
