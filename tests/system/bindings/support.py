# SPDX-License-Identifier: MPL-2.0
"""What the tests of both bindings need."""

import os
import socket
import struct
import time
from pathlib import Path

from system.commands import TOP

TARGET = Path(os.environ.get("CARGO_TARGET_DIR", TOP / "target"))


def the_wheel():
    """What `make wheel PROFILE=dev` has built."""
    [wheel] = (TARGET / "bindings/wheels").glob("*.whl")
    return wheel


def send_tone(port, seconds):
    """Sends PCMU in real time: a square wave of 400 Hz, at 0.49 of full scale."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        start = time.monotonic()
        for number in range(50 * seconds):
            time.sleep(max(start + number / 50 - time.monotonic(), 0))
            header = struct.pack("!BBHII", 0x80, 0, number, 160 * number, 1)
            udp.sendto(header + (b"\x90" * 10 + b"\x10" * 10) * 8, ("127.0.0.1", port))
