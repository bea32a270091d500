# SPDX-License-Identifier: MPL-2.0
"""The Python binding, from its wheel, in a new environment outside the checkout."""

import array
import re
import socket
import subprocess
import sys
import tempfile
import time
import unittest
import zipfile
from pathlib import Path

from system.bindings.support import TARGET, send_tone, the_wheel
from system.commands import TOP, output_of
from system.examples.support import tone_levels

PACKAGE = TOP / "engine/python"


class Wheel(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        cls.home = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        output_of(sys.executable, "-m", "venv", cls.home)
        cls.python = cls.home / "bin/python"
        [mypy] = re.findall(r"mypy==.*", (TOP / ".ci/requirements.txt").read_text())
        output_of(cls.python, "-m", "pip", "install", the_wheel(), mypy)

    def run_python(self, *arguments):
        return output_of(self.python, "-B", *arguments, cwd=self.home, timeout=300)

    def test_one_wheel_serves_python_3_9_and_later_with_its_notices(self):
        self.assertIn("-cp39-abi3-", the_wheel().name)
        with zipfile.ZipFile(the_wheel()) as wheel:
            self.assertIn("neteq_engine/py.typed", wheel.namelist())
            self.assertIn(b"Xiph.Org", wheel.read("neteq_engine/copyright"))

    def test_the_packages_own_tests_pass(self):
        self.run_python("-m", "unittest", "discover", "-s", PACKAGE / "tests")

    def test_the_stubs_describe_the_module(self):
        self.run_python("-m", "mypy.stubtest", "neteq_engine")

    def test_the_samples_equal_the_rust_engines(self):
        output_of(TARGET / "debug/examples/seeded_call", self.home)
        benchmark = str(PACKAGE / "benches/streams.py")
        self.run_python(
            "-c",
            f"import pathlib, runpy; bench = runpy.run_path({benchmark!r});"
            "packets = bench['read_packets'](pathlib.Path('packets'));"
            "pathlib.Path('played').write_bytes(bench['play'](packets, 1)[0])",
        )
        expected = (self.home / "samples").read_bytes()
        self.assertGreater(max(array.array("h", expected)), 3000)
        self.assertTrue((self.home / "played").read_bytes() == expected)

    def test_the_readmes_five_lines_give_a_g711_call_at_16_khz(self):
        with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        program = re.search(r"```python\n(.*?)```", (PACKAGE / "README.md").read_text(), re.S)[1]
        self.assertEqual(len([line for line in program.splitlines() if line]), 5)
        program = program.replace("5004,", f"{port}, host='127.0.0.1',")
        with tempfile.TemporaryFile() as audio:
            with subprocess.Popen([self.python, "-u", "-c", program], stdout=audio) as receiver:
                try:
                    while audio.tell() == 0 and receiver.poll() is None:
                        time.sleep(0.05)
                    send_tone(port, 3)
                    time.sleep(1)
                finally:
                    receiver.kill()
            audio.seek(0)
            # Read as 48 kHz, the tone is three times as high and a third as long.
            levels = tone_levels(array.array("h", audio.read()), 1200)
        self.assertAlmostEqual(sum(level > 0.3 for level in levels), 100, delta=15)
