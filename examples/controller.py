#!/usr/bin/env python3
"""The control pilot of one AC connector, joined to evse-agent's control socket.

It reports the pilot, signals 5 % once the modem is ready, runs E/F steps, falls back to basic charging within
the agent's limit, and outlives a restart of the agent or of the board. It switches no contactor and is no
safety function: those belong in the board. controller.c does the same in C.

serial: the board sends its state, A to F, on a line at each change and at least every second. It is sent
        "PWM n", the duty cycle in thousandths: 1000 is a steady +12 V and 0 a steady -12 V.
iio:    an ADC reads the pilot's positive peak, and a PWM channel of /sys/class/pwm drives it.
"""

import argparse
import enum
import json
import math
import os
import select
import socket
import termios
import time
import tty
from pathlib import Path
from typing import Any

# Often enough to see a car's B-C toggles, which last 200 ms or more.
TICK_S = 0.005
RETRY_S = 1.0
SERIAL_SILENCE_S = 3.0
T_STEP_EF_S = 4.0
# After this long without a working modem, the car charges without ISO 15118.
MODEM_PATIENCE_S = 15.0
LEAST_AMPERES = 6
STEADY_HIGH, FIVE_PERCENT, STEADY_LOW = 1000, 50, 0
PERIOD_NS = 1_000_000
# Halfway between the levels of IEC 61851-1: 12, 9, 6, 3 and 0 V.
LEAST_MILLIVOLTS = {"A": 10500, "B": 7500, "C": 4500, "D": 1500}


def say(text: str) -> None:
    print(text, flush=True)


class SerialBoard:
    def __init__(self, path: str) -> None:
        self.path = path
        self.fd: int | None = None
        self.pending = b""
        self.state: str | None = None
        self.heard_at = -math.inf
        self.duty: int | None = None

    def exchange(self, duty: int) -> str | None:
        """Sets the duty cycle and returns the pilot's state, or None while the board is lost."""
        try:
            self.talk(duty)
        except (OSError, termios.error):
            if self.fd is not None:
                os.close(self.fd)
            self.fd = None
            self.state = None
        if time.monotonic() - self.heard_at > SERIAL_SILENCE_S:
            self.state = None
        return self.state

    def talk(self, duty: int) -> None:
        if self.fd is None:
            self.fd = os.open(self.path, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)
            tty.setraw(self.fd)
            settings = termios.tcgetattr(self.fd)
            settings[tty.CFLAG] |= termios.CLOCAL | termios.CREAD
            settings[tty.ISPEED] = settings[tty.OSPEED] = termios.B115200
            termios.tcsetattr(self.fd, termios.TCSANOW, settings)
        if select.select([self.fd], [], [], 0)[0]:
            chunk = os.read(self.fd, 256)
            if not chunk:
                raise OSError("the line has hung up")
            *lines, rest = (self.pending + chunk).replace(b"\r", b"\n").split(b"\n")
            self.pending = rest[-16:]
            for line in lines:
                if len(line) == 1 and line in b"ABCDEF":
                    self.state = line.decode()
                    self.heard_at = time.monotonic()
                    # Each report is answered, so a board that has restarted learns its duty cycle again.
                    self.duty = None
        if self.duty != duty and self.state:
            os.write(self.fd, b"PWM %d\n" % duty)
            self.duty = duty


class IioBoard:
    def __init__(self, adc: Path, millivolts_per_count: float, offset_millivolts: float, pwm: Path) -> None:
        self.adc = adc
        self.scale = millivolts_per_count
        self.offset = offset_millivolts
        self.pwm = pwm
        self.last_sample: str | None = None
        self.state: str | None = None
        self.duty: int | None = None

    def exchange(self, duty: int) -> str | None:
        """Sets the duty cycle and returns the pilot's state, or None while the board is lost."""
        try:
            if self.duty != duty:
                (self.pwm / "period").write_text(f"{PERIOD_NS}\n")
                (self.pwm / "duty_cycle").write_text(f"{duty * PERIOD_NS // 1000}\n")
                (self.pwm / "enable").write_text("1\n")
                self.duty = duty
            millivolts = int(self.adc.read_text()) * self.scale + self.offset
            sample = next((state for state, least in LEAST_MILLIVOLTS.items() if millivolts >= least), "E")
        except (OSError, ValueError):
            sample = None
        # A single sample may be noise, or lie on the slope between two levels.
        if sample == self.last_sample:
            self.state = sample
        self.last_sample = sample
        return self.state


class Phase(enum.Enum):
    WAITING = enum.auto()
    DIGITAL = enum.auto()
    BASIC = enum.auto()


class Connector:
    """Decides the duty cycle from the pilot and from what the agent says."""

    def __init__(self, rating: int) -> None:
        self.rating = rating
        # Until the agent has told the limit, and unchanged while the agent is away.
        self.amperes = LEAST_AMPERES
        self.pilot = "A"
        self.phase = Phase.WAITING
        self.is_modem_ready = False
        self.is_linked = False
        self.modem_deadline = time.monotonic() + MODEM_PATIENCE_S
        self.step_ends = -math.inf

    def sense(self, state: str | None) -> None:
        now = time.monotonic()
        # Without the board nobody would see the car leave, so it counts as gone.
        self.pilot = "F" if state and now < self.step_ends else state or "A"
        if self.pilot == "A" or self.is_modem_ready or self.is_linked:
            self.modem_deadline = now + MODEM_PATIENCE_S
        if self.pilot == "A":
            self.phase = Phase.WAITING
            self.is_linked = False
        elif now > self.modem_deadline:
            self.phase = Phase.BASIC
        elif self.phase is Phase.WAITING and self.is_modem_ready:
            self.phase = Phase.DIGITAL

    def hear(self, message: dict[str, Any]) -> None:
        if message.get("ok") is False:
            say(f"refused: {message['message']}")
        for status in message.get("connectors", [])[:1]:
            self.is_modem_ready = status["key_loaded"] and not status["modem_fault"]
            self.is_linked = status["state"] == "linked"
            if status["limit"] is None:
                self.amperes = self.rating
        match message.get("event"):
            case "modem_ready" | "key_loaded":
                self.is_modem_ready = True
            case "modem_fault":
                self.is_modem_ready = False
            case "limit":
                self.amperes = min(message["amperes"], self.rating)
                # At 5 % the pilot tells no current: pass this to the ISO 15118 stack.
                say(f"the car may draw {self.amperes} A")
            case "ef_step_requested" if self.phase is Phase.DIGITAL:
                self.step_ends = time.monotonic() + T_STEP_EF_S
            case "fallback" if self.pilot != "A":
                self.phase = Phase.BASIC
            case "link_up":
                self.is_linked = True
                say(f"the link to {message['pev_mac']} is up; start ISO 15118 now")
            case "link_down":
                self.is_linked = False
                say("the link is down; stop ISO 15118")

    def duty(self) -> int:
        if time.monotonic() < self.step_ends:
            return STEADY_LOW
        if self.pilot == "A" or self.phase is Phase.WAITING:
            return STEADY_HIGH
        if self.phase is Phase.DIGITAL:
            return FIVE_PERCENT
        if self.amperes < LEAST_AMPERES:
            return STEADY_HIGH
        # IEC 61851-1, table A.7, rounded down.
        return self.amperes * 100 // 6 if self.amperes <= 52 else self.amperes * 4 + 640


class Agent:
    """The control socket, which is opened again whenever it is lost."""

    def __init__(self, path: str, connector: Connector) -> None:
        self.path = path
        self.connector = connector
        self.socket: socket.socket | None = None
        self.retry_at = -math.inf
        self.pending = b""
        self.told: str | None = None

    def exchange(self) -> None:
        try:
            if self.socket or time.monotonic() >= self.retry_at:
                self.talk(self.socket or self.connect())
        except OSError as error:
            if self.told:
                say(f"the agent is gone: {error}")
            if self.socket:
                self.socket.close()
            self.socket = None
            self.told = None
            self.retry_at = time.monotonic() + RETRY_S
            self.connector.is_modem_ready = False

    def connect(self) -> socket.socket:
        self.socket = socket.socket(socket.AF_UNIX)
        self.socket.setblocking(False)
        self.socket.connect(self.path)
        self.pending = b""
        # Watch first, so that nothing happens unseen between the status and the events.
        self.socket.sendall(b'{"command":"watch"}\n{"command":"status"}\n')
        return self.socket

    def talk(self, agent: socket.socket) -> None:
        if self.told != self.connector.pilot:
            # With `own`, the agent reports a fault if this program dies.
            request = {"command": "pilot", "state": self.connector.pilot, "own": True}
            agent.sendall(json.dumps(request).encode() + b"\n")
            self.told = self.connector.pilot
        if select.select([agent], [], [], 0)[0]:
            chunk = agent.recv(65536)
            if not chunk:
                raise OSError("it has closed the connection")
            *lines, self.pending = (self.pending + chunk).split(b"\n")
            for message in map(json.loads, lines):
                if message.get("event") == "events_dropped":
                    agent.sendall(b'{"command":"status"}\n')
                self.connector.hear(message)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("-s", "--socket", default="/run/evse-agent/control.sock")
    parser.add_argument("-a", "--amperes", type=int, default=16, help="the rating, from 6 to 80")
    kinds = parser.add_subparsers(dest="kind", required=True)
    kinds.add_parser("serial").add_argument("tty", help="such as /dev/ttyS1; it runs at 115200 baud")
    iio = kinds.add_parser("iio")
    iio.add_argument("adc", type=Path, help="such as /sys/bus/iio/devices/iio:device0/in_voltage0_raw")
    iio.add_argument("millivolts_per_count", type=float, help="of the pilot, before any divider")
    iio.add_argument("offset_millivolts", type=float, help="the pilot's voltage at a count of 0")
    iio.add_argument("pwm", type=Path, help="such as /sys/class/pwm/pwmchip0/pwm0, once it is exported")
    options = parser.parse_args()
    if not LEAST_AMPERES <= options.amperes <= 80:
        parser.error("the rating must be from 6 to 80 A")

    board = (
        SerialBoard(options.tty)
        if options.kind == "serial"
        else IioBoard(options.adc, options.millivolts_per_count, options.offset_millivolts, options.pwm)
    )
    connector = Connector(options.amperes)
    agent = Agent(options.socket, connector)
    shown = ""
    while True:
        state = board.exchange(connector.duty())
        connector.sense(state)
        agent.exchange()
        line = f"pilot {connector.pilot}, duty {connector.duty()}/1000" if state else "no word from the board"
        if line != shown:
            say(line)
            shown = line
        time.sleep(TICK_S)


if __name__ == "__main__":
    main()
