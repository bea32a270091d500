# SPDX-License-Identifier: MPL-2.0
"""`stage.py [MODULE.]FUNCTION [ARGUMENT]...` plays one scenario and prints its result as JSON."""

import faulthandler
import importlib
import json
import os
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).resolve().parents[2] / "examples"))
faulthandler.dump_traceback_later(90, exit=True)
module, _, function = sys.argv[1].rpartition(".")
scenario = getattr(importlib.import_module(module or "scenarios"), function)
print(json.dumps(scenario(*sys.argv[2:])), flush=True)
# The RTSP server and the courier have no orderly end.
importlib.import_module("senders").FOLDER.cleanup()
os._exit(0)
