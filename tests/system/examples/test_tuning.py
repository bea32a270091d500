# SPDX-License-Identifier: MPL-2.0

import unittest

from system.examples.support import numbers, run_example


class Tuning(unittest.TestCase):
    def test_properties_statistics_and_the_nack_signal_work_from_python(self):
        start, delayed, asking = map(numbers, run_example("tuning.py"))

        self.assertGreater(start["packets-lost"], 5)
        self.assertGreaterEqual(delayed["target-delay"], 200)
        self.assertEqual(delayed["nack-count"], 0)
        self.assertGreater(asking["recovered-by-retransmission"], 8)
        self.assertLess(asking["packets-lost"] - delayed["packets-lost"], 4)
