# SPDX-License-Identifier: MPL-2.0
"""A loopback sender of beeps, with or without video, for each kind of host."""

import contextlib
import socket
import struct
import tempfile
import threading
from pathlib import Path

import gi

from loopback import UDP_IN, UDP_OUT, Gst, connect, launch, run
from peer import Peer
from system.hosts.probes import write_beeps

gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, GstRtsp, GstRtspServer  # noqa: E402

FOLDER = tempfile.TemporaryDirectory()
BEEPS = Path(FOLDER.name) / "beeps.wav"
write_beeps(BEEPS, 60)

PAYLOADER = "mulawenc ! rtppcmupay min-ptime=20000000 max-ptime=20000000"
AUDIO = f"filesrc location={BEEPS} ! wavparse ! {PAYLOADER}"
VIDEO = """videotestsrc ! video/x-raw,format=I420,width=32,height=32,framerate=25/1
    ! jpegenc ! rtpjpegpay"""
AUDIO_CAPS = "application/x-rtp,media=audio,encoding-name=PCMU,clock-rate=8000,payload=0"
VIDEO_CAPS = "application/x-rtp,media=video,encoding-name=JPEG,clock-rate=90000,payload=26"
PACED_OUT = "udpsink host=127.0.0.1"


def free_port():
    """An even port whose successor is free too."""
    while True:
        with socket.socket(type=socket.SOCK_DGRAM) as rtp, socket.socket(type=rtp.type) as rtcp:
            rtp.bind(("127.0.0.1", 0))
            port = rtp.getsockname()[1]
            with contextlib.suppress(OSError):
                if port % 2 == 0:
                    rtcp.bind(("127.0.0.1", port + 1))
                    return port


def as_pcap(packets):
    """A capture of RTP packets that are 20 ms apart, on Ethernet."""
    capture = struct.pack("<IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)
    for number, packet in enumerate(packets):
        udp = struct.pack(">4H", 5004, 5004, 8 + len(packet), 0) + packet
        ip = struct.pack(">BBHIBBHII", 0x45, 0, 20 + len(udp), 0, 64, 17, 0, 1, 2) + udp
        frame = bytes(12) + b"\x08\x00" + ip
        seconds, micros = divmod(20_000 * number, 1_000_000)
        capture += struct.pack("<4I", 1_700_000_000 + seconds, micros, len(frame), len(frame))
        capture += frame
    return capture


class Host:
    """`source` is the receiver's first element, named "host". `start` makes packets flow."""

    uri = None

    def start(self, receiver):
        receiver.set_state(Gst.State.PLAYING)


class Rtspsrc(Host):
    def __init__(self, video=False, audio=AUDIO, retransmits=False):
        factory = GstRtspServer.RTSPMediaFactory()
        if retransmits:
            factory.set_profiles(GstRtsp.RTSPProfile.AVPF)
            factory.set_retransmission_time(Gst.SECOND)
        factory.set_launch(f"( {audio} name=pay0 {f'{VIDEO} name=pay1' if video else ''} )")
        self.server = GstRtspServer.RTSPServer(address="127.0.0.1", service="0")
        self.server.get_mount_points().add_factory("/test", factory)
        self.server.attach(None)
        threading.Thread(target=GLib.MainLoop().run, daemon=True).start()
        self.uri = f"rtsp://127.0.0.1:{self.server.get_bound_port()}/test"
        self.source = f"rtspsrc name=host location={self.uri}"


class PlainRtp(Host):
    def __init__(self, video=False, audio=AUDIO):
        self.port = free_port()
        self.sender = launch(f"{audio} ! {PACED_OUT} port={self.port}")
        self.sdp = Path(FOLDER.name) / "call.sdp"
        self.sdp.write_text(
            "v=0\no=- 0 0 IN IP4 127.0.0.1\ns=-\nc=IN IP4 127.0.0.1\nt=0 0\n"
            f"m=audio {self.port} RTP/AVP 0\na=rtpmap:0 PCMU/8000\n"
        )
        self.uri = f"sdp://{self.sdp}"

    def start(self, receiver):
        super().start(receiver)
        threading.Timer(0.5, self.sender.set_state, [Gst.State.PLAYING]).start()


class Sdpdemux(PlainRtp):
    source = property(lambda self: f"filesrc location={self.sdp} ! sdpdemux name=host")


class Sdpsrc(PlainRtp):
    source = property(lambda self: f"sdpsrc name=host location={self.uri}")


class Rtpsrc(PlainRtp):
    source = property(lambda self: f"rtpsrc name=host uri=rtp://127.0.0.1:{self.port}")


class Rtpbin(Host):
    """With sender reports. The video's path may be longer than the audio's."""

    def __init__(self, video=False, video_path_ms=0, audio=AUDIO, caps=AUDIO_CAPS):
        self.build([(audio, caps, 0), (VIDEO, VIDEO_CAPS, video_path_ms)][: 1 + video])

    def build(self, streams):
        """Each stream is a sender's chain, its caps, and the length of its path in ms."""
        sending, self.source, self.links = "rtpbin name=rtp", "rtpbin name=host", []
        for n, (stream, stream_caps, path) in enumerate(streams):
            sending += f"""
                {stream} ! rtp.send_rtp_sink_{n}
                rtp.send_rtp_src_{n} ! {PACED_OUT} name=rtp{n} ts-offset={path * Gst.MSECOND}
                rtp.send_rtcp_src_{n} ! {UDP_OUT} name=rtcp{n}"""
            self.source += f"""
                {UDP_IN} name=rtp{n} caps="{stream_caps}" ! host.recv_rtp_sink_{n}
                {UDP_IN} name=rtcp{n} ! host.recv_rtcp_sink_{n}
                host.send_rtcp_src_{n} ! fakesink async=false"""
            self.links += [f"rtp{n}", f"rtcp{n}"]
        self.sender = launch(sending)
        for n in range(len(streams)):
            session = self.sender.get_by_name("rtp").emit("get-session", n)
            session.props.rtcp_min_interval = Gst.SECOND // 2

    def start(self, receiver):
        for name in self.links:
            connect(self.sender.get_by_name(name), receiver.get_by_name(name))
        super().start(receiver)
        self.sender.set_state(Gst.State.PLAYING)


class Webrtcbin(Host):
    source = "webrtcbin name=host bundle-policy=max-bundle"

    def __init__(self, video=False, video_start_s=0, fec=False, audio=AUDIO):
        self.fec = fec
        sending = f"""webrtcbin name=webrtc bundle-policy=max-bundle
            {audio} ! queue ! {AUDIO_CAPS},ssrc=(uint)1 ! webrtc."""
        if video:
            sending += """
                videotestsrc is-live=true ! video/x-raw,width=32,height=32,framerate=25/1
                ! vp8enc deadline=1 ! rtpvp8pay ! queue name=video
                ! application/x-rtp,media=video,encoding-name=VP8,clock-rate=90000,payload=120,
                  ssrc=(uint)2 ! webrtc."""
        self.sender = launch(sending)
        if video_start_s:
            held = lambda _, info: info.get_buffer().pts < video_start_s * Gst.SECOND  # noqa: E731
            self.sender.get_by_name("video").get_static_pad("src").add_probe(
                Gst.PadProbeType.BUFFER,
                lambda *it: Gst.PadProbeReturn.DROP if held(*it) else Gst.PadProbeReturn.OK,
            )

    def start(self, receiver):
        caller = Peer(self.sender.get_by_name("webrtc"))
        callee = Peer(receiver.get_by_name("host"))
        if self.fec:
            use_fec = lambda it: Gst.util_set_object_arg(it, "fec-type", "ulp-red")  # noqa: E731
            callee.webrtcbin.connect("on-new-transceiver", lambda _, it: use_fec(it))
            for pad in caller.webrtcbin.sinkpads:
                use_fec(pad.props.transceiver)
        for peer in caller, callee:
            peer.webrtcbin.set_state(Gst.State.READY)
        callee.accept("offer", caller.describe("offer"))
        caller.accept("answer", callee.describe("answer"))
        super().start(receiver)
        # Its sender reports are right only if its latency messages are answered.
        threading.Thread(target=run, args=(self.sender, 60), daemon=True).start()


HOSTS = {it.__name__.lower(): it for it in (Rtspsrc, Sdpdemux, Sdpsrc, Rtpsrc, Rtpbin, Webrtcbin)}
