"""A Kubernetes API server and its controllers, on the loopback of a node. There is no kubelet."""

import json
import os
import secrets

from kit.process import run, wait_for

CONTROLLERS = "deployment,replicaset,disruption,serviceaccount"
# Stand-ins for the definitions of Multus and the Prometheus Operator, with the fields that we use.
TEXT, ANY = {"type": "string"}, {"type": "object", "x-kubernetes-preserve-unknown-fields": True}
LIST = {"type": "array", "items": ANY}
DEFINITIONS = (
    ("k8s.cni.cncf.io", "NetworkAttachmentDefinition", "network-attachment-definitions"),
    ("monitoring.coreos.com", "PodMonitor", "podmonitors"),
    ("monitoring.coreos.com", "PrometheusRule", "prometheusrules"),
)
SPECS = {
    "NetworkAttachmentDefinition": {"config": TEXT},
    "PodMonitor": {"selector": ANY, "podMetricsEndpoints": LIST},
    "PrometheusRule": {"groups": LIST},
}


def definition(group, kind, plural):
    spec = {"type": "object", "properties": SPECS[kind], "required": list(SPECS[kind])}
    schema = {"openAPIV3Schema": {"type": "object", "properties": {"spec": spec}}}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.{group}"},
        "spec": {
            "group": group,
            "scope": "Namespaced",
            "names": {"kind": kind, "plural": plural},
            "versions": [{"name": "v1", "served": True, "storage": True, "schema": schema}],
        },
    }


class Cluster:
    def __init__(self, network):
        self.node = network.node("cluster")
        folder = network.directory / "cluster"
        folder.mkdir()
        config, key, tokens = folder / "config", folder / "key", folder / "tokens"
        self.environment = os.environ | {"KUBECONFIG": str(config), "HOME": str(folder)}
        token = secrets.token_hex()
        tokens.write_text(f"{token},admin,admin,system:masters\n")
        run("openssl", "genrsa", "-out", key, "2048")
        server = {"server": "https://127.0.0.1:6443", "certificate-authority": "apiserver.crt"}
        access = {
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": server}],
            "users": [{"name": "test", "user": {"token": token}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        }
        config.write_text(json.dumps(access))

        self.node.start("etcd", f"--data-dir={folder}/etcd")
        self.node.start(
            *("kube-apiserver", "--etcd-servers=http://127.0.0.1:2379", f"--cert-dir={folder}"),
            *("--bind-address=127.0.0.1", "--advertise-address=127.0.0.1"),
            *("--endpoint-reconciler-type=none", "--service-cluster-ip-range=10.96.0.0/24"),
            *(f"--token-auth-file={tokens}", "--authorization-mode=RBAC"),
            *(f"--service-account-key-file={key}", f"--service-account-signing-key-file={key}"),
            "--service-account-issuer=https://127.0.0.1:6443",
        )
        wait_for(
            lambda: self.kubectl("get", "--raw=/readyz", check=False).returncode == 0,
            "the API server",
            timeout=300,
        )
        self.node.start(
            *("kube-controller-manager", f"--kubeconfig={config}", f"--controllers={CONTROLLERS}"),
            *("--leader-elect=false", "--secure-port=0"),
        )
        items = [definition(*names) for names in DEFINITIONS]
        listed = json.dumps({"apiVersion": "v1", "kind": "List", "items": items})
        self.kubectl("create", "--filename=-", input=listed)
        self.kubectl("wait", "--for=condition=Established", "--all", "crd")

    def run(self, *command, **options):
        return self.node.run(*command, env=self.environment, **options)

    def kubectl(self, *arguments, **options):
        return self.run("kubectl", *arguments, **options)

    def get(self, kind, *selection):
        """The objects by their names."""
        items = json.loads(self.kubectl("get", kind, *selection, "--output=json").stdout)["items"]
        return {item["metadata"]["name"]: item for item in items}
