# SPDX-License-Identifier: MPL-2.0
"""The Python binding's example, against a real aiortc peer."""

import os
import sys
import tempfile
import unittest
import zipfile

from system.bindings.support import the_wheel
from system.commands import TOP, output_of
from system.examples.support import numbers


class Aiortc(unittest.TestCase):
    def test_under_loss_we_sound_better_than_its_own_buffer_at_less_delay(self):
        with tempfile.TemporaryDirectory() as packages, zipfile.ZipFile(the_wheel()) as wheel:
            wheel.extractall(packages)
            environment = os.environ | {"PYTHONPATH": f"{packages}:{TOP}/engine/python/examples"}
            printed = output_of(TOP / "tools/quality/run", "aiortc_call.py", env=environment)
        print(*printed.split(), end=" ... ", file=sys.stderr)
        figures = numbers(printed)
        self.assertLess(figures["neteq-delay"], figures["aiortc-delay"])
        self.assertGreater(figures["neteq-pesq"], figures["aiortc-pesq"] + 0.5)
