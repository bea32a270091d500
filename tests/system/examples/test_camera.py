# SPDX-License-Identifier: MPL-2.0
"""The camera recipe of docs/codecs.md, against gst-rtsp-server."""

import contextlib
import re
import shlex
import signal
import socket
import statistics
import subprocess
import tempfile
import threading
import time
import unittest
from pathlib import Path

import gi

from system.examples.support import read_wav, tone_levels

gi.require_version("Gst", "1.0")
gi.require_version("GstRtspServer", "1.0")
from gi.repository import GLib, Gst, GstRtspServer  # noqa: E402

MANUAL = Path(__file__).resolve().parents[3] / "docs/codecs.md"
PITCH, LEVEL, SECONDS, FRAME_RATE = 500, 0.5, 6, 10
FRAME_BYTES = 64 * 48
RAW_VIDEO = "video/x-raw,format=GRAY8"
WAV = "audio/x-raw,format=S16LE,rate=48000,channels=1 ! wavenc"


def drop_some(_pad, info):
    packets = info.get_buffer_list() if info.type & Gst.PadProbeType.BUFFER_LIST else None
    packet = packets.get(0) if packets else info.get_buffer()
    is_lost = int.from_bytes(packet.extract_dup(2, 2), "big") % 20 == 0
    return Gst.PadProbeReturn.DROP if is_lost else Gst.PadProbeReturn.OK


def serve():
    """Starts a camera that loses every twentieth audio packet, and returns its port."""

    def configure(_factory, media):
        pad = media.get_element().get_by_name("pay1").get_static_pad("src")
        pad.add_probe(Gst.PadProbeType.BUFFER | Gst.PadProbeType.BUFFER_LIST, drop_some)

    Gst.init(None)
    camera = GstRtspServer.RTSPMediaFactory()
    camera.set_launch(f"""(
        videotestsrc is-live=true ! video/x-raw,width=64,height=48,framerate={FRAME_RATE}/1
          ! x264enc tune=zerolatency key-int-max=5 ! rtph264pay name=pay0 pt=96 config-interval=-1
        audiotestsrc is-live=true freq={PITCH} volume={LEVEL} ! audio/x-raw,rate=16000,channels=1
          ! avenc_aac ! rtpmp4gpay name=pay1 pt=97 )""")
    camera.connect("media-configure", configure)
    server = GstRtspServer.RTSPServer(address="127.0.0.1", service="0")
    server.get_mount_points().add_factory("/camera", camera)
    server.attach(None)
    threading.Thread(target=GLib.MainLoop().run, daemon=True).start()
    return server.get_bound_port()


def misnumbering(port):
    """The port of a relay to a camera, which gives AAC's fmtp line the wrong number."""
    listener = socket.create_server(("127.0.0.1", 0))

    def relay(source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(65536):
                sink.sendall(data.replace(b"a=fmtp:97 ", b"a=fmtp:98 "))

    def accept():
        with (
            listener,
            listener.accept()[0] as player,
            socket.create_connection(("127.0.0.1", port)) as camera,
        ):
            threading.Thread(target=relay, args=(camera, player), daemon=True).start()
            relay(player, camera)

    threading.Thread(target=accept, daemon=True).start()
    return listener.getsockname()[1]


def recipe(port):
    """The manual's command, with files for the screen and the speaker."""
    command = re.search(r"## A camera.*?```sh\n(.*?)```", MANUAL.read_text(), re.S)[1]
    for old, new in {
        "\\\n": " ",
        "8554": str(port),
        "autovideosink": f"{RAW_VIDEO} ! filesink location=seen.raw sync=true buffer-mode=2",
        "autoaudiosink": f"{WAV} ! filesink location=heard.wav sync=true",
    }.items():
        command = command.replace(old, new)
    return shlex.split(command)


class Camera(unittest.TestCase):
    def test_video_and_audio_are_played_and_recorded(self):
        self.assert_is_played_and_recorded(serve())

    def test_so_they_are_if_rtspsrc_drops_a_misnumbered_fmtp_line(self):
        self.assert_is_played_and_recorded(misnumbering(serve()))

    def assert_is_played_and_recorded(self, port):
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        seen, end = folder / "seen.raw", time.monotonic() + 60
        with subprocess.Popen(recipe(port), cwd=folder, stdout=subprocess.DEVNULL) as player:
            self.addCleanup(player.kill)
            while not seen.exists() or seen.stat().st_size < SECONDS * FRAME_RATE * FRAME_BYTES:
                if player.poll() is not None or time.monotonic() > end:
                    player.kill()
                    self.fail("the video does not play")
                time.sleep(0.1)
            player.send_signal(signal.SIGINT)
            try:
                self.assertEqual(player.wait(60), 0)
            finally:
                player.kill()

        unpack = f"""gst-launch-1.0 -q filesrc location=camera.mkv ! matroskademux name=file
            file. ! queue ! avdec_h264 ! videoconvert ! {RAW_VIDEO} ! filesink location=stored.raw
            file. ! queue ! avdec_aac ! audioconvert ! audioresample ! {WAV}
              ! filesink location=stored.wav"""
        subprocess.run(unpack.split(), cwd=folder, check=True, timeout=60)
        for video, audio in ("seen.raw", "heard.wav"), ("stored.raw", "stored.wav"):
            seconds = (folder / video).stat().st_size / FRAME_BYTES / FRAME_RATE
            levels = tone_levels(read_wav(folder / audio), PITCH)
            self.assertAlmostEqual(len(levels) / 100, seconds, delta=1.5)
            self.assertAlmostEqual(statistics.median(levels), LEVEL, delta=0.05)
            self.assertGreater(statistics.mean(it > LEVEL / 10 for it in levels[100:-50]), 0.85)
