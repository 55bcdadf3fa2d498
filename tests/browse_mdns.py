"""Prints a JSON line for each MASH announcement that python-zeroconf sees on the given address."""

import json
import sys

from zeroconf import IPVersion, ServiceBrowser, ServiceStateChange, Zeroconf

SERVICES = ["_mash-comm._tcp.local.", "_mash._tcp.local.", "_mashd._udp.local."]


def report(zeroconf: Zeroconf, service_type: str, name: str, state_change: ServiceStateChange) -> None:
    if state_change is ServiceStateChange.Removed:
        return
    info = zeroconf.get_service_info(service_type, name, timeout=20_000)
    if info is not None:
        line = {
            "service": service_type,
            "port": info.port,
            "addresses": info.parsed_addresses(IPVersion.V4Only),
            "txt": {key.decode(): (value or b"").decode() for key, value in info.properties.items()},
        }
        print(json.dumps(line), flush=True)


if __name__ == "__main__":
    ServiceBrowser(Zeroconf(interfaces=[sys.argv[1]]), SERVICES, handlers=[report])
    sys.stdin.read()
