# SPDX-License-Identifier: MPL-2.0
"""The C binding, built with mingw."""

import unittest

from system.bindings.c_library import CLibrary
from system.bindings.support import TARGET

SYSTEM = "x86_64-pc-windows-gnu"


class Windows(CLibrary, unittest.TestCase):
    compiler = "x86_64-w64-mingw32-gcc"
    runner = ["wine"]
    reference = ["wine", TARGET / SYSTEM / "debug/examples/seeded_call.exe"]
    cargo_flags = ["--target", SYSTEM]
    socket_flags = ["-lws2_32"]
