# SPDX-License-Identifier: MPL-2.0
"""The engine's bindings, installed as their users would."""
