#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""Drive neteqsrc from Python: tune it while it plays, read its statistics, and answer its `nack`
signal over a transport of your own (here a UDP socket that loses every tenth packet)."""

import socket

from loopback import OPUS_CAPS, UDP_IN, Gst, launch, run


class LossySender:
    """Sends what an appsink gives it, and keeps each packet in case it is asked for again."""

    def __init__(self, appsink: Gst.Element, port: int) -> None:
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.address = ("127.0.0.1", port)
        self.sent: dict[int, bytes] = {}
        appsink.connect("new-sample", self.on_sample)

    def on_sample(self, appsink: Gst.Element) -> Gst.FlowReturn:
        buffer = appsink.emit("pull-sample").get_buffer()
        packet = buffer.extract_dup(0, buffer.get_size())
        seqnum = int.from_bytes(packet[2:4], "big")
        self.sent[seqnum] = packet
        if seqnum % 10 != 9:
            self.socket.sendto(packet, self.address)
        return Gst.FlowReturn.OK

    def on_nack(self, _neteq: Gst.Element, _ssrc: int, seqnum: int, _retry: int) -> None:
        if packet := self.sent.get(seqnum):
            self.socket.sendto(packet, self.address)


def main() -> None:
    pipeline = launch(f"""
        audiotestsrc is-live=true samplesperbuffer=960 ! opusenc ! rtpopuspay pt=111
          ! appsink name=out emit-signals=true sync=false async=false
        {UDP_IN} name=in caps="{OPUS_CAPS}" ! neteqsrc name=neteq ! fakesink async=false""")
    udpsrc, neteq = pipeline.get_by_name("in"), pipeline.get_by_name("neteq")
    udpsrc.set_state(Gst.State.READY)
    sender = LossySender(pipeline.get_by_name("out"), udpsrc.props.port)
    neteq.connect("nack", sender.on_nack)

    Gst.util_set_object_arg(neteq, "delay-policy", "stable")
    for changes in ({}, {"min-delay": 200}, {"do-retransmission": True}):
        for name, value in changes.items():
            neteq.set_property(name, value)
        run(pipeline, 3)
        stats = neteq.props.stats
        fields = ("target-delay", "packets-lost", "nack-count", "recovered-by-retransmission")
        print(*(f"{name}={stats.get_value(name)}" for name in fields), "after", changes or "start")


if __name__ == "__main__":
    main()
