#!/usr/bin/env python3
"""An authentication server for `evse-agent provision --server`.

Usage: authentication_server.py ADDRESS PORT CERTIFICATE KEY CLIENT_ROOT STATIONS

STATIONS is a JSON file such as {"02:00:00:00:00:01": {"dak": "32 hex digits", "nmk": "..."}}.
"""

import json
import ssl
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

MAX_REQUEST_BYTES = 1024


class Handler(BaseHTTPRequestHandler):
    timeout = 10

    def do_POST(self) -> None:
        try:
            length = int(self.headers.get("Content-Length", "0"))
            mac = str(json.loads(self.rfile.read(max(0, min(length, MAX_REQUEST_BYTES))))["mac"])
        except (ValueError, KeyError, TypeError):
            self.send_error(400)
            return
        stations = json.loads(Path(sys.argv[6]).read_text(encoding="utf-8"))
        answers = {
            "/provision/v1/device-key": {"dak": stations.get(mac, {}).get("dak")},
            "/provision/v1/may-join": {"allowed": mac in stations},
            "/provision/v1/network-key": {"nmk": stations.get(mac, {}).get("nmk")},
        }
        if self.path not in answers:
            self.send_error(404)
            return
        body = json.dumps(answers[self.path]).encode()
        self.send_response(200)
        self.send_header("Content-Type", "application/json")
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)


def main() -> None:
    if len(sys.argv) != 7:
        sys.exit(__doc__)
    address, port, certificate, key, client_root = sys.argv[1:6]
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=client_root)
    tls.verify_mode = ssl.CERT_REQUIRED
    tls.load_cert_chain(certificate, key)
    with ThreadingHTTPServer((address, int(port)), Handler) as server:
        server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
        print(f"listening on port {server.server_port}", flush=True)
        server.serve_forever()


if __name__ == "__main__":
    main()
