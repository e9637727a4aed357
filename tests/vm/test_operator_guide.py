"""Every command of the operator's guide, as written, with the output that it shows."""

from kit import manual
from kit.pe import table
from kit.process import BIRD
from kit.traffic import check_tcp, udp_passes
from qemu import Nic
from server import HERE, PATIENCE, THERE

PAGE = "operator-guide.md"
CORE, CUSTOMER = Nic(1, queues=2), Nic(2, queues=2)
ACME_BLOCK, ACME_HOST = "203.0.113.0/24", "203.0.113.10"
ACME = f"""
router id {HERE.host};
protocol device {{ }}
protocol static {{ ipv4; route {ACME_BLOCK} unreachable; }}
protocol bgp {{
  local as 64496; neighbor 192.0.2.1 as 64500;
  connect delay time 1; error wait time 1, 5; graceful restart on;
  ipv4 {{ import none; export all; }};
}}
"""


def start_neighbours(server):
    """The far PE learns both of our blocks by BGP alone. BIRD is the customer's router."""
    far = THERE.table("local") + THERE.table("exception") + HERE.table("exception")
    far += table("[exception]", ipv4=ACME_BLOCK, mapping_prefix=HERE.mapping_prefix)
    far += table("bgp", asn=64500, router_id="198.51.100.2", connect_retry=2)
    server.start_far_pe(far + table("[bgp.peer]", address="2001:db8:1::1", asn=64500))
    folder = server.n1.network.directory
    (folder / "bird.conf").write_text(ACME)
    server.n1.ip(f"address add {ACME_HOST}/32 dev lo")
    server.n1.start(BIRD, "-f", "-c", folder / "bird.conf", "-s", folder / "bird.sock")


def test_the_operators_guide(boot):
    server = boot([CORE, CUSTOMER], CORE, CUSTOMER)
    start_neighbours(server)
    server.install()  # Its first step links to the pages that these two follow.
    server.prepare()

    def reaches_acme():
        return udp_passes(server.n2, server.n1, ACME_HOST, patience=2)

    *in_service, removal = manual.headings_with_code(PAGE)
    has_customer = False
    for heading in in_service:
        manual.follow(server.guest, PAGE, heading, PATIENCE)
        has_customer = has_customer or heading.endswith("Add a customer")
        if has_customer:
            server.wait(reaches_acme, f"a way to the customer after {heading!r}")
            check_tcp(server.n2, server.n1, ACME_HOST)
    assert has_customer
    manual.follow(server.guest, PAGE, removal, PATIENCE)
    server.wait(lambda: not reaches_acme(), "the customer to be cut off")
    server.check_forwarding()
