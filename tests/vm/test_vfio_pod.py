"""The chart's example for virtual functions, on what a kubelet would give its container.

The guest has no container runtime. So a service of systemd's has the pod's variables, cpuset,
limits and capabilities, with real VFIO devices and version 2 of cgroups.
"""

import yaml
from kit.pe import READY
from kit.process import ROOT
from qemu import Nic
from server import CONFIG

POD = yaml.safe_load((ROOT / "examples/kubernetes/vfio.yaml").read_text())["pes"]["pe1"]
CORE, CUSTOMER = Nic(1, queues=2), Nic(2, queues=2)
SLICE = "/sys/fs/cgroup/pod.slice"
DAEMON = f"fourmapd --config {CONFIG}"


def test_a_pod_with_virtual_functions_keeps_to_its_limits(boot):
    server = boot([CORE, CUSTOMER], CORE, CUSTOMER).start_far_pe()
    guest = server.guest
    server.install()
    server.prepare()
    guest.run(
        "rm /etc/systemd/network/50-*; networkctl reload; chown root /dev/vfio/*\n"
        "cp -r /mnt/ca/repository /mnt/ca/ta.tal /etc/fourmap/\n"
        "systemctl start pod.slice; echo +hugetlb > /sys/fs/cgroup/cgroup.subtree_control"
    )
    own_validator = 'tals = ["ta.tal"]\nrepository = "repository"'
    config = POD["config"].replace('caches = ["lab-validator:8324"]', own_validator)
    guest.write(CONFIG, config)
    limits = {
        key: str(value).removesuffix("i") for key, value in POD["resources"]["limits"].items()
    }

    def in_pod(command, *options, memory=limits["memory"], hugepages=limits["hugepages-2Mi"]):
        properties = (
            *("AllowedCPUs=0-1", f"CPUQuota={limits['cpu']}00%", f"MemoryMax={memory}"),
            "CapabilityBoundingSet=CAP_NET_ADMIN CAP_IPC_LOCK CAP_SETUID CAP_SETGID CAP_KILL",
            *("ProtectKernelTunables=yes", "InaccessiblePaths=/dev/hugepages"),
            *("ProtectSystem=strict", "RuntimeDirectory=fourmap"),
            f"Environment=PCIDEVICE_INTEL_COM_CORE={CORE.address}",
            f"Environment=PCIDEVICE_INTEL_COM_CUSTOMER={CUSTOMER.address}",
        )
        words = " ".join([*options, *(f"-p '{each}'" for each in properties)])
        return guest.run(
            f"echo {hugepages} > {SLICE}/hugetlb.2MB.max\n"
            f"systemd-run --quiet --collect --slice=pod {words} {command} 2>&1",
            check=False,
        ).stdout

    refusal = f"128 MB of hugepages are needed, and {SLICE}/hugetlb.2MB.max allows 16 MB"
    assert refusal in in_pod(DAEMON, "--pipe", hugepages="16M")
    assert refusal in in_pod("fourmapctl doctor", "--pipe", hugepages="16M")
    assert "memory.max allows 32 MB" in in_pod(DAEMON, "--pipe", memory="32M")

    in_pod(DAEMON, "--unit=pe")
    server.wait(lambda: READY in guest.run("journalctl -u pe").stdout, "readiness")
    guest.run(POD["sidecars"][0]["args"][-1].replace("exec sleep infinity", ""))
    server.check_forwarding()
    threads = guest.run(
        "cd /proc/$(pidof fourmapd)/task\n"
        "for each in *; do echo $(cat $each/comm) $(grep Cpus_allowed_list $each/status); done"
    ).stdout
    assert "fourmap-w0 Cpus_allowed_list: 1\n" in threads
    assert "fourmapd Cpus_allowed_list: 0\n" in threads
    assert "CPU limit" not in guest.run("journalctl -u pe").stdout

    # DPDK asks Linux for these pages, and must outlive the refusal.
    large = 'role = "customer"\ndevice = "net_null0,no-rx=1"\ndescriptors = 32768\nname = "large"'
    guest.write(
        CONFIG,
        f'{config}\n[[port]]\n{large}\nneighbour = "02:00:00:00:00:01"\nroutes = "10.0.0.0/8"',
    )
    assert "hugetlb.2MB.max allows 128 MB" in guest.run("fourmapctl reload", check=False).stderr
    server.check_forwarding()
