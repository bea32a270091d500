# SPDX-License-Identifier: MPL-2.0
"""The softphone and the recorders of docs/recipes.md."""

import array
import math
import socket
import statistics
import struct
import subprocess
import tempfile
import time
import unittest
import wave
from pathlib import Path

from system.examples import sound_servers, test_camera
from system.examples.manual import recipe
from system.examples.support import read_wav, tone_levels
from system.hosts import pulse
from system.hosts.senders import free_port

SPEECH = "We speak for a while, so that the canceller can learn how the room returns our voice. "
OPUS_CAPS = "application/x-rtp,media=audio,encoding-name=OPUS,clock-rate=48000,payload=111"


def decibels(samples):
    return 10 * math.log10(statistics.fmean(sample * sample for sample in samples) + 1e-3)


class Recipes(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def returned_level(self, environment, canceller):
        """The level in dB at which the far end hears itself, after the first seconds."""
        there, back = free_port(), free_port()
        subprocess.run(["espeak-ng", "-w", self.folder / "said.wav", SPEECH * 2], check=True)
        far_end = f"""gst-launch-1.0 -q udpsrc port={back} caps={OPUS_CAPS} ! rtpopusdepay ! opusdec
            ! audio/x-raw,format=S16LE,rate=16000,channels=1 ! filesink location=echo.raw"""
        talker = f"""gst-launch-1.0 -q filesrc location=said.wav ! wavparse ! audioresample
            ! opusenc ! rtpopuspay pt=111 ! udpsink host=127.0.0.1 port={there}"""
        changes = {"5004": there, "5006": back, "webrtcdsp": canceller}
        with (
            pulse.running(far_end.split(), cwd=self.folder),
            recipe("recipes.md", "A softphone", changes, self.folder, environment),
        ):
            subprocess.run(talker.split(), cwd=self.folder, check=True, timeout=60)
        echo = array.array("h", (self.folder / "echo.raw").read_bytes())
        self.assertGreater(len(echo), 6 * 16000)
        seconds = range(2 * 16000, len(echo) - 16000, 16000)
        return statistics.median(decibels(echo[start : start + 16000]) for start in seconds)

    def assert_cancels_echo(self, server):
        with server() as environment:
            with_echo = self.returned_level(environment, "webrtcdsp echo-cancel=false")
            cancelled = self.returned_level(environment, "webrtcdsp")
        self.assertGreater(with_echo, 55)
        self.assertLess(cancelled, with_echo - 20)

    def test_the_softphone_cancels_echo_on_pipewire(self):
        self.assert_cancels_echo(sound_servers.pipewire)

    def test_the_softphone_cancels_echo_on_pulseaudio(self):
        self.assert_cancels_echo(sound_servers.pulseaudio)

    def test_both_legs_are_in_step_though_one_answers_late(self):
        ports = [free_port(), free_port()]
        first_packets = [0, 110]
        changes = {"5004": ports[0], "5006": ports[1]}
        with (
            recipe("recipes.md", "Both legs of a call in one file", changes, self.folder),
            socket.socket(type=socket.SOCK_DGRAM) as sender,
        ):
            start = time.monotonic()
            for number in range(330):
                time.sleep(max(0, start + number / 50 - time.monotonic()))
                payload = b"\x90\x10" * 80 if number % 50 == 0 else b"\xff" * 160
                for ssrc, (port, first) in enumerate(zip(ports, first_packets, strict=True)):
                    if number >= first:
                        header = struct.pack("!BBHII", 0x80, 0, number, 160 * number, ssrc)
                        sender.sendto(header + payload, ("127.0.0.1", port))

        with wave.open(str(self.folder / "both.wav")) as wav:
            samples = array.array("h", wav.readframes(wav.getnframes()))

        def beeps(channel):
            loud = [at / 8000 for at, sample in enumerate(channel) if abs(sample) > 8000]
            return [at for at, before in zip(loud, [-1, *loud], strict=False) if at - before > 0.5]

        left, right = beeps(samples[0::2]), beeps(samples[1::2])
        self.assertEqual((len(left), len(right)), (7, 4))
        for on_left, on_right in zip(left[3:], right, strict=True):
            self.assertAlmostEqual(on_left, on_right, delta=0.02)

    def test_a_camera_is_recorded_in_files_that_leave_out_nothing(self):
        changes = {"8554": test_camera.serve(), "60000000000": 2_000_000_000}
        with recipe("recipes.md", "A camera, a file each minute", changes, self.folder) as player:
            deadline = time.monotonic() + 60
            while not (self.folder / "camera003.mp4").exists():
                self.assertTrue(player.poll() is None and time.monotonic() < deadline)
                time.sleep(0.1)

        for number in (1, 2):
            unpack = f"""gst-launch-1.0 -q filesrc location=camera00{number}.mp4 ! qtdemux name=file
                file. ! queue ! avdec_h264 ! videoconvert ! {test_camera.RAW_VIDEO}
                  ! filesink location=stored.raw
                file. ! queue ! avdec_aac ! audioconvert ! audioresample ! {test_camera.WAV}
                  ! filesink location=stored.wav"""
            subprocess.run(unpack.split(), cwd=self.folder, check=True, timeout=60)
            frames = (self.folder / "stored.raw").stat().st_size / test_camera.FRAME_BYTES
            levels = tone_levels(read_wav(self.folder / "stored.wav"), test_camera.PITCH)
            self.assertAlmostEqual(len(levels) / 100, frames / test_camera.FRAME_RATE, delta=0.2)
            self.assertAlmostEqual(statistics.median(levels), test_camera.LEVEL, delta=0.05)
