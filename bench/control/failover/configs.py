"""The routers' configs. PE number N has 2001:db8:N::2, and the mapping prefix 2001:db8:N00::/40."""

from collections.abc import Sequence

from control import cache, peers
from control.messages import CUSTOMER_AS, OUR_AS, UPSTREAM_AS
from control.routers import ipv4_peer
from control.table import Block, block_text

MAIN, BACKUP, INGRESS = PES = 1, 2, 3
CUSTOMER_SPACE = "10.128.0.0/10"
# The backup PE's routes have the default, 100.
PREFERRED, DEPREFERRED = 200, 50

# The rings are long because three PEs, five BIRDs and the traffic may have to share two cores.
PE = f"""
[pe]
ipv4 = "192.0.2.{{number}}"
ipv6 = "2001:db8:{{number}}::2"
icmp-unreachable = false
[control]
socket = "fourmapd.sock"
drain-seconds = 2
[[port]]
role = "core"
interface = "core"
transit = "workers"
descriptors = 8192
[[port]]
role = "{{role}}"
interface = "{{role}}"
transit = "workers"
descriptors = 8192
[domain]
ipv4 = ["{CUSTOMER_SPACE}"]
[rpki]
caches = ["{cache.ADDRESS[0]}:{cache.ADDRESS[1]}"]
[[exception]]
ipv4 = "0.0.0.0/0"
mapping-prefix = "2001:db8:{INGRESS}00::/40"
or-longer = true
[bgp]
asn = {OUR_AS}
router-id = "192.0.2.{{number}}"
listen = ["2001:db8:{{number}}::2", "{{listen}}"]
mapping-prefix = "2001:db8:{{number}}00::/40"
connect-retry = 1
"""
PE_PEER = f"""
[[bgp.peer]]
address = "2001:db8:{{other}}::2"
local-address = "2001:db8:{{number}}::2"
asn = {OUR_AS}
"""
# With no hold time, only the link or BFD can end the session.
CUSTOMER_PEER = f"""
[[bgp.peer]]
name = "customer"
address = "10.0.{{number}}.2"
asn = {CUSTOMER_AS}
role = "customer"
hold-time = 0
import = ["{CUSTOMER_SPACE} le 24"]
"""
BFD = "bfd = { interval-ms = 50, multiplier = 3 }\n"
POLICY = """import-policy = "preference"
[[bgp.policy]]
name = "preference"
default = "accept"
terms = [{{ action = "accept", set = {{ local-pref = {preference} }} }}]
"""

BIRD = """
log stderr all;
router id 10.255.{kind}.{number};
protocol device {{ }}
"""
TIMERS = "connect delay time 1; connect retry time 1; error wait time 1, 1;"
CORE_ROUTES = """
protocol direct { ipv6; }
protocol kernel { ipv6 { export where source = RTS_BGP; }; }
"""
OFFERED_ROUTES = """
ipv6 table offered;
protocol kernel { kernel table 464; learn; scan time 1; ipv6 { table offered; }; }
protocol pipe { table offered; peer table master6; import none; export all; }
"""
# On a port of its own, since fourmapd has port 179 of the same address.
CORE_SESSION = f"""
protocol bgp {{{{
  local {{own}} port 1179 as {{asn}}; neighbor {{peer}} port 1179 as {{peer_asn}}; {TIMERS}
  ipv6 {{{{ import all; export all; }}}};
}}}}
"""
CUSTOMER_SESSION = f"""
protocol bgp pe{{number}} {{{{
  local as {CUSTOMER_AS}; neighbor 10.0.{{number}}.1 as {OUR_AS}; bfd; {TIMERS}
  ipv4 {{{{ import all; export where source = RTS_STATIC; }}}};
}}}}
"""
CORE_AS = 65000


def pe(number: int, role: str, listen: str) -> str:
    others = (PE_PEER.format(number=number, other=other) for other in PES if other != number)
    return PE.format(number=number, role=role, listen=listen) + "".join(others)


def ingress_pe() -> str:
    upstream = ipv4_peer(peers.UPSTREAM, UPSTREAM_AS, "external")
    return pe(INGRESS, "upstream", "127.0.0.1") + upstream


def access_pe(number: int) -> str:
    return pe(number, "customer", f"10.0.{number}.1") + CUSTOMER_PEER.format(number=number)


def main_pe(preference: int = PREFERRED, bfd: bool = False) -> str:
    return access_pe(MAIN) + (BFD if bfd else "") + POLICY.format(preference=preference)


def bird_beside(number: int) -> str:
    own, peer = f"2001:db8:{number}::2", f"2001:db8:{number}::1"
    session = CORE_SESSION.format(own=own, asn=CORE_AS + number, peer=peer, peer_asn=CORE_AS)
    return BIRD.format(kind=1, number=number) + CORE_ROUTES + OFFERED_ROUTES + session


def core_router() -> str:
    text = BIRD.format(kind=2, number=1) + CORE_ROUTES
    for number in PES:
        own, peer = f"2001:db8:{number}::1", f"2001:db8:{number}::2"
        text += CORE_SESSION.format(own=own, asn=CORE_AS, peer=peer, peer_asn=CORE_AS + number)
    return text


def customer(blocks: Sequence[Block]) -> str:
    routes = "".join(f"route {block_text(block)} unreachable;\n" for block in blocks)
    return (
        BIRD.format(kind=3, number=1)
        + 'protocol bfd { interface "*" { interval 50 ms; multiplier 3; }; }\n'
        + f"protocol static {{ ipv4; {routes} }}\n"
        + "".join(CUSTOMER_SESSION.format(number=number) for number in (MAIN, BACKUP))
    )
