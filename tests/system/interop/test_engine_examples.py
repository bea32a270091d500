# SPDX-License-Identifier: MPL-2.0
"""The engine's examples, which use no GStreamer."""

import array
import os
import subprocess
import tempfile
import time
import unittest
from pathlib import Path

from system.examples.support import numbers, read_wav, tone_levels
from system.hosts.probes import RATE
from system.hosts.pulse import null_sink, running


class Str0m(unittest.TestCase):
    def test_the_beeps_are_heard_through_loss(self):
        with tempfile.NamedTemporaryFile(suffix=".wav") as wav:
            printed = subprocess.check_output(["str0m_call", wav.name], text=True, timeout=120)
            levels = tone_levels(read_wav(wav.name), 400)
        figures = numbers(printed)
        self.assertAlmostEqual(figures["packets-lost"], 24, delta=1)
        self.assertGreater(figures["recovered-by-fec"], 5)
        # Five beeps of 600 ms.
        self.assertAlmostEqual(sum(level > 0.15 for level in levels), 300, delta=25)


class Mixer(unittest.TestCase):
    def test_talkers_who_come_and_go_are_each_heard_for_their_time(self):
        def talk(address, pitch, seconds, codec):
            send = f"ffmpeg -v error -re -f lavfi -i sine={pitch}:d={seconds} {codec} -f rtp"
            command = [*send.split(), f"rtp://{address}?localaddr=127.0.0.1"]
            return subprocess.Popen(command, stdout=subprocess.DEVNULL)

        command = ["mixer", "127.0.0.1:0", "111=opus/48000/2"]
        with tempfile.TemporaryFile() as mix:
            with subprocess.Popen(command, stdout=mix, stderr=subprocess.PIPE, text=True) as mixer:
                try:
                    address = mixer.stderr.readline().split()[-1]
                    with talk(address, 400, 5, "-c:a libopus -payload_type 111"):
                        time.sleep(1)
                        talk(address, 1000, 2, "-ar 8000 -c:a pcm_mulaw").wait()
                    time.sleep(3)
                finally:
                    mixer.kill()
                said = mixer.stderr.read()
            mix.seek(0)
            samples = array.array("h", mix.read())
        self.assertEqual((said.count("has joined"), said.count("has left")), (2, 2))
        self.assertIn("is speaking", said)
        for pitch, frames in (400, 500), (1000, 200):
            heard = sum(level > 0.06 for level in tone_levels(samples, pitch))
            self.assertAlmostEqual(heard, frames, delta=40)


class Cpal(unittest.TestCase):
    def test_a_tone_from_ffmpeg_reaches_the_sound_card(self):
        with tempfile.TemporaryDirectory() as home, null_sink() as (server, pieces):
            Path(home, ".asoundrc").write_text("pcm.!default { type pulse }")
            environment = {"PATH": os.environ["PATH"], "HOME": home, "PULSE_SERVER": server}
            command = ["udp_player", "127.0.0.1:0", "111=opus/48000/2"]
            with running(command, env=environment, stdout=subprocess.PIPE, text=True) as player:
                address = player.stdout.readline().split()[-1]
                send = "ffmpeg -v error -re -f lavfi -i sine=400:d=4 -c:a libopus -payload_type 111"
                subprocess.run(
                    [*send.split(), "-f", "rtp", f"rtp://{address}?localaddr=127.0.0.1"],
                    check=True,
                    stdout=subprocess.DEVNULL,
                )
                time.sleep(1.5)
        samples = [sample for _, piece in pieces for sample in piece]
        step = RATE // 100
        peaks = [max(samples[at : at + step]) for at in range(0, len(samples) - step, step)]
        self.assertAlmostEqual(sum(peak > 2000 for peak in peaks), 400, delta=40)
