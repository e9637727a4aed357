"""Metrics, alerts, the dashboard and the status page, with a real Prometheus and a real browser."""

import json
import re
import socket
import urllib.error
import urllib.parse

import pytest
from common import PE1, PE2, A, B, browse, free_port, get
from kit.pe import binding, table
from kit.process import ROOT, Process, run, wait_for
from kit.validator import Validator

EXAMPLES = ROOT / "examples/monitoring"
NAME = r"fourmap_[a-z0-9_]+"
METRICS = table("metrics", listen="127.0.0.1:0")
MARKUP = '<img src=x onerror="document.title=1">'


@pytest.fixture
def validator(ca, tmp_path, stack):
    return stack.enter_context(Validator(ca, tmp_path / "serve.log", metrics=0))


@pytest.fixture
def pe(validator, idle_pe, stack):
    """With an invalid rule, and markup for its name, a peer's and a circuit's."""
    bgp = table(
        "bgp",
        asn=65001,
        router_id="192.0.2.1",
        listen="127.0.0.1",
        mapping_prefix=PE1,
        port=free_port(),
    )
    bgp += table("[bgp.peer]", name=MARKUP, address="127.0.0.2", asn=65001, passive=True)
    rules = binding("local", PE1, A) + binding("rule", PE2, "192.0.2.128/25", B)
    rpki = table("rpki", caches=[validator.address()])
    collector = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
    collector.bind(("127.0.0.1", 0))
    edge = table("sflow", collectors=[f"127.0.0.1:{collector.getsockname()[1]}"])
    edge += table("[acl]", name="edge")
    edge += table("[port]", device="net_null1,no-rx=1", neighbour="02:00:00:00:00:02")
    edge += f"vlan = [{{id = 5, role = 'customer', name = '{MARKUP}', acl-in = 'edge'}}]\n"
    keys = f"meter-prefixes = true\nname = '{MARKUP}'\n"
    return idle_pe(keys + rpki + rules + bgp + edge + METRICS)


def test_the_metrics_are_well_formed_and_are_those_of_the_docs(pe, validator):
    names = set()
    for address in (pe.metrics_address(), validator.address("metrics")):
        text = get(address, "/metrics")
        run("promtool", "check", "metrics", input=text)
        names |= set(re.findall(rf"^# TYPE ({NAME})", text, re.MULTILINE))
    assert names == set(re.findall(NAME, (ROOT / "docs/monitoring.md").read_text()))
    for file in ("alerts.yml", "dashboard.json"):
        assert set(re.findall(NAME, (EXAMPLES / file).read_text())) <= names


def test_each_alert_passes_its_unit_test():
    run("promtool", "test", "rules", EXAMPLES / "alerts_test.yml")
    alerts = re.findall(r"alert: (\w+)", (EXAMPLES / "alerts.yml").read_text())
    tested = re.findall(r"- alertname: (\w+)", (EXAMPLES / "alerts_test.yml").read_text())
    assert sorted(alerts) == sorted(tested)


def test_prometheus_scrapes_both_and_runs_the_dashboard(pe, validator, tmp_path, stack):
    targets = [pe.metrics_address(), validator.address("metrics")]
    job = {"job_name": "fourmap", "scrape_interval": "1s", "static_configs": [{"targets": targets}]}
    (tmp_path / "prometheus.yml").write_text(json.dumps({"scrape_configs": [job]}))
    address = f"127.0.0.1:{free_port()}"
    command = ["prometheus", "--config.file=prometheus.yml", f"--web.listen-address={address}"]
    command.append("--storage.tsdb.path=data")  # Debian's default is the system's own database.
    server = stack.enter_context(Process(*command, log=tmp_path / "prometheus.log", cwd=tmp_path))
    server.wait_for_log("ready to receive")

    def query(expression):
        answer = json.loads(get(address, f"/api/v1/query?query={urllib.parse.quote(expression)}"))
        return [float(series["value"][1]) for series in answer["data"]["result"]]

    wait_for(lambda: query("count_over_time(up[1m]) > bool 1") == [1, 1], "two scrapes of each")
    assert query("up") == [1, 1]
    assert (
        query('fourmap_rules{state="invalid"}') == query("fourmap_validator_authorisations") == [1]
    )
    for panel in json.loads((EXAMPLES / "dashboard.json").read_text())["panels"]:
        for target in panel["targets"]:
            expression = target["expr"].replace("$instance", ".*").replace("$__rate_interval", "1m")
            assert query(expression.removesuffix(" > 0")), panel["title"]


def test_health_and_readiness(ca, tmp_path, stack, idle_pe):
    cache = f"127.0.0.1:{free_port()}"
    pe = idle_pe(table("rpki", caches=[cache]) + METRICS, wait=False)
    pe.daemon.wait_for_log("is down")
    address = pe.metrics_address()
    assert get(address, "/health") == "ok\n"
    for path, code in (("/ready", 503), ("/../etc/passwd", 404), ("/?" + "x" * 16400, 400)):
        with pytest.raises(urllib.error.HTTPError, match=str(code)):
            get(address, path)
    stack.enter_context(Validator(ca, tmp_path / "serve.log", listen=cache))
    pe.daemon.wait_for_log("fourmapd is ready")
    assert get(address, "/ready") == "ready\n"


def test_the_status_page_in_a_browser(pe, tmp_path):
    def cells(query):
        page, tables = browse(pe, tmp_path, ipv4=query)
        assert page.count("10 minutes ago") == 4
        assert '<h1 id="name">&lt;img' in page
        return tables

    shown = cells("192.0.2.200/32")
    assert shown["lookup"][::6] == ["192.0.2.128/25", A]
    assert shown["rejected"][::6] == ["192.0.2.128/25", B]
    assert shown["peers"][0].startswith("&lt;img")
    assert shown["circuits"][11].startswith("&lt;img")
    assert shown["expiries"][1::2] == ["a local block's", "1"]
    assert "&lt;img" in cells(MARKUP)["lookup"][0]
