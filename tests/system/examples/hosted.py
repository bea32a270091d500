# SPDX-License-Identifier: MPL-2.0
"""Running a host example, and judging the call that it records."""

import statistics
import tempfile
import unittest
from pathlib import Path

from system.examples.support import numbers, read_wav, run_example, tone_levels

PITCH, LEVEL = 500, 0.5
# Time for a retransmission from the start: a short call cannot wait for the delay to rise.
DELAY = 200


class HostedCall(unittest.TestCase):
    """The margins leave room for a loaded machine, whose scheduling delays are jitter too."""

    def call(self, example, *flags):
        with tempfile.TemporaryDirectory() as folder:
            wav = Path(folder) / "call.wav"
            self.lines = run_example(example, "--output", wav, "--min-delay", DELAY, *flags)
            self.samples = read_wav(wav)
        self.figures = numbers(" ".join(self.lines))
        self.assertGreater(self.figures["dropped"], 5, self.lines)

    def assert_tone_is_heard(self, share=0.7):
        """Opus's concealment is made for speech: a loss mutes a pure tone for 30 ms or more."""
        levels = tone_levels(self.samples[48000:], PITCH)
        self.assertGreater(len(levels), 200)
        self.assertAlmostEqual(statistics.median(levels), LEVEL, delta=0.05)
        self.assertGreater(statistics.mean(level > LEVEL / 2 for level in levels), share)

    def assert_loss_is_seen(self):
        # A packet lost at either end of the call leaves no gap.
        self.assertAlmostEqual(self.figures["packets-lost"], self.figures["dropped"], delta=2)

    def assert_loss_is_repaired(self):
        """Requests that come before the session's first RTCP packet cannot be sent."""
        recovered = self.figures["recovered-by-retransmission"]
        self.assertGreater(recovered, self.figures["dropped"] / 2, self.lines)

    def assert_only_video_waits_in_the_host(self):
        self.assertEqual(self.figures["audio-latency"], 0)
        self.assertGreaterEqual(self.figures["video-latency"], 100)
