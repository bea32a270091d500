# SPDX-License-Identifier: MPL-2.0
"""Scores a receiver on the calls of make_calls.py, and lists those where it does worst."""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

from scoring import score, talk

REPLAY = "target/release/neteq-replay {pcap} --pt 111=opus/48000/2 --priority {priority} -o {wav}"


def play(args: argparse.Namespace, name: str, call: dict[str, Any]) -> dict[str, float]:
    nack = call.get("nack", {})
    with tempfile.TemporaryDirectory() as scratch:
        wav = Path(scratch) / "played.wav"
        fields = nack | {"pcap": args.calls / f"{name}.pcap", "wav": wav, "priority": args.priority}
        fields["sent"] = args.calls / nack.get("sent", "")
        command = shlex.split(args.nack_command if nack else args.command)
        subprocess.run([word.format(**fields) for word in command], check=True, capture_output=True)
        timing = call["seconds"], call["first_arrival"], call["floor"][0][1]
        delay, quality, *_ = score(Path(call["speech"]), wav, *timing, call["narrowband"])
    return {
        "delay": delay,
        "pesq": quality,
        "talk": talk(delay, quality, nack.get("round_trip", 0)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("calls", type=Path)
    parser.add_argument("--only", default="tune-*", help="a glob on the calls' names")
    parser.add_argument("--command", default=REPLAY, help="the receiver, with {pcap} and {wav}")
    parser.add_argument("--priority", default="conversation", help="for {priority} in the command")
    parser.add_argument(
        "--nack-command",
        help="one that answers requests, with {sent}, {round_trip} and {loss} too; "
        "without it, the calls with NACK are left out",
    )
    parser.add_argument("--json", type=Path, help="write the figures here")
    parser.add_argument("--against", type=Path, help="the --json of another receiver")
    args = parser.parse_args()

    calls = {
        name: call
        for name, call in json.loads((args.calls / "index.json").read_text()).items()
        if fnmatch(name, args.only) and (args.nack_command or "nack" not in call)
    }
    if not calls:
        sys.exit(f"no call is named like {args.only}")
    with ProcessPoolExecutor() as pool:
        ours = dict(zip(calls, pool.map(partial(play, args), calls, calls.values()), strict=True))
    if args.json:
        args.json.write_text(json.dumps(ours, indent=1) + "\n")

    theirs = json.loads(args.against.read_text()) if args.against else None
    if theirs is not None and not ours.keys() <= theirs.keys():
        sys.exit(f"{args.against} lacks some of these calls: make it with the same --only")
    lead = {
        name: row["talk"] - (theirs[name]["talk"] if theirs else 0) for name, row in ours.items()
    }
    for name in sorted(lead, key=lead.__getitem__)[:15]:
        print(f"{name:52}{ours[name]['delay']:6.0f} ms{ours[name]['pesq']:6.2f}{lead[name]:+7.1f}")
    print(f"mean of {len(lead)} calls: {fmean(lead.values()):+.1f} talk points")


if __name__ == "__main__":
    main()
