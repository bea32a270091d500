# SPDX-License-Identifier: MPL-2.0
"""streams.py SEEDED_CALL: the time for 100 Opus streams from Python, against that from Rust."""

from __future__ import annotations

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from neteq_engine import JitterBuffer

STREAMS = 100
RUNS = 5


def read_packets(path: Path) -> list[tuple[float, bytes]]:
    lines = map(str.split, path.read_text().splitlines())
    return [(float(arrival), bytes.fromhex(packet)) for arrival, packet in lines]


def play(packets: list[tuple[float, bytes]], streams: int) -> tuple[bytes, float]:
    """As engine/tests/seeded_call.rs does. Returns one stream's samples, and the seconds taken."""
    buffers = [JitterBuffer(48000, payload_types={111: "opus/48000/2"}) for _ in range(streams)]
    waiting = packets[::-1]
    samples = bytearray()
    began = time.perf_counter()
    for tick in range(500):
        now = tick / 50
        while waiting and waiting[-1][0] <= now:
            arrival, packet = waiting.pop()
            for buffer in buffers:
                buffer.insert(packet, arrival)
        for buffer in buffers:
            frame = buffer.read(960, now)
        samples += frame
    return bytes(samples), time.perf_counter() - began


def main() -> None:
    rust, python = [], []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(RUNS):
            rust.append(float(subprocess.check_output([sys.argv[1], folder, str(STREAMS)])))
            python.append(play(read_packets(Path(folder, "packets")), STREAMS)[1])
    from_rust, from_python = statistics.median(rust), statistics.median(python)
    print(f"{STREAMS} streams of 10 s: Rust {from_rust:.2f} s, Python {from_python:.2f} s")
    print(f"{from_python / from_rust:.2f} times as long")


if __name__ == "__main__":
    main()
