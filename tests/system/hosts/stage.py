# SPDX-License-Identifier: MPL-2.0
"""Plays one scenario and prints its result as JSON.

In tests/: python3 -m system.hosts.stage [[PACKAGE.]MODULE.]FUNCTION [ARGUMENT]...
"""

import faulthandler
import importlib
import json
import os
import sys

from system.hosts import senders

faulthandler.dump_traceback_later(90, exit=True)
module, _, function = sys.argv[1].rpartition(".")
if "." not in module:
    module = f"hosts.{module or 'scenarios'}"
scenario = getattr(importlib.import_module(f"system.{module}"), function)
print(json.dumps(scenario(*sys.argv[2:])), flush=True)
# The RTSP server and the courier have no orderly end.
senders.FOLDER.cleanup()
os._exit(0)
