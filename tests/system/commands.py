# SPDX-License-Identifier: MPL-2.0
"""Runs the project's commands."""

import subprocess
from pathlib import Path

TOP = Path(__file__).resolve().parents[2]


def output_of(*command, timeout=1800, **options):
    result = subprocess.run(command, capture_output=True, text=True, timeout=timeout, **options)
    assert result.returncode == 0, f"{command}: {result.returncode}\n{result.stdout}{result.stderr}"
    return result.stdout
