#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""Smooth raw audio that comes in uneven chunks, as from a WebSocket. A payloader makes it RTP.

Usage: without_rtp.py [OUTPUT.wav]"""

import array
import math
import random
import sys
import time
from collections.abc import Iterator

from loopback import Gst, launch, run

RATE = 16000
RAW = f"audio/x-raw,format=S16LE,layout=interleaved,rate={RATE},channels=1"
# The buffers get no timestamps: the payloader counts samples, and neteqsrc notes each arrival.
RECEIVER = f"""
    appsrc name=in is-live=true format=time caps={RAW} ! audioconvert ! rtpL16pay
    ! neteqsrc name=neteq ! audio/x-raw,format=S16LE,rate=48000 ! wavenc ! filesink name=out"""


def messages() -> Iterator[bytes]:
    """Stands in for the socket: 8 s of a tone, in chunks of 20 to 60 ms, up to 80 ms late."""
    chance, start, sent = random.Random(1), time.monotonic(), 0
    while sent < 8 * RATE:
        samples = range(sent, sent := sent + chance.randrange(RATE // 50, 3 * RATE // 50))
        time.sleep(max(0, start + sent / RATE + chance.uniform(0, 0.08) - time.monotonic()))
        tone = (round(8000 * math.sin(math.tau * 400 * n / RATE)) for n in samples)
        yield array.array("h", tone).tobytes()


def main() -> None:
    receiver = launch(RECEIVER)
    receiver.get_by_name("out").props.location = sys.argv[1] if sys.argv[1:] else "/dev/null"
    receiver.set_state(Gst.State.PLAYING)
    appsrc = receiver.get_by_name("in")
    for message in messages():
        appsrc.emit("push-buffer", Gst.Buffer.new_wrapped(message))
    appsrc.emit("end-of-stream")
    run(receiver, 10)
    print(receiver.get_by_name("neteq").props.stats.to_string())


if __name__ == "__main__":
    main()
