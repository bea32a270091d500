# SPDX-License-Identifier: MPL-2.0
"""The tests of the C binding that run on each system."""

import array
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

from system.bindings.support import TARGET, send_tone
from system.commands import TOP, output_of
from system.examples.support import numbers, tone_levels

CRATE = TOP / "engine/c"


class CLibrary:
    """A subclass names its `compiler`, the `runner` of its programs, and the Rust `reference`."""

    cargo_flags = []
    socket_flags = []

    @classmethod
    def setUpClass(cls):
        cls.prefix = Path(cls.enterClassContext(tempfile.TemporaryDirectory()))
        cargo_c = output_of(TOP / "tools/cargo-tool", "cargo-c").strip()
        cls.environment = os.environ | {
            "PKG_CONFIG_PATH": f"{cls.prefix}/lib/pkgconfig",
            "LD_LIBRARY_PATH": f"{cls.prefix}/lib",
            "WINEPATH": f"{cls.prefix}/bin",
        }
        install = [TOP / "tools/cargo", "cinstall", "--locked", "--debug", *cls.cargo_flags]
        install += ["--prefix", cls.prefix, "--libdir=lib", "--target-dir", TARGET / "bindings"]
        output_of(*install, cwd=CRATE, env=os.environ | {"PATH": f"{cargo_c}:{os.environ['PATH']}"})

    def build(self, source, *extra, static=False):
        """The command that runs a program which is built against the installed files."""
        query = ["pkg-config", "--cflags", "--libs", "neteq", *(["--static"] if static else [])]
        flags = shlex.split(output_of(*query, env=self.environment))
        if static:
            flags = ["-l:libneteq.a" if flag == "-lneteq" else flag for flag in flags]
        program = self.prefix / f"{Path(source).stem}.exe"
        strict = ["-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]
        output_of(self.compiler, *strict, CRATE / source, "-o", program, *flags, *extra)
        return [*self.runner, program]

    def test_each_call_works_and_refuses_wrong_arguments(self):
        output_of(*self.build("tests/calls.c"), env=self.environment)

    def test_the_samples_of_both_libraries_equal_the_rust_engines(self):
        output_of(*self.reference, self.prefix)
        expected = (self.prefix / "samples").read_bytes()
        self.assertGreater(max(array.array("h", expected)), 3000)
        for static in False, True:
            with self.subTest(static=static):
                program = self.build("tests/seeded_call.c", static=static)
                played = self.prefix / f"played-{static}"
                output_of(*program, self.prefix / "packets", played, env=self.environment)
                self.assertTrue(played.read_bytes() == expected)

    def test_the_example_plays_what_comes_to_its_socket(self):
        command = [*self.build("examples/receive.c", *self.socket_flags), "127.0.0.1", "0"]
        with tempfile.TemporaryFile() as audio:
            options = {"stdout": audio, "stderr": subprocess.PIPE, "env": self.environment}
            with subprocess.Popen(command, text=True, **options) as example:
                try:
                    line = next(line for line in example.stderr if "listening" in line)
                    send_tone(int(line.split()[-1]), 3)
                    printed = example.communicate(timeout=60)[1]
                finally:
                    example.kill()
            audio.seek(0)
            levels = tone_levels(array.array("h", audio.read()), 400)
        self.assertEqual(example.returncode, 0, printed)
        self.assertEqual(numbers(printed)["packets-received"], 150)
        self.assertAlmostEqual(sum(level > 0.3 for level in levels), 300, delta=40)
