# SPDX-License-Identifier: MPL-2.0
"""What the host examples share: their flags, packet loss, a recorder and the closing figures."""

import argparse

from loopback import Gst, run

TONE = "audiotestsrc is-live=true freq=500 volume=0.5"
RECORDER = """audio/x-raw,format=S16LE,rate=48000,channels=1 ! wavenc name=wav
    ! filesink name=file async=false"""
FIGURES = (
    "packets-received",
    "packets-lost",
    "nack-count",
    "recovered-by-retransmission",
    "concealed-samples",
    "comfort-noise-samples",
    "current-delay",
)


def flags(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seconds", type=float, default=6, help="how long to listen")
    parser.add_argument("--output", default="/dev/null", metavar="WAV", help="record the audio")
    parser.add_argument("--min-delay", type=int, default=0, metavar="MS")
    return parser


class Loss:
    """Drops every twentieth RTP packet of one payload type, but not its retransmission."""

    def __init__(self, payload_type: int) -> None:
        self.payload_type = payload_type
        self.dropped: set[int] = set()

    def inject(self, pad: Gst.Pad) -> None:
        pad.add_probe(Gst.PadProbeType.BUFFER, self.on_packet)

    def on_packet(self, _pad: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        header = info.get_buffer().extract_dup(0, 4)
        seqnum = int.from_bytes(header[2:], "big")
        is_ours = header[0] >> 6 == 2 and header[1] & 0x7F == self.payload_type
        if is_ours and seqnum % 20 == 0 and seqnum not in self.dropped:
            self.dropped.add(seqnum)
            return Gst.PadProbeReturn.DROP
        return Gst.PadProbeReturn.OK


def print_latency(pipeline: Gst.Pipeline) -> None:
    """How long the host holds the packets for the elements "neteq" and "video"."""
    for media, name in ("audio", "neteq"), ("video", "video"):
        query = Gst.Query.new_latency()
        pipeline.get_by_name(name).get_static_pad("sink").peer_query(query)
        print(f"{media}-latency={query.parse_latency().min_latency // Gst.MSECOND}")


def listen(pipeline: Gst.Pipeline, options: argparse.Namespace, loss: Loss) -> None:
    """Plays from the first packet on, prints the figures of the element "neteq", and finishes the
    recording. The pipeline is left playing."""
    neteq = pipeline.get_by_name("neteq")
    neteq.props.min_delay = options.min_delay
    pipeline.get_by_name("file").props.location = options.output
    for _ in range(600):
        if neteq.props.stats.get_value("packets-received") or not run(pipeline, 0.1):
            break
    else:
        pipeline.set_state(Gst.State.NULL)
        raise SystemExit("no audio came in a minute")
    run(pipeline, options.seconds)
    stats = neteq.props.stats
    print(f"dropped={len(loss.dropped)}", *(f"{it}={stats.get_value(it)}" for it in FIGURES))

    wav = pipeline.get_by_name("wav").get_static_pad("sink")
    wav.get_peer().add_probe(Gst.PadProbeType.BUFFER, lambda *_: Gst.PadProbeReturn.DROP)
    wav.send_event(Gst.Event.new_eos())
