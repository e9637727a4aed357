"""Signs MOAs, and shows what two PEs do with a capture. Fails if a packet is lost or changed."""

import shutil
import sys
from collections import Counter
from ipaddress import IPv4Address, IPv6Address
from pathlib import Path

from demo import packets
from demo.programs import Programs, table

PREFIXES = ("2001:db8:100::/40", "2001:db8:200::/40")
ROGUE = "2001:db8:6600::/40"


def reasons(dropped: Counter[str]) -> str:
    return ", ".join(f"{count} {name}" for name, count in dropped.most_common())


def unicast_ipv4(programs: Programs, capture: Path) -> list[bytes]:
    """Lets a PE that serves every address, and so only routes, read whatever form the file has."""
    everything = "".join(table(kind, PREFIXES[0], ["0.0.0.0/0"]) for kind in ("local", "exception"))
    read = programs.replay("reader", everything, capture)
    print(f"{capture} has {read.report['received']} packets.")
    if read.dropped:
        print(f"Left out, as no IPv4 router would forward them: {reasons(read.dropped)}.")
    return [packet for packet in read.packets if packet[0] >> 4 == 4]


def split_hosts(traffic: list[bytes]) -> dict[IPv4Address, int]:
    """Puts each host behind one of the PEs, and the two ends of a packet apart where it can."""
    side: dict[IPv4Address, int] = {}
    for source, destination in map(packets.ends, traffic):
        side.setdefault(destination, 1 - side.setdefault(source, 1 - side.get(destination, 1)))
    return side


def cross(
    programs: Programs,
    mode: str,
    traffic: list[bytes],
    configs: list[str],
    side: dict[IPv4Address, int],
) -> bool:
    print(f"\nBy {mode}")
    good = True
    for here, there in ((0, 1), (1, 0)):
        name, prefer = f"{mode}-{here + 1}-to-{there + 1}", f'prefer = "{mode}"\n'
        sent = [packet for packet in traffic if side[packets.ends(packet)[0]] == here]
        ingress = programs.replay(f"{name}-ingress", prefer + configs[here], sent)
        core = [packet for packet in ingress.packets if packet[0] >> 4 == 6]
        local = [packet for packet in ingress.packets if packet[0] >> 4 == 4]
        egress = programs.replay(f"{name}-egress", prefer + configs[there], core)

        before, after = (
            Counter(packets.essence(packet, mode == "translation") for packet in some)
            for some in (sent, egress.packets + local)
        )
        intact, dropped = (before & after).total(), ingress.dropped + egress.dropped
        print(f"  PE{here + 1} to PE{there + 1}: {len(sent)} sent, {intact} arrived intact", end="")
        print(f" ({len(local)} without leaving PE{here + 1})" if local else "", end="")
        print(f"; dropped: {reasons(dropped)}" if dropped else "")
        if core:
            print(f"    in the core: {IPv6Address(core[0][8:24])} > {IPv6Address(core[0][24:40])}")
        if intact + dropped.total() != len(sent):
            print(f"    FAILED: {len(sent) - intact - dropped.total()} were lost or changed")
            good = False
    return good


def refuse(programs: Programs) -> bool:
    print("\nOnly a rule that a MOA supports carries traffic")
    near, far, unsigned = "192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24"
    rpki = programs.sign("holder", {PREFIXES[0]: [near], PREFIXES[1]: [far]})
    base = rpki + "derive-rules = false\n" + table("local", PREFIXES[0], [near])
    good = True
    for name, what, block, prefix, expected in (
        ("valid", "with its MOA", far, PREFIXES[1], 10),
        ("not-found", "with no MOA", unsigned, PREFIXES[1], 0),
        ("invalid", "against a MOA", far, ROGUE, 0),
    ):
        probe = packets.packet("192.0.2.10", block.replace("0/24", "20"), packets.UDP, b"hello")
        result = programs.replay(name, base + table("rule", prefix, [block]), [probe] * 10)
        state = next((rule["state"] for rule in result.report["rejected_rules"]), "valid")
        carried = len(result.packets)
        print(f"  {block} to {prefix}, {what}: {state}, carried {carried} of 10", end="")
        print(f"; dropped: {reasons(result.dropped)}" if result.dropped else "")
        good = good and carried == expected and state == name
    return good


def main(build: Path, capture: Path | None) -> int:
    programs = Programs(build, build / "demo")
    if capture and capture.resolve().is_relative_to(programs.folder.resolve()):
        sys.exit(f"The demo empties {programs.folder}: copy {capture} elsewhere first.")
    shutil.rmtree(programs.folder, ignore_errors=True)
    programs.folder.mkdir()
    traffic = unicast_ipv4(programs, capture) if capture else packets.conversations()
    if not traffic:
        sys.exit(f"{capture} has no unicast IPv4 to send.")

    side = split_hosts(traffic)
    blocks = {m: [f"{h}/32" for h in side if side[h] == n] for n, m in enumerate(PREFIXES)}
    rpki = programs.sign("ca", blocks)
    for number, (prefix, some) in enumerate(blocks.items(), 1):
        print(f"Signed a MOA that binds {len(some)} hosts to {prefix}, the prefix of PE{number}.")
    configs = [rpki + (table("local", m, some) if some else "") for m, some in blocks.items()]

    results = [cross(programs, m, traffic, configs, side) for m in ("translation", "encapsulation")]
    results.append(refuse(programs))
    if programs.bench.exists():  # The packages, and so the container image, lack it.
        used, rates = programs.rates()
        print(f"\nOne worker on in-memory ports, small frames, random hosts in {used}")
        for direction, rate in rates.items():
            print(f"  {direction:<16}{rate / 1e6:6.1f} million packets a second")
    print(f"\nThe CAs, configs and captures of each leg are in {programs.folder}")
    return 0 if all(results) else 1


sys.exit(main(Path(sys.argv[1]), Path(sys.argv[2]) if len(sys.argv) > 2 else None))
