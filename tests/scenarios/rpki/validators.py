"""rpki-client and FORT."""

import json
import shutil

from kit.process import run


def rpki_client(ca, home, *options, wrapper=()):
    """Returns its report and its log. With -t it reads no TAL but ours."""
    shutil.copy(ca.tal, home)
    places = ["-t", home / "ta.tal", "-d", home / "cache", home]
    done = run(*wrapper, "/usr/sbin/rpki-client", "-jv", *options, *places)
    return json.loads((home / "json").read_text()), done.stderr


def origins(report):
    return {(roa["asn"], roa["prefix"], roa["maxLength"]) for roa in report["roas"]}


def fort(ca, directory, *options):
    """Returns its ROAs as `origins` does, and its log."""
    places = f"--tal={ca.tal}", f"--local-repository={directory}", f"--output.roa={directory}.json"
    logs = "--validation-log.enabled=true", "--validation-log.output=console"
    done = run("fort", "--mode=standalone", "--output.format=json", *places, *logs, *options)
    roas = json.loads(directory.with_suffix(".json").read_text())["roas"]
    return {
        (int(r["asn"][2:]), r["prefix"], r["maxLength"]) for r in roas
    }, done.stdout + done.stderr
