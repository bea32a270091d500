# SPDX-License-Identifier: MPL-2.0
"""The C binding on Linux, under valgrind."""

import re
import unittest

from system.bindings.c_library import CLibrary
from system.bindings.support import TARGET
from system.commands import output_of


class Linux(CLibrary, unittest.TestCase):
    compiler = "cc"
    runner = ["valgrind", "-q", "--error-exitcode=9", "--leak-check=full"]
    reference = [TARGET / "debug/examples/seeded_call"]

    def test_the_shared_library_exports_the_headers_functions_and_no_more(self):
        listed = output_of("nm", "--dynamic", "--defined-only", self.prefix / "lib/libneteq.so")
        [header] = (self.prefix / "include").rglob("*.h")
        declared = re.findall(r"^\w.*?\b(neteq_\w+)\(", header.read_text(), re.M)
        self.assertEqual({line.split()[-1] for line in listed.splitlines()}, set(declared))

    def test_the_header_is_also_cpp(self):
        output_of(
            "c++", "-fsyntax-only", "-Wall", "-Werror", "-xc++", self.prefix / "include/neteq.h"
        )
