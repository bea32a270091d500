# SPDX-License-Identifier: MPL-2.0
"""What the examples share: starting GStreamer, UDP on loopback, and running a pipeline."""

import atexit
import sys
import time

import gi

gi.require_version("Gst", "1.0")
from gi.repository import Gst  # noqa: E402

__all__ = ["OPUS_CAPS", "UDP_IN", "UDP_OUT", "Gst", "connect", "launch", "run"]

Gst.init(None)
if not Gst.ElementFactory.find("neteqsrc"):
    sys.exit("neteqsrc was not found: run `make install`, or set GST_PLUGIN_PATH=target/release")

OPUS_CAPS = "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111"
UDP_IN = "udpsrc address=127.0.0.1 port=0 reuse=false"
UDP_OUT = "udpsink host=127.0.0.1 sync=false async=false"


def launch(description: str) -> Gst.Pipeline:
    """A pipeline that is stopped at exit, also after an error or Ctrl-C."""
    pipeline = Gst.parse_launch(description)
    atexit.register(pipeline.set_state, Gst.State.NULL)
    return pipeline


def connect(udpsink: Gst.Element, udpsrc: Gst.Element) -> None:
    """Lets `udpsrc` take a free port, and points `udpsink` at it."""
    udpsrc.set_state(Gst.State.READY)
    udpsink.props.port = udpsrc.props.port


def run(pipeline: Gst.Pipeline, seconds: float) -> bool:
    """Plays for `seconds`, or until EOS. Returns whether the pipeline is still playing."""
    pipeline.set_state(Gst.State.PLAYING)
    end = time.monotonic() + seconds
    while (left := end - time.monotonic()) > 0:
        message = pipeline.get_bus().timed_pop(int(left * Gst.SECOND))
        if message is None:
            break
        if message.type == Gst.MessageType.LATENCY:
            pipeline.recalculate_latency()
        elif message.type == Gst.MessageType.EOS:
            return False
        elif message.type == Gst.MessageType.ERROR:
            sys.exit(f"{message.src.name}: {message.parse_error().gerror.message}")
    return True
