#!/usr/bin/env python3
"""A charge controller's side of the control socket: report a car, then follow its limit and its link.

Usage: controller.py [SOCKET]
"""

import json
import socket
import sys


def main(path: str) -> None:
    with socket.socket(socket.AF_UNIX) as agent:
        agent.connect(path)

        def send(**request: object) -> None:
            agent.sendall(json.dumps(request).encode() + b"\n")

        # Watch first, so that no event is missed.
        send(command="watch")
        # A real controller sends these whenever the pilot or the reading changes.
        send(command="pilot", state="B")
        send(command="meter", power_w=0, energy_wh=1234.5)

        for line in agent.makefile(encoding="utf-8"):
            message = json.loads(line)
            if message.get("ok") is False:
                sys.exit(f"refused: {message['message']}")
            match message.get("event"):
                case "limit":
                    print(
                        f"the car may draw {message['watts']} W, {message['amperes']} A a phase", flush=True
                    )
                case "failed" | "modem_fault":
                    print(f"{message['reason']}: {message['message']}", flush=True)
                case "link_up":
                    print(f"the link to {message['pev_mac']} is up; start ISO 15118 now")
                    return
    sys.exit("the agent closed the connection")


if __name__ == "__main__":
    main(sys.argv[1] if len(sys.argv) > 1 else "/run/evse-agent/control.sock")
