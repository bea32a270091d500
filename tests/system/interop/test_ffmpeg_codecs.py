# SPDX-License-Identifier: MPL-2.0
"""ffmpeg's streams through neteqsrc, and through the stock chain in the same run."""

import re
import statistics
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

from loopback import UDP_IN, Gst, run
from system.examples.support import read_wav, tone_levels

PITCH, LEVEL, SECONDS = 500, 0.5, 5
TONE = f"aevalsrc={LEVEL}*sin(2*PI*{PITCH}*t):sample_rate=48000"
RECORDER = """audioconvert dithering=none ! audio/x-raw,format=S16LE,rate=48000,channels=1
    ! wavenc ! filesink async=false"""


def send(flags, port, seconds):
    """Returns the caps for the SDP that ffmpeg prints."""
    command = f"""ffmpeg -nostdin -loglevel error -re -f lavfi -i {TONE} -t {seconds} {flags}
        -f rtp -payload_type 97 rtp://127.0.0.1:{port}?localaddr=127.0.0.1"""
    sdp = subprocess.run(command.split(), capture_output=True, text=True, check=True).stdout
    name, rate = re.search(r"rtpmap:97 ([\w-]+)/(\d+)", sdp).groups()
    parameters = re.findall(r"([\w-]+)=([^;\s]+)", re.search("fmtp:97 (.*)", sdp)[1])
    caps = f"application/x-rtp,media=audio,payload=97,encoding-name={name},clock-rate={rate}"
    return caps + "".join(f',{key.lower()}=(string)"{value}"' for key, value in parameters)


class FfmpegCodecs(unittest.TestCase):
    def record(self, flags, depayloader=None):
        """Returns the tone's levels through neteqsrc, and through any stock chain for AAC."""
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        stock = f"""packets. ! rtpjitterbuffer ! {depayloader} ! avdec_aac
            ! {RECORDER} location={folder}/stock.wav"""
        pipeline = Gst.parse_launch(f"""
            {UDP_IN} name=in ! tee name=packets
            packets. ! neteqsrc name=neteq ! {RECORDER} location={folder}/ours.wav
            {stock if depayloader else ""}""")
        self.addCleanup(pipeline.set_state, Gst.State.NULL)
        udpsrc = pipeline.get_by_name("in")
        udpsrc.set_state(Gst.State.READY)
        port = udpsrc.props.port
        udpsrc.props.caps = Gst.Caps.from_string(send(flags, port, 0))
        pipeline.set_state(Gst.State.PLAYING)
        send(flags, port, SECONDS)
        time.sleep(0.5)
        stats = pipeline.get_by_name("neteq").props.stats
        pipeline.send_event(Gst.Event.new_eos())
        self.assertFalse(run(pipeline, 60))

        self.assertEqual([stats.get_value(f"packets-{it}") for it in ("lost", "invalid")], [0, 0])
        return [
            [level for level in tone_levels(read_wav(wav), PITCH) if level > LEVEL / 2]
            for wav in sorted(folder.iterdir())
        ]

    def check(self, flags, depayloader):
        ours, stock = self.record(flags, depayloader)
        self.assertGreater(len(stock), 80 * SECONDS)
        # Scheduling delays are jitter, which is caught up with afterwards.
        self.assertGreater(len(ours), 0.8 * len(stock))
        self.assertAlmostEqual(statistics.median(ours), statistics.median(stock), delta=0.01)

    def test_several_frames_in_a_packet(self):
        self.check("-c:a aac -rtpflags skip_rtcp", "rtpmp4gdepay")

    def test_a_frame_in_several_packets(self):
        self.check("-c:a aac -pkt_size 100 -rtpflags skip_rtcp", "rtpmp4gdepay")

    def test_latm(self):
        self.check("-c:a aac -rtpflags latm+skip_rtcp", "rtpmp4adepay")

    def test_vorbis_which_the_stock_chain_cannot_play(self):
        (ours,) = self.record("-c:a libvorbis -max_delay 100000 -rtpflags skip_rtcp")
        self.assertGreater(len(ours), 64 * SECONDS)
        self.assertAlmostEqual(statistics.median(ours), LEVEL, delta=0.03)
