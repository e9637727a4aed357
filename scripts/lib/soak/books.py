"""The soak's checks. Each yields what is wrong."""

from collections import Counter
from collections.abc import Iterator
from statistics import median
from typing import Any

from soak.churn import EITHER
from soak.flows import CORE, CUSTOMER, REASSEMBLED
from soak.wire import Wire

# Tables may lie on transparent hugepages, so one step of two copies is this much.
ALLOWED_GROWTH_KB = 4096


def expected_fates(wire: Wire) -> Counter[str]:
    """From the far ends' counts alone."""
    fates: Counter[str] = Counter()
    for flow, sent in wire.sent.items():
        arrived = wire.arrived[flow, flow.outlet]
        if flow.fate == EITHER:
            fates.update({"encapsulated": arrived, "no-rule": sent - arrived})
        elif flow.fate == REASSEMBLED:
            fates.update({"decapsulated": arrived, REASSEMBLED: sent - arrived})
        else:
            fates[flow.fate] += sent
    return fates


def check_far_ends(wire: Wire) -> Iterator[str]:
    for flow, sent in wire.sent.items():
        arrived = wire.arrived[flow, flow.outlet]
        if flow.outlet and flow.fate != EITHER and arrived != sent * flow.frames:
            yield f"{flow.name}: {arrived} frames came out, not {sent * flow.frames:.0f}"
    for (origin, side), count in wire.arrived.items():
        if origin is None or side != origin.outlet:
            yield f"{origin.name if origin else 'no flow'}: {count} frames came out at {side}"


def check_counters(wire: Wire, status: Any) -> Iterator[str]:
    packets, expected = status["packets"], expected_fates(wire)
    counted = packets["forwarded"] | packets["dropped"]
    pairs = [(name, counted.get(name), expected[name]) for name in counted | expected]
    pairs.append(("received", packets["received"], wire.sent.total()))
    pairs.append(("sent", packets["sent"], wire.arrived.total()))
    ports = {port["name"]: port for port in status["ports"]}
    for side in (CUSTOMER, CORE):
        given = sum(count for flow, count in wire.sent.items() if flow.inlet == side)
        taken = sum(count for (_, at), count in wire.arrived.items() if at == side)
        pairs.append((f"{side} rx_packets", ports[side]["rx_packets"], given))
        pairs.append((f"{side} tx_packets", ports[side]["tx_packets"], taken))
    for name, theirs, ours in pairs:
        if theirs != ours:
            yield f"{name}: the PE counts {theirs}, and the far ends {ours}"


def memory_levels(samples: list[int]) -> tuple[float, float]:
    """In the second quarter of the run, the first being its warm-up, and in the last."""
    quarter = max(len(samples) // 4, 1)
    return median(samples[quarter : 2 * quarter] or samples), median(samples[-quarter:])


def check_memory(samples: list[int]) -> Iterator[str]:
    early, late = memory_levels(samples)
    if late > early + ALLOWED_GROWTH_KB:
        yield f"memory grew from {early:.0f} to {late:.0f} KiB"
