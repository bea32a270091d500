# SPDX-License-Identifier: MPL-2.0

import tempfile
import unittest
from pathlib import Path

from system.examples.support import numbers, read_wav, run_example, tone_levels


class SpeechToText(unittest.TestCase):
    def test_a_slow_recogniser_gets_every_word_and_learns_of_the_hang_up(self):
        *words, last = run_example("speech_to_text.py")
        self.assertEqual(
            [round(float(it.split()[3]) - float(words[0].split()[3])) for it in words], [*range(8)]
        )
        self.assertEqual(last, "the caller has hung up; skipped-frames=0")


class WithoutRtp(unittest.TestCase):
    def test_uneven_chunks_play_as_one_tone(self):
        with tempfile.TemporaryDirectory() as folder:
            output = Path(folder) / "out.wav"
            stats = numbers(run_example("without_rtp.py", output)[-1])
            levels = tone_levels(read_wav(output), 400)
        self.assertEqual((stats["packets-lost"], stats["packets-discarded"]), (0, 0))
        self.assertGreater(len(levels), 800)
        self.assertGreater(sum(level > 0.2 for level in levels[200:780]), 570)
        self.assertLess(stats["current-delay"], 250)
