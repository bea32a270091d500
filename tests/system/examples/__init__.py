# SPDX-License-Identifier: MPL-2.0
"""The programs in examples/, run as a user would."""
