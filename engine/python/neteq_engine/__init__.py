# SPDX-License-Identifier: MPL-2.0
"""An adaptive jitter buffer and decoder for RTP audio, in the style of NetEQ."""

from neteq_engine._asyncio import Frames, Receiver
from neteq_engine._native import JitterBuffer

__all__ = ["Frames", "JitterBuffer", "Receiver"]
