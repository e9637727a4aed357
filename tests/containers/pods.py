"""Does a kubelet's and Multus's part for a pod, with `podman kube play` and veths."""

import copy
import http.client
import json

import yaml
from containers import Container, allow_bpf, podman
from kit.configmap import ConfigMap
from kit.traffic import inside


class Pod:
    def __init__(self, cluster, manifest):
        self.cluster, self.manifest = cluster, copy.deepcopy(manifest)
        self.name = manifest["metadata"]["name"]
        self.spec = self.manifest["spec"]["containers"][0]
        # podman would publish these on the host.
        self.ports = {port["name"]: port["containerPort"] for port in self.spec.pop("ports")}
        self.node = cluster.node.network.node("pod")
        self.container = Container(f"{self.name}-{self.spec['name']}")
        self.maps = {}

    def cni(self, interface):
        """The CNI config to which the pod's annotation leads for that interface."""
        wanted = json.loads(self.manifest["metadata"]["annotations"]["k8s.v1.cni.cncf.io/networks"])
        (name,) = (each["name"] for each in wanted if each["interface"] == interface)
        attachments = self.cluster.get("network-attachment-definitions")
        return json.loads(attachments[name]["spec"]["config"])

    def attach(self, interface, peer, peer_interface):
        ipam = self.cni(interface)["ipam"]
        self.node.network.link(self.node, interface, peer, peer_interface)
        self.node.ip(
            *(f"address add {each['address']} dev {interface}" for each in ipam["addresses"]),
            *(f"route add {each['dst']} via {each['gw']}" for each in ipam["routes"]),
        )

    def play(self, services):
        """`services` has an address for each name, in place of the cluster's DNS and proxy."""
        folder, volumes = self.node.network.directory, self.manifest["spec"]["volumes"]
        hosts = folder / f"{self.name}.hosts"
        hosts.write_text("".join(f"{address} {name}\n" for name, address in services.items()))
        volumes.append({"name": "hosts", "hostPath": {"path": str(hosts), "type": "File"}})
        self.spec["volumeMounts"].append({"name": "hosts", "mountPath": "/etc/hosts"})
        # podman would write a ConfigMap once, as plain files.
        for each in volumes:
            if "configMap" in each:
                name = each.pop("configMap")["name"]
                self.maps[name] = ConfigMap(folder / f"{self.name}-{name}")
                each["hostPath"] = {"path": str(self.maps[name].folder), "type": "Directory"}
        self.update_configmaps()
        # podman shares an emptyDir among all pods that have one of that name.
        for each in volumes + self.spec["volumeMounts"]:
            each["name"] = f"{self.name}-{each['name']}"
        # It takes a seccomp profile only in this way, and refuses Multus's long annotation.
        profile = f"localhost/{allow_bpf(folder).name}"
        annotations = {"seccomp.security.alpha.kubernetes.io/pod": profile}
        self.manifest["metadata"]["annotations"] = annotations
        # It puts a pod in no namespace of ours, so it runs with the node as its host.
        self.manifest["spec"]["hostNetwork"] = True

        path = folder / f"{self.name}.yaml"
        path.write_text(yaml.safe_dump(self.manifest))
        with inside(self.node):
            podman("kube", "play", f"--seccomp-profile-root={folder}", path)

    def update_configmaps(self):
        stored = self.cluster.get("configmaps")
        for name, volume in self.maps.items():
            volume.publish(stored[name]["data"])

    def get(self, port_name, path):
        """The status and text of the answer, or None and no text."""
        connection = http.client.HTTPConnection("127.0.0.1", self.ports[port_name], timeout=30)
        try:
            with inside(self.node):
                connection.request("GET", path)
            answer = connection.getresponse()
            return answer.status, answer.read().decode()
        except OSError:
            return None, ""
        finally:
            connection.close()

    def passes(self, probe):
        request = self.spec[f"{probe}Probe"]["httpGet"]
        return self.get(request["port"], request["path"])[0] == 200
