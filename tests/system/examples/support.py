# SPDX-License-Identifier: MPL-2.0
"""Running the examples, and reading what they print and write."""

import array
import cmath
import re
import subprocess
import sys
import wave
from pathlib import Path

EXAMPLES = Path(__file__).resolve().parents[3] / "examples"


def launch(name, *arguments):
    interpreter = [sys.executable] if name.endswith(".py") else []
    command = [*interpreter, EXAMPLES / name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=120)


def run_example(name, *arguments):
    """The lines that a successful run prints."""
    result = launch(name, *arguments)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout.splitlines()


def numbers(line):
    """The numeric fields of `name=1` or `name=(type)1` text."""
    fields = re.findall(r"([\w-]+)=(?:\(\w+\))?(-?\d[\d.e+-]*)", line)
    return {name: float(value) for name, value in fields}


def read_wav(path):
    with wave.open(str(path)) as wav:
        assert (wav.getnchannels(), wav.getsampwidth(), wav.getframerate()) == (1, 2, 48000)
        return array.array("h", wav.readframes(wav.getnframes()))


def tone_levels(samples, frequency):
    """The amplitude of one frequency in each 10 ms of 48 kHz audio, from 0 to 1."""
    turns = [cmath.exp(-2j * cmath.pi * frequency * n / 48000) for n in range(480)]
    frames = (samples[start : start + 480] for start in range(0, len(samples) - 479, 480))
    return [abs(sum(map(complex.__mul__, turns, frame))) / 240 / 32768 for frame in frames]
