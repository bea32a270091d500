# SPDX-License-Identifier: MPL-2.0

import tempfile
import unittest
from itertools import groupby
from statistics import median

from system.examples.support import read_wav, run_example, tone_levels


class Conference(unittest.TestCase):
    def test_callers_come_and_go_with_no_hole_in_the_mix(self):
        with tempfile.NamedTemporaryFile(suffix=".wav") as output:
            run_example("conference.py", output.name)
            mix = read_wav(output.name)

        levels = [tone_levels(mix, frequency) for frequency in (300, 700, 1100)]
        heard_at = [
            [median(level[frame - 20 : frame + 20]) > 0.1 for level in levels]
            for frame in (130, 330, 550, 750)
        ]
        expected = [[1, 0, 0], [1, 1, 1], [1, 0, 1], [1, 0, 0]]
        self.assertEqual(heard_at, expected)

        # A hole is digital silence: unlike concealment, it is what the mixer puts in for a branch
        # that has no buffer ready.
        throughout = mix[48000 : 48 * 7800]
        silences = (len(list(run)) for sample, run in groupby(throughout) if sample == 0)
        self.assertLess(max(silences, default=0), 24)
        self.assertGreater(min(levels[0][100:780]), 0.01)
