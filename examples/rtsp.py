#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""rtspsrc as the host: Opus and video from gst-rtsp-server, with lost audio sent again."""

import threading

import gi

from hosting import RECORDER, TONE, Loss, flags, listen, print_latency
from loopback import Gst

gi.require_version("GstRtsp", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, GstRtsp, GstRtspServer  # noqa: E402

OPUS = 97


def serve() -> str:
    """Starts a camera, and returns its URL."""
    camera = GstRtspServer.RTSPMediaFactory()
    camera.set_launch(f"""(
        videotestsrc is-live=true ! video/x-raw,width=64,height=48,framerate=10/1
          ! vp8enc deadline=1 ! rtpvp8pay name=pay0 pt=96
        {TONE} samplesperbuffer=960 ! opusenc ! rtpopuspay name=pay1 pt={OPUS} )""")
    camera.set_profiles(GstRtsp.RTSPProfile.AVPF)
    camera.set_retransmission_time(Gst.SECOND)
    server = GstRtspServer.RTSPServer(address="127.0.0.1", service="0")
    server.get_mount_points().add_factory("/test", camera)
    server.attach(None)
    threading.Thread(target=GLib.MainLoop().run, daemon=True).start()
    return f"rtsp://127.0.0.1:{server.get_bound_port()}/test"


def watch(_rtspsrc: Gst.Element, rtpbin: Gst.Element, loss: Loss) -> None:
    def on_pad(_rtpbin: Gst.Element, pad: Gst.Pad) -> None:
        if pad.name.startswith("recv_rtp_sink"):
            loss.inject(pad)

    rtpbin.connect("pad-added", on_pad)


def main() -> None:
    parser = flags(__doc__)
    parser.add_argument("--protocol", choices=("udp", "tcp"), default="udp")
    parser.add_argument(
        "--stock", action="store_true", help="leave the audio behind rtpjitterbuffer"
    )
    options = parser.parse_args()
    pipeline = Gst.parse_launch(f"""
        rtspsrc name=source location={serve()} protocols={options.protocol} latency=100
        source. ! application/x-rtp,media=video
          ! rtpvp8depay name=video ! vp8dec ! fakesink async=false
        source. ! application/x-rtp,media=audio
          ! neteqsrc name=neteq attach={not options.stock} do-retransmission={not options.stock}
          ! {RECORDER}""")

    loss = Loss(OPUS)
    pipeline.get_by_name("source").connect("new-manager", watch, loss)
    listen(pipeline, options, loss)
    print_latency(pipeline)
    pipeline.set_state(Gst.State.NULL)


if __name__ == "__main__":
    main()
