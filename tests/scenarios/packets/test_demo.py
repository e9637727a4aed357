"""scripts/demo, past its building."""

import os
import sys

from kit.process import BUILD, ROOT, run


def demo(tmp_path, *capture):
    for name in ("fourmapd", "fourmap-rpki", "bench"):
        (tmp_path / name).symlink_to(BUILD / name)
    environment = os.environ | {"PYTHONPATH": str(ROOT / "scripts" / "lib")}
    return run(sys.executable, "-B", "-m", "demo", tmp_path, *capture, env=environment).stdout


def test_with_its_own_traffic(tmp_path):
    shown = demo(tmp_path)
    assert shown.count("39 sent, 39 arrived intact") == 4
    assert "with no MOA: not-found, carried 0 of 10" in shown
    assert "against a MOA: invalid, carried 0 of 10" in shown
    assert shown.count("million packets a second") == 4


def test_with_a_capture_that_has_icmp_errors(data, tmp_path):
    shown = demo(tmp_path, data / "captures" / "smtp.pcap")
    assert "has 125 packets" in shown
    assert shown.count("arrived intact") == 4
