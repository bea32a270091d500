# SPDX-License-Identifier: MPL-2.0
"""neteqsrc behind the RTP bins of gst-plugins-rs."""
