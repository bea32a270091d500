# SPDX-License-Identifier: MPL-2.0
"""Takes a network from a capture, by way of neteq-replay, which knows the formats and sending."""

import json
import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

import networks


def read_timing(capture: Path, flags: list[str]) -> networks.Network:
    """The delays and losses of the capture's main stream, as its report charts them.

    `flags` go to neteq-replay, to choose the stream or name its payload types.
    """
    with tempfile.TemporaryDirectory() as scratch:
        report = Path(scratch) / "report.html"
        command = ["neteq-replay", str(capture), "--report", str(report), "--report-audio=false"]
        replay = subprocess.run(command + flags, capture_output=True, text=True, check=False)
        if replay.returncode:
            raise ValueError(replay.stderr.strip())
        found = re.search(r'<script id="timeline"[^>]*>(.*?)</script>', report.read_text(), re.S)
    chart = json.loads(found[1]) if found else {"slots": []}

    arrivals: list[tuple[float, float]] = []
    lost: list[float] = []
    for index, (delays, _target, _actual, losses, *_) in enumerate(chart["slots"]):
        at = index * chart["slotMs"]
        if delays:
            # A slot holds the least and the greatest delay of a backlog that came in it.
            count = int((delays[1] - delays[0]) / 10) + 1
            arrivals += [(at - delay, delay) for delay in np.linspace(delays[0], delays[1], count)]
            lost += [at - delays[1]] * (losses > 0)
    if len(arrivals) < 50:
        raise ValueError(f"{capture} has too few audio packets to take a network from")

    times, delays = np.array(sorted(arrivals)).T
    # A loss is charted when the next packet comes, so it lies in the gap before that packet.
    follows_loss = np.unique(np.searchsorted(times, np.array(lost) - 1e-6))
    follows_loss = follows_loss[(follows_loss > 0) & (follows_loss < len(times))]
    packet_ms = np.median(np.diff(times))
    starts = np.minimum(times[follows_loss - 1] + packet_ms, times[follows_loss] - 1)
    times, delays = np.insert(times, follows_loss, starts), np.insert(delays, follows_loss, np.nan)
    return networks.from_trace(times, delays, starts_anywhere=False)
