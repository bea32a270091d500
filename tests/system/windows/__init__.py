# SPDX-License-Identifier: MPL-2.0
"""Programs for Windows, under wine."""
