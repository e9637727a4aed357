"""fourmapd's config for each PE."""

from collections.abc import Sequence

from lab.plan import (
    AS_NUMBERS,
    CORE_MTU,
    CUSTOMERS,
    MOA_PORT,
    PES,
    VALIDATOR,
    ends_of,
    router_id,
)

HEAD = """[pe]
ipv4 = "{pe.ipv4}"
ipv6 = "{pe.address}"
ipv6-mtu = {mtu}

[control]
socket = "fourmapd.sock"

[virtual-interface]
address = "{pe.address}"

[bgp]
asn = {asn}
router-id = "{router_id}"
listen = {listen}
connect-retry = 1
mapping-prefix = "{pe.mapping_prefix}"
forwarding = "{forwarding}"
"""

RPKI = f"""
[rpki]
caches = ["[{VALIDATOR}]:{MOA_PORT}"]

[domain]
mapping-prefixes = ["2001:db8::/32"]
"""

PORT = """
[[port]]
interface = "{end.peer}"
transit = "workers"
role = "{role}"
"""

CUSTOMER_PEER = """
[[bgp.peer]]
name = "{end.peer}"
address = "{end.peer_address}"
asn = {asn}
role = "customer"
import = ["{block} le 32"]
export = "all"
"""

PE_PEER = """
[[bgp.peer]]
name = "{name}"
address = "{peer.address}"
local-address = "{pe.address}"
asn = {asn}
role = "external"
import = "all"
export = "all"
"""

# With no RPKI of its own, the rogue believes its exceptions.
CLAIM = """
[[local]]
ipv4 = ["{block}"]
mapping-prefix = "{prefix}"

[[exception]]
ipv4 = ["{block}"]
mapping-prefix = "{prefix}"
"""


def config(node: str, forwarding: str, claims: Sequence[tuple[str, str]] = ()) -> str:
    """`claims` are pairs of block and mapping prefix that the PE announces without a MOA."""
    pe, ends = PES[node], ends_of(node)
    text = HEAD.format(
        pe=pe,
        mtu=CORE_MTU,
        asn=AS_NUMBERS[node],
        router_id=router_id(node),
        listen=[pe.address, *(end.address for end in ends if not end.in_core)],
        forwarding=forwarding,
    )
    for end in ends:
        if not end.in_core:
            block = CUSTOMERS[end.peer].block
            text += CUSTOMER_PEER.format(end=end, asn=AS_NUMBERS[end.peer], block=block)
    for name in pe.peers:
        text += PE_PEER.format(name=name, peer=PES[name], pe=pe, asn=AS_NUMBERS[name])
    text += "".join(
        PORT.format(end=end, role="core" if end.in_core else "customer") for end in ends
    )
    text += "".join(CLAIM.format(block=block, prefix=prefix) for block, prefix in claims)
    return text if node == "rogue" else text + RPKI
