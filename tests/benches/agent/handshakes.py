"""Opens one TLS connection after another to the agent on loopback, for so many seconds."""

import socket
import ssl
import sys
import time


def shake_hands(context: ssl.SSLContext) -> bool:
    try:
        with socket.create_connection(("127.0.0.1", 8443), timeout=2) as tcp, context.wrap_socket(tcp):
            return True
    except OSError:
        return False


def main() -> None:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    # A device that awaits commissioning has only a self-signed certificate.
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    context.set_alpn_protocols(["mash-comm-bound/1"])
    while not shake_hands(context):
        time.sleep(0.05)
    print("connected", flush=True)
    end = time.monotonic() + float(sys.argv[1])
    outcomes = []
    while time.monotonic() < end:
        outcomes.append(shake_hands(context))
    print(f"{sum(outcomes)} TLS handshakes, {outcomes.count(False)} turned away")


if __name__ == "__main__":
    main()
