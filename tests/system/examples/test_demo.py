# SPDX-License-Identifier: MPL-2.0

import re
import subprocess
import tempfile
import unittest
import wave
from pathlib import Path

from system.examples.support import launch, read_wav, run_example


class Demo(unittest.TestCase):
    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.speech, self.output = self.folder / "my speech.wav", self.folder / "out.wav"

    def test_speech_crosses_the_network_and_losses_are_recovered(self):
        subprocess.run(["espeak-ng", "-w", self.speech, "one two three four, " * 6], check=True)
        lines = run_example("demo.py", self.speech, "--output", self.output, "--mute")

        self.assertGreater(int(re.search(r"recovered +(\d+)", lines[-2])[1]), 0, lines)
        with wave.open(str(self.speech)) as sent:
            seconds = sent.getnframes() / sent.getframerate()
        played = read_wav(self.output)
        self.assertAlmostEqual(len(played) / 48000, seconds, delta=1.5)
        self.assertGreater(sum(abs(sample) > 1000 for sample in played), len(played) / 10)

    def test_a_file_that_is_no_wav_is_an_error(self):
        self.speech.write_text("This is text, and long enough to be looked at.")
        result = launch("demo.py", self.speech, "--output", self.output, "--mute")
        self.assertEqual(result.returncode, 1)
        self.assertIn("wavparse", result.stderr)
        self.assertNotIn("Traceback", result.stderr)
        self.assertNotIn("CRITICAL", result.stderr)
