# SPDX-License-Identifier: MPL-2.0
"""Tests that run whole programs and pipelines in real time, on loopback."""

import sys
from pathlib import Path

# The tests build on the examples' helpers.
sys.path.append(str(Path(__file__).resolve().parents[2] / "examples"))
