# SPDX-License-Identifier: MPL-2.0

import math

from system.examples.hosted import LEVEL, PITCH, HostedCall
from system.examples.support import tone_levels


class Rtpbin(HostedCall):
    def test_speech_keys_and_noise_share_one_stream(self):
        self.call("rtpbin.py")
        self.assertEqual([it for it in self.lines if it.startswith("key")], ["key=4", "key=2"])
        self.assert_loss_is_seen()
        self.assert_tone_is_heard(share=0.5)
        self.assertGreater(self.figures["comfort-noise-samples"], 0.7 * 48000)
        for pitch in 770, 1209, 697, 1336:
            frames = sum(level > 0.08 for level in tone_levels(self.samples[: 3 * 48000], pitch))
            self.assertGreater(frames, 5, f"the digits' {pitch} Hz")

        levels = tone_levels(self.samples, PITCH)
        pause = [n for n in range(250, len(levels)) if levels[n] < LEVEL / 20]
        middle = 480 * pause[len(pause) // 2]
        noise = math.hypot(*self.samples[middle : middle + 4800]) / math.sqrt(4800) / 32768
        self.assertAlmostEqual(20 * math.log10(noise), -40, delta=6)


class Rtspsrc(HostedCall):
    def check_protocol(self, protocol):
        self.call("rtsp.py", "--protocol", protocol)
        self.assert_only_video_waits_in_the_host()
        self.assert_loss_is_repaired()
        self.assert_tone_is_heard()

    def test_udp(self):
        self.check_protocol("udp")

    def test_tcp(self):
        self.check_protocol("tcp")

    def test_behind_the_stock_buffer(self):
        self.call("rtsp.py", "--stock", "--seconds", 4)
        self.assertEqual(self.figures["audio-latency"], 100)
        self.assert_tone_is_heard()


class Webrtcbin(HostedCall):
    def check_codec(self, codec):
        self.call("webrtc.py", "--codec", codec)
        self.assert_only_video_waits_in_the_host()
        self.assert_loss_is_repaired()
        self.assert_tone_is_heard()

    def test_opus(self):
        self.check_codec("opus")

    def test_pcmu(self):
        self.check_codec("pcmu")
