# SPDX-License-Identifier: MPL-2.0
"""Holds the statistic estimated-mos against the PESQ that survey.py has given the same calls."""

import argparse
import json
import shlex
import subprocess
from pathlib import Path
from statistics import correlation, fmean

REPLAY = "target/release/neteq-replay {pcap} --pt 111=opus/48000/2 --stats -"


def estimate(command: str, capture: Path) -> float:
    words = [word.format(pcap=capture) for word in shlex.split(command)]
    stats = json.loads(subprocess.run(words, check=True, capture_output=True).stdout)
    return float(stats["estimated-mos"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("calls", type=Path)
    parser.add_argument("scores", type=Path, help="the --json of survey.py")
    parser.add_argument("--command", default=REPLAY, help="prints the statistics of {pcap}")
    args = parser.parse_args()

    scores = json.loads(args.scores.read_text())
    pesq = [row["pesq"] for row in scores.values()]
    estimates = [estimate(args.command, args.calls / f"{name}.pcap") for name in scores]
    print(f"{len(pesq)} calls: mean PESQ {fmean(pesq):.2f}, mean estimate {fmean(estimates):.2f}")
    print(f"correlation {correlation(pesq, estimates):.3f}")


if __name__ == "__main__":
    main()
