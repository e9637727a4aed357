"""BIRD's config for each node: IPv6 with BFD and ROA validation in the core, IPv4 at customers."""

from collections.abc import Sequence

from lab.plan import (
    AS_NUMBERS,
    CUSTOMERS,
    P_ROUTERS,
    PES,
    ROA_PORT,
    VALIDATOR,
    End,
    ends_of,
    router_id,
)

CUSTOMER = """
protocol static {{ ipv4; route {block} unreachable; }}
protocol kernel {{ ipv4 {{ export filter {{ krt_prefsrc = {host}; accept; }}; }}; }}
"""

# The first PE is the primary. A frozen PE is noticed by the hold timer.
CUSTOMER_SESSION = """
protocol bgp {end.peer} {{
  local {end.address} as {asn};
  neighbor {end.peer_address} as {peer_asn};
  hold time 3;
  connect delay time 1;
  error wait time 1, 2;
  ipv4 {{ import all; export where source = RTS_STATIC; }};
  default bgp_local_pref {preference};
}}
"""

CORE = """
protocol direct { ipv6 { import where net.len = 64; }; }
protocol kernel { ipv6 { export where source = RTS_BGP; }; }
protocol bfd { interface "*" { interval 200 ms; multiplier 10; }; }
"""

# fourmapd offers its mapping prefixes and its address in this kernel table while it is ready.
PE = """
ipv6 table offered;
protocol kernel fourmap { kernel table 464; learn; scan time 1; ipv6 { table offered; }; }
protocol pipe { table offered; peer table master6; import none; export all; }
"""

ROA_VALIDATION = f"""
roa6 table roas;
protocol rpki validator {{
  remote {VALIDATOR} port {ROA_PORT};
  retry keep 1;
  refresh keep 1;
  roa6 {{ table roas; }};
}}
"""

# With `strict bind`, BIRD leaves port 179 of a PE's other addresses to fourmapd.
CORE_SESSION = """
protocol bgp {end.peer} {{
  local {end.address} as {asn};
  neighbor {end.peer_address} as {peer_asn};
  direct;
  strict bind;
  bfd;
  connect delay time 1;
  error wait time 1, 2;
  {reflect}
  ipv6 {{ import {accepted}; import table; import keep filtered; export all; next hop self; }};
}}
"""


def core_session(end: End) -> str:
    asn, peer_asn = AS_NUMBERS[end.node], AS_NUMBERS[end.peer]
    is_p = end.node in P_ROUTERS
    valid = "where roa_check(roas, net, bgp_path.last) != ROA_INVALID"
    return CORE_SESSION.format(
        end=end,
        asn=asn,
        peer_asn=peer_asn,
        reflect="rr client;" if is_p and asn == peer_asn else "",
        accepted=valid if is_p and asn != peer_asn else "all",
    )


def config(node: str, hijacked: Sequence[str] = ()) -> str:
    """`hijacked` are IPv6 prefixes that the node announces as its own."""
    text = f"log stderr all;\nrouter id {router_id(node)};\nprotocol device {{ }}\n"
    if customer := CUSTOMERS.get(node):
        text += CUSTOMER.format(block=customer.block, host=customer.host)
        for index, end in enumerate(ends_of(node)):
            text += CUSTOMER_SESSION.format(
                end=end, asn=AS_NUMBERS[node], peer_asn=AS_NUMBERS[end.peer], preference=200 - index
            )
        return text
    text += CORE + (PE if node in PES else ROA_VALIDATION)
    if hijacked:
        routes = " ".join(f"route {prefix} unreachable;" for prefix in hijacked)
        text += f"protocol static hijack {{ ipv6; {routes} }}\n"
    sessions = [end for end in ends_of(node) if end.in_core and end.peer != "rpki"]
    return text + "".join(core_session(end) for end in sessions)
