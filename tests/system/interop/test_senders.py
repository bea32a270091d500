# SPDX-License-Identifier: MPL-2.0

import array
import math
import tempfile
import wave

from system.examples.hosted import LEVEL, PITCH, HostedCall


class Chromium(HostedCall):
    def test_the_microphone_is_heard_and_lost_packets_are_sent_again(self):
        step = math.tau * PITCH / 48000
        second = array.array("h", (int(32768 * LEVEL * math.sin(step * n)) for n in range(48000)))
        with tempfile.NamedTemporaryFile(suffix=".wav") as microphone:
            with wave.open(microphone.name, "wb") as wav:
                wav.setparams((1, 2, 48000, 0, "NONE", ""))
                wav.writeframes(second * 30)
            self.call("browser.py", "--microphone", microphone.name)
        self.assert_loss_is_repaired()
        self.assert_tone_is_heard()


class Ffmpeg(HostedCall):
    def test_each_codec_is_heard_through_loss(self):
        for codec in "opus", "pcmu", "g722", "l16":
            with self.subTest(codec):
                self.call("ffmpeg.py", "--codec", codec, "--seconds", 4)
                self.assert_loss_is_seen()
                self.assert_tone_is_heard()
