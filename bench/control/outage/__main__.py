"""Runs the chosen rows, each scene in network namespaces of its own, and prints them as JSON."""

import argparse
import json
import tempfile
from pathlib import Path

from control import outage, start
from control.outage.anycast import on_twins
from control.outage.one_pe import on_af_xdp, on_memif
from control.outage.stage import Stage
from control.rig import Load

SCENES = {
    on_af_xdp: ("port", "vlan", "take-over-xdp", "crash"),
    on_memif: ("take-over-memif",),
    on_twins: ("frozen",),
}
ROWS = [row for rows in SCENES.values() for row in rows]


def main() -> None:
    parser = argparse.ArgumentParser(prog="outage", description=outage.__doc__)
    parser.add_argument("--rows", type=lambda text: text.split(","), default=ROWS)
    start.add_sizes(parser, runs=2)
    arguments = parser.parse_args()
    if not set(arguments.rows) <= set(ROWS):
        parser.error(f"--rows takes some of {','.join(ROWS)}")
    build, table, about = start.prepare(parser, arguments)
    with tempfile.TemporaryDirectory() as directory:
        stage = Stage(Path(directory), build, Load(table), arguments.rows, arguments.runs)
        for scene, rows in SCENES.items():
            if set(rows) & set(stage.rows):
                scene(stage)
    print(json.dumps(about | {"events": stage.events}))


if __name__ == "__main__":
    main()
