# SPDX-License-Identifier: MPL-2.0
"""Chromium, ffmpeg and str0m as peers."""
