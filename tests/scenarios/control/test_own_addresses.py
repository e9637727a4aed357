"""`--check` refuses, with its line, an address of ours that no packet can carry."""

import pytest
from kit.pe import ADDRESSES
from kit.process import FOURMAPD, run

BGP = f'{ADDRESSES}[bgp]\nasn = 64500\nmapping-prefix = "2001:db8::/32"\n'
IDENTIFIED = f'{BGP}router-id = "192.0.2.1"\n'
PORT = f'{ADDRESSES}[[port]]\nrole = "core"\n'
NEVER_IPV4 = ["224.0.0.5", "255.255.255.255"]
LOCAL_IPV4 = ["0.0.0.0", "0.1.2.3", "127.0.0.1", "169.254.0.1", "240.0.0.1", *NEVER_IPV4]
LOCAL_IPV6 = ["::", "::1", "fe80::1", "ff02::1", "::ffff:192.0.2.1"]
NO_STATION = ["00:00:00:00:00:00", "01:00:5e:00:00:01", "ff:ff:ff:ff:ff:ff"]


def peer(address):
    return f'[[bgp.peer]]\nasn = 64500\naddress = "{address}"\n'


# The config up to a key, the key, the values that are refused and some that are not.
CASES = [
    ('[pe]\nipv6 = "2001:db8::1"\n', "ipv4", LOCAL_IPV4, ["10.0.0.1"]),
    ('[pe]\nipv4 = "192.0.2.1"\n', "ipv6", LOCAL_IPV6, ["fd00::1"]),
    (ADDRESSES, "rfc6791-address", LOCAL_IPV4, ["192.0.0.8"]),
    (f"{ADDRESSES}[virtual-interface]\n", "address", LOCAL_IPV6, ["fd00::1"]),
    (f'{PORT}interface = "eth1"\n', "neighbour", NO_STATION, ["02:00:00:00:00:00"]),
    (f'{PORT}device = "3b:00.0"\n[[port.next-hop]]\n', "neighbour", NO_STATION, []),
    (f'{PORT}device = "net_memif0"\n', "neighbour", NO_STATION[1:], NO_STATION[:1]),
    (f'{PORT}device = "net_memif0"\n', "mac", NO_STATION, []),
    (IDENTIFIED, "listen", [*NEVER_IPV4, "ff02::1", "fe80::1"], ["::", "::ffff:127.0.0.1"]),
    (f"{IDENTIFIED}[[bgp.peer]]\nasn = 64500\n", "address", NEVER_IPV4, ["169.254.0.1", "::1"]),
    (IDENTIFIED + peer("10.0.0.2"), "local-address", [*NEVER_IPV4, "127.0.0.1"], ["0.0.0.0"]),
    (IDENTIFIED + peer("2001:db8::2"), "local-address", LOCAL_IPV6[1:], ["::"]),
    (IDENTIFIED + peer("127.0.0.2"), "local-address", NEVER_IPV4, ["127.0.0.1"]),
    (IDENTIFIED + peer("10.0.0.2"), "next-hop", ["0.0.0.0", "127.0.0.1"], ["169.254.0.1"]),
    (IDENTIFIED + peer("::1"), "next-hop", NEVER_IPV4, ["127.0.0.1"]),
]


def check(directory, text):
    path = directory / "pe.toml"
    path.write_text(text)
    return run(FOURMAPD, "--config", path, "--check", check=False)


@pytest.mark.parametrize(("head", "key", "bad", "good"), CASES, ids=[case[1] for case in CASES])
def test_an_address_must_be_able_to_travel(tmp_path, head, key, bad, good):
    line = head.count("\n") + 1
    for value in bad:
        done = check(tmp_path, f'{head}{key} = "{value}"\n')
        assert done.returncode != 0 and f"pe.toml:{line}:" in done.stderr, (value, done.stderr)
    for value in good:
        done = check(tmp_path, f'{head}{key} = "{value}"\n')
        assert done.returncode == 0, done.stderr


def test_a_router_id_is_checked_only_where_it_can_be_the_next_hop(tmp_path):
    config = f'{BGP}router-id = "224.0.0.1"\n{peer("2001:db8::2")}'
    assert check(tmp_path, config).returncode == 0
    config += 'families = ["ipv4"]\n'
    assert "224.0.0.1 is a multicast address" in check(tmp_path, config).stderr
    assert check(tmp_path, f'{config}next-hop = "192.0.2.1"\n').returncode == 0
