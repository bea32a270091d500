# SPDX-License-Identifier: MPL-2.0
"""Installing and packaging."""
