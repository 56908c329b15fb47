"""Hosts that are network namespaces, joined by a bridge in a further one and to nothing else.

A namespace has no name and lasts only as long as its processes, which die with the test's own. So
nothing is left behind, even after kill -9, and two runs cannot meet.
"""

import json
import os
import subprocess
from contextlib import ExitStack

SUBNET = "10.77.0.0/24"
DIES_WITH_US = ["setpriv", "--pdeathsig", "KILL"]


class Namespace:
    def __init__(self, stack):
        self._stack = stack
        self.processes = []
        holder = ["unshare", "--net", "sh", "-c", "echo made; exec sleep infinity"]
        holder = self._own(holder, stdout=subprocess.PIPE)
        # Before this line, the holder's namespace is still that of the test.
        assert holder.stdout.readline() == "made\n"
        self.pid = holder.pid
        self.identity = os.readlink(f"/proc/{self.pid}/ns/net")
        assert self.identity != os.readlink("/proc/self/ns/net")

    def _own(self, command, **options):
        process = subprocess.Popen([*DIES_WITH_US, *map(str, command)], text=True, **options)
        self._stack.enter_context(process)
        self._stack.callback(process.kill)
        self.processes.append(process)
        return process

    def _inside(self, command):
        return ["nsenter", f"--net=/proc/{self.pid}/ns/net", *command]

    def start(self, *command, **options):
        return self._own(self._inside(command), **options)

    def output(self, *command):
        return subprocess.check_output(self._inside(command), text=True)

    def ip(self, words):
        return json.loads(self.output("ip", "-json", "-details", *words.split()) or "null")


class Network(ExitStack):
    def build(self, names):
        self.switch = Namespace(self)
        self.switch.ip("link add name bridge0 up type bridge")
        self.hosts, self.addresses = {}, {}
        for number, name in enumerate(names, start=1):
            host = self.hosts[name] = Namespace(self)
            self.addresses[name] = SUBNET.replace("0/24", str(number))
            self.switch.ip(f"link add name {name} type veth peer name eth0 netns {host.pid}")
            self.switch.ip(f"link set dev {name} master bridge0 up")
            host.ip(f"address add {self.addresses[name]}/24 dev eth0")
            host.ip("link set dev eth0 up")
            host.ip("link set dev lo up")

    def cut_off(self, name):
        """Its packets vanish at the switch. Neither side is told, as when a cable fails."""
        self.switch.ip(f"link set dev {name} nomaster")

    def assert_closed(self):
        """Every cable has both ends in these namespaces, and no route leads beyond the subnet."""

        def links(namespace):
            up = [link for link in namespace.ip("link show") if "UP" in link["flags"]]
            return {link["ifname"]: link for link in up if link["ifname"] != "lo"}

        ports = links(self.switch)
        assert set(ports) == {"bridge0", *self.hosts} and not self.switch.ip("-4 route show")
        for name, host in self.hosts.items():
            (cable,) = links(host).values()
            assert cable["linkinfo"]["info_kind"] == "veth"
            assert cable["link_index"] == ports[name]["ifindex"]
            assert ports[name]["link_index"] == cable["ifindex"]
            assert [route["dst"] for route in host.ip("-4 route show")] == [SUBNET]
            assert {route["dst"] for route in host.ip("-6 route show")} <= {"fe80::/64"}
