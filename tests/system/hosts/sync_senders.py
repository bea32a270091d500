# SPDX-License-Identifier: MPL-2.0
"""Senders of audio and video that tell their timing in the less usual ways."""

import socket
import struct
import threading
import time

from loopback import Gst
from system.hosts.senders import AUDIO, AUDIO_CAPS, VIDEO, VIDEO_CAPS, Rtpbin, Rtspsrc

SLOWER_MS = 300


def without_sdes(compound):
    """Only the report at its start."""
    return compound[: 4 + 4 * int.from_bytes(compound[2:4], "big")]


class Nameless(Rtpbin):
    """Its RTCP has no CNAME, and its video is slower. `fields` go into the caps of both streams."""

    def __init__(self, fields):
        streams = ((1, AUDIO, AUDIO_CAPS, 0), (2, VIDEO, VIDEO_CAPS, SLOWER_MS))
        self.build(
            [
                (
                    f"{chain} ssrc={ssrc} timestamp-offset=5000",
                    f"{caps},{fields.format(ssrc)}",
                    path,
                )
                for ssrc, chain, caps, path in streams
            ]
        )

    def start(self, receiver):
        def trim(pad, info):
            compound = info.get_buffer().extract_dup(0, info.get_buffer().get_size())
            pad.get_peer().chain(Gst.Buffer.new_wrapped(without_sdes(compound)))
            return Gst.PadProbeReturn.DROP

        for name in "rtcp0", "rtcp1":
            receiver.get_by_name(name).get_static_pad("src").add_probe(
                Gst.PadProbeType.BUFFER, trim
            )
        super().start(receiver)


class OnOneClock(Rtpbin):
    """The receiver plays by the sender's wall clock. Both streams have a long path."""

    def __init__(self):
        self.build([(AUDIO, AUDIO_CAPS, SLOWER_MS), (VIDEO, VIDEO_CAPS, SLOWER_MS)])
        self.source = self.source.replace("name=host", "name=host ntp-sync=true latency=600")


class Bursting(Rtspsrc):
    """RTSP over TCP, through a relay that sends the first 800 ms at once and leaves out SDES."""

    def __init__(self):
        super().__init__(video=True)
        relay = socket.create_server(("127.0.0.1", 0))
        location = f"rtsp://127.0.0.1:{relay.getsockname()[1]}/test"
        self.source = f"rtspsrc name=host location={location} protocols=tcp latency=200"
        threading.Thread(target=self.serve, args=[relay], daemon=True).start()

    def serve(self, relay):
        client, _ = relay.accept()
        client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        server = socket.create_connection(("127.0.0.1", self.server.get_bound_port()))

        def forward_requests():
            while data := client.recv(4096):
                server.sendall(data)

        threading.Thread(target=forward_requests, daemon=True).start()
        stream, has_begun = server.makefile("rb"), False
        while first := stream.read(1):
            if first != b"$":
                client.sendall(first)
                continue
            time.sleep(0 if has_begun else 0.8)
            has_begun, channel = True, stream.read(1)
            packet = stream.read(int.from_bytes(stream.read(2), "big"))
            packet = without_sdes(packet) if channel[0] % 2 else packet
            client.sendall(first + channel + len(packet).to_bytes(2, "big") + packet)


class NewSsrc(Rtpbin):
    """After 2 s the audio goes on under a new SSRC, whose pad the application is slow to link."""

    def __init__(self):
        self.build([(f"{AUDIO} ssrc=1 name=pay", AUDIO_CAPS, 0), (VIDEO, VIDEO_CAPS, 0)])
        output = self.sender.get_by_name("pay").get_static_pad("src")
        output.add_probe(Gst.PadProbeType.BUFFER, self.rewrite)

    def rewrite(self, pad, info):
        buffer = info.get_buffer()
        if buffer.pts < 2 * Gst.SECOND:
            return Gst.PadProbeReturn.OK
        packet = buffer.extract_dup(0, buffer.get_size())
        timestamp = (int.from_bytes(packet[4:8], "big") + 987_654_321) % 2**32
        copy = Gst.Buffer.new_wrapped(packet[:4] + struct.pack("!II", timestamp, 2) + packet[12:])
        copy.pts = buffer.pts
        pad.get_peer().chain(copy)
        return Gst.PadProbeReturn.DROP

    def start(self, receiver):
        def dawdle(_host, pad):
            if pad.name.startswith("recv_rtp_src_0_2_"):
                time.sleep(0.3)

        receiver.get_by_name("host").connect("pad-added", dawdle)
        super().start(receiver)


SENDERS = {
    "cname_in_caps": lambda: Nameless("ssrc-{}-cname=(string)camera"),
    "rtp_info": lambda: Nameless("clock-base=(uint)5000,npt-start=(guint64)0"),
    "ntp_sync": OnOneClock,
    "tcp_burst": Bursting,
}
