# SPDX-License-Identifier: MPL-2.0
"""neteqsrc behind each of GStreamer's RTP bins, beside the stock chain."""
