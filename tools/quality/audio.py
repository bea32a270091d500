# SPDX-License-Identifier: MPL-2.0
"""Reads audio files."""

from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import resample_poly


def load(path: Path, rate: int) -> np.ndarray:
    """The file's audio as mono at `rate`."""
    samples, native = soundfile.read(path, always_2d=True)
    return np.asarray(resample_poly(samples.mean(axis=1), rate, native))
