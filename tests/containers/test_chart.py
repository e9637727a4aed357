"""The Helm chart on an API server, and the pods that its controllers make under podman."""

import json
import re
from pathlib import Path

import pytest
import yaml
from cluster import Cluster
from containers import IMAGE, Container, follow, needs_by_port, podman
from kit.configmap import ConfigMap
from kit.process import ROOT, run, wait_for
from kit.topology import SITES
from kit.traffic import check_tcp, check_udp
from pods import Pod
from sites import memif, start_site

CHART = ROOT / "dist/helm/fourmap"
REPOSITORY = "10.0.0.1"
PUBLISH = f"""
cd /var/lib/fourmap
fourmap-rpki ca init ca --resources 0.0.0.0/0 --rsync-uri rsync://{REPOSITORY}:8730/repo/
fourmap-rpki moa sign --ca ca --mapping-prefix {SITES[0].mapping_prefix} --ipv4 {SITES[0].block}
fourmap-rpki moa sign --ca ca --mapping-prefix {SITES[1].mapping_prefix} --ipv4 {SITES[1].block}
cat >rsyncd.conf <<END
use chroot = no
reverse lookup = no
[repo]
path = $PWD/ca/repository/{REPOSITORY}:8730/repo
END
exec rsync --daemon --no-detach --port=8730 --config=rsyncd.conf --log-file=/dev/stderr
"""
VFIO = {"name": "core", "type": "vfio", "resourceName": "example.net/vf", "vlan": 7}


def render(values, release="lab", **options):
    values = {"validator": {"enabled": False}} | values
    return run("helm", "template", release, CHART, "-f", "-", input=json.dumps(values), **options)


def one_pe(**keys):
    return {"pes": {"a": {"config": "[pe]", **keys}}}


def test_the_chart_has_the_images_version():
    label = '--format={{index .Labels "org.opencontainers.image.version"}}'
    version = podman("image", "inspect", label, IMAGE).stdout.strip()
    assert yaml.safe_load((CHART / "Chart.yaml").read_text())["appVersion"] == version


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"validator": {"enabled": True}}, "validator.tals is empty"),
        ({"pes": {"a": {"tap": True}}}, "config"),
        (one_pe(netwroks=[]), "netwroks"),
        (one_pe(networks=[{"name": "core", "type": "sriov"}]), "resourceName"),
        (one_pe(networks=[VFIO]), "hugepages"),
        (one_pe(networks=[VFIO, VFIO | {"name": "edge", "vlan": 8}]), "its own resourceName"),
        (
            one_pe(networks=[{"name": "a", "type": "memif", "bridge": 1, "addresses": ["::1/64"]}]),
            "no addresses",
        ),
    ],
)
def test_bad_values_are_refused_with_the_cause(values, cause):
    done = render(values, check=False)
    assert done.returncode != 0
    assert cause in done.stderr


@pytest.mark.parametrize(
    ("port", "keys", "tap"),
    [
        ("AF_XDP", {"type": "af-xdp", "device": "eth1"}, False),
        ("memif with `neighbour`", {"type": "memif", "bridge": 1}, False),
        ("memif with a TAP interface", {"type": "memif", "bridge": 1}, True),
    ],
)
def test_a_pod_has_only_what_the_guides_table_says(port, keys, tap):
    objects = yaml.safe_load_all(render(one_pe(networks=[{"name": "a", **keys}], tap=tap)).stdout)
    (pod,) = (o["spec"]["template"]["spec"] for o in objects if o["kind"] == "Deployment")
    container = pod["containers"][0]
    devices = [m["mountPath"] for m in container["volumeMounts"] if "/dev/" in m["mountPath"]]
    given = container["securityContext"]["capabilities"]["add"] + devices
    assert sorted(given) == sorted([*needs_by_port()[port], "SETUID", "SETGID", "KILL"])


def wait_for_pods(cluster, release, count):
    def made():
        pods = cluster.get("pods", f"--selector=app.kubernetes.io/instance={release}")
        return len(pods) == count and pods

    return wait_for(made, f"the pods of {release}", timeout=120)


def check_upgrade(cluster, pes):
    follow(cluster.node, "Change a PE's config", env=cluster.environment)
    assert {pod.name for pod in pes} < wait_for_pods(cluster, "lab", 4).keys()
    for pod in pes:
        pod.update_configmaps()
        pod.container.wait_for_log("+ pe.clamp-mss = true")


def check_guides_vfio_pod(cluster):
    """Its devices are not here. tests/vm runs its config on real ones."""
    follow(cluster.node, "Give a PE virtual functions and cores", env=cluster.environment)
    (manifest,) = wait_for_pods(cluster, "fast", 1).values()
    assert manifest["status"]["qosClass"] == "Guaranteed"
    volume = ConfigMap(cluster.node.network.directory / "fast")
    volume.publish(cluster.get("configmaps")["fast-pe1"]["data"])
    options = "--rm", "--network=none", f"--volume={volume.folder}:/etc/fourmap:ro"
    options += ("--env=PCIDEVICE_INTEL_COM_CORE=0000:ff:02.1",)
    command = IMAGE, *manifest["spec"]["containers"][0]["args"], "--check"
    refused = podman("run", *options, *command, check=False).stderr
    assert re.search(
        r"pe.toml:\d+: port.device: .* PCIDEVICE_INTEL_COM_CUSTOMER is not set", refused
    )
    podman("run", *options, "--env=PCIDEVICE_INTEL_COM_CUSTOMER=0000:ff:04.3", *command)


def check_vfio_pod(cluster):
    limits = {"memory": "1Gi", "hugepages-2Mi": "256Mi"}
    values = one_pe(networks=[VFIO, VFIO | {"name": "edge"}], resources={"limits": limits})
    cluster.kubectl("create", "--filename=-", input=render(values, "nic").stdout)
    (pod,) = wait_for_pods(cluster, "nic", 1).values()
    assert pod["spec"]["containers"][0]["resources"]["limits"] == limits | {"example.net/vf": "2"}


def check_budget(cluster, pes):
    ready = {"status": {"phase": "Running", "conditions": [{"type": "Ready", "status": "True"}]}}
    for name in pes:
        cluster.kubectl("patch", "pod", name, "--subresource=status", "-p", json.dumps(ready))
    wait_for(lambda: cluster.get("pdb")["lab-pe"]["status"]["disruptionsAllowed"], "the budget")

    def evict(name):
        body = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": name}}
        path = f"--raw=/api/v1/namespaces/default/pods/{name}/eviction"
        return cluster.kubectl("create", path, "-f", "-", input=json.dumps(body), check=False)

    assert evict(pes[0]).returncode == 0
    assert "disruption budget" in evict(pes[1]).stderr


def check_monitoring(cluster, pe, validator):
    monitor = cluster.get("podmonitors")["lab"]["spec"]
    metrics = ""
    for pod in (pe, validator):
        labels = pod.manifest["metadata"]["labels"]
        assert monitor["selector"]["matchLabels"].items() <= labels.items()
        metrics += pod.get(monitor["podMetricsEndpoints"][0]["port"], "/metrics")[1]
    assert re.search("^fourmap_ready 1", metrics, flags=re.M)
    assert re.search("^fourmap_validator_anchor_valid.* 1", metrics, flags=re.M)
    alerts = yaml.safe_load((ROOT / "examples/monitoring/alerts.yml").read_text())
    assert cluster.get("prometheusrules")["lab"]["spec"] == alerts


def wire(network, pe1, pe2):
    """Returns the two hosts."""
    router, near = network.node("p", router=True), network.node("near")
    for number, pod in enumerate((pe1, pe2), 1):
        pod.attach("core", router, f"pe{number}")
        router.ip(
            f"address add 2001:db8:{number}::2/64 dev pe{number}",
            f"route add {SITES[number - 1].mapping_prefix} via 2001:db8:{number}::1",
        )
    pe1.attach("customer", near, "eth0")
    near.ip(f"address add {SITES[0].host}/24 dev eth0", "route add default via 192.0.2.1")

    (shared,) = (v for v in pe2.manifest["spec"]["volumes"] if v["name"] == "shared-dir")
    folder = network.directory / Path(shared["hostPath"]["path"]).name
    shared["hostPath"]["path"] = str(folder)
    folder.mkdir()
    socket = pe2.cni("customer")["host"]["memif"]["socketfile"]
    device = memif(0, "server", f"/sockets/{socket}")
    return near, start_site(network, SITES[1], device, folder, "--user=0")


def test_the_guides_release_carries_tcp(network):
    lan = network.node("lan")
    lan.ip("link add name lan up type bridge", f"address add {REPOSITORY}/24 dev lan")
    repository = Container.start(lan, command=["sh", "-ec", PUBLISH])
    repository.wait_for_log("listening on port")
    tal = repository.run("cat", "/var/lib/fourmap/ca/ta.tal").stdout
    (network.directory / "ta.tal").write_text(tal)

    cluster = Cluster(network)
    shown = follow(cluster.node, "Install the Helm chart", env=cluster.environment)
    assert "lab-pe2-customer" in shown
    manifests = wait_for_pods(cluster, "lab", 4)
    pods = pe1, pe2, validator = [Pod(cluster, manifests[name]) for name in sorted(manifests)[:3]]
    service = cluster.get("services")["lab-validator"]["spec"]
    assert service["selector"].items() <= validator.manifest["metadata"]["labels"].items()
    assert pe2.spec["resources"]["limits"] == {"intel.com/sriov_netdevice": "1"}

    for number, pod in enumerate(pods, 11):
        network.link(pod.node, "eth0", lan, f"pod{number}")
        pod.node.ip(f"address add 10.0.0.{number}/24 dev eth0")
        lan.ip(f"link set pod{number} master lan")
    near, far = wire(network, pe1, pe2)
    for pod in (pe1, pe2):
        pod.play({"lab-validator": "10.0.0.13"})
        wait_for(lambda pod=pod: pod.passes("startup"), f"{pod.name} to start", timeout=120)
        assert not pod.passes("readiness")
    validator.play({})
    for pod in pods:
        wait_for(lambda pod=pod: pod.passes("readiness"), f"{pod.name} to be ready", timeout=60)
        assert pod.passes("liveness")
    check_udp(near, far, SITES[1].host)
    check_tcp(near, far, SITES[1].host)

    for pod in pods:
        assert "as root" not in pod.container.log()
    assert SITES[1].block in pe1.container.run("fourmapctl", "show", "rules").stdout
    assert (
        json.loads(pe1.container.run("fourmapctl", "status", "--json").stdout)["name"] == pe1.name
    )
    check_upgrade(cluster, [pe1, pe2])
    check_tcp(near, far, SITES[1].host)

    check_monitoring(cluster, pe1, validator)
    check_budget(cluster, [pe1.name, pe2.name])
    check_vfio_pod(cluster)
    check_guides_vfio_pod(cluster)
