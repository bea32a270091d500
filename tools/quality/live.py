# SPDX-License-Identifier: MPL-2.0
"""Plays Opus packets in real time over loopback into a receiver, and records what a sink hears."""

import socket
import time
from pathlib import Path

import gi
import numpy as np
import soundfile

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

RATE = 48_000
CAPS = "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111"
TAIL_S = 1.5
SINK_SLACK_S = 0.02  # a sink's processing deadline: a later buffer is not heard
SINK_ALIGNMENT_S = 0.04  # an audio sink plays smaller timestamp errors back to back


def record(receiver: str, arrivals: list[tuple[float, bytes]], wav: Path) -> int:
    """The file starts as the first packet arrives. Returns the number of late buffers."""
    Gst.init(None)
    pipeline = Gst.parse_launch(
        f'udpsrc name=in address=127.0.0.1 port=0 reuse=false caps="{CAPS}" ! {receiver} '
        f"! audioconvert dithering=none ! audio/x-raw,format=S16LE,channels=1,rate={RATE} "
        "! appsink name=out sync=false async=false emit-signals=true"
    )
    sink = pipeline.get_by_name("out")
    buffers: list[tuple[float, float, bytes]] = []

    def now() -> float:
        return float(pipeline.get_clock().get_time() - pipeline.get_base_time()) / 1e9

    def on_sample(_sink: Gst.Element) -> Gst.FlowReturn:
        sample = sink.emit("pull-sample")
        buffer = sample.get_buffer()
        due = sample.get_segment().to_running_time(Gst.Format.TIME, buffer.pts) / 1e9
        buffers.append((now(), due, buffer.extract_dup(0, buffer.get_size())))
        return Gst.FlowReturn.OK

    sink.connect("new-sample", on_sample)
    pipeline.set_state(Gst.State.PLAYING)
    pipeline.get_state(5 * Gst.SECOND)
    time.sleep(1)
    address = ("127.0.0.1", pipeline.get_by_name("in").props.port)
    start = now()
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as sender:
        for at, packet in arrivals:
            time.sleep(max(0, start + at - arrivals[0][0] - now()))
            sender.sendto(packet, address)
    time.sleep(TAIL_S)
    query = Gst.Query.new_latency()
    sink.get_static_pad("sink").peer_query(query)
    error = pipeline.get_bus().pop_filtered(Gst.MessageType.ERROR)
    pipeline.set_state(Gst.State.NULL)
    if error:
        raise RuntimeError(f"{receiver}: {error.parse_error()[0].message}")

    heard, late = as_heard(buffers, start, query.parse_latency()[1] / 1e9)
    soundfile.write(wav, heard, RATE)
    return late


def as_heard(
    buffers: list[tuple[float, float, bytes]], start: float, latency: float
) -> tuple[np.ndarray, int]:
    """Lays out buffers, each with the times at which it came and is due, as a sink would."""
    end = max((due for _, due, _ in buffers), default=start) + latency + 1
    heard, cursor, late = np.zeros(int((end - start) * RATE), np.int16), -RATE, 0
    for came, due, data in buffers:
        samples, position = np.frombuffer(data, "<i2"), round((due + latency - start) * RATE)
        if abs(position - cursor) < SINK_ALIGNMENT_S * RATE:
            position = cursor
        cursor = position + len(samples)
        if came > start + position / RATE + SINK_SLACK_S:
            late += 1
        elif position >= 0 and cursor <= len(heard):
            heard[position:cursor] = samples
    return heard, late
