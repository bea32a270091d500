# SPDX-License-Identifier: MPL-2.0
"""Fits the numbers in engine/src/fitted.rs to the calls of make_calls.py, one number at a time.

The file is left with the best that were found.
"""

import argparse
import json
import math
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import fmean

ROOT = Path(__file__).resolve().parents[2]
FITTED = ROOT / "engine/src/fitted.rs"
NUMBER = re.compile(r"(pub const (\w+): f32 = )([\d.]+);")
# What is given up in PESQ for a delay e times shorter, and for a talk point.
PESQ_PER_LOG_DELAY = 0.3
PESQ_PER_TALK_POINT = {"conversation": 0.004, "listening": 0.0}
# A smaller gain is noise.
LEAST_GAIN = 0.002


def write(values: dict[str, float]) -> None:
    FITTED.write_text(NUMBER.sub(lambda it: f"{it[1]}{values[it[2]]};", FITTED.read_text()))


def merit(values: dict[str, float], args: argparse.Namespace) -> float:
    write(values)
    build: list[str | Path] = [
        ROOT / "tools/cargo",
        "build",
        "--release",
        "--bin",
        "neteq-replay",
    ]
    subprocess.run([*build, "--quiet"], cwd=ROOT, check=True)
    with tempfile.NamedTemporaryFile("r") as figures:
        survey: list[str | Path] = [
            sys.executable,
            ROOT / "tools/quality/survey.py",
            args.calls.resolve(),
        ]
        flags = ["--only", args.only, "--priority", args.priority, "--json", figures.name]
        subprocess.run([*survey, *flags], cwd=ROOT, check=True, stdout=subprocess.DEVNULL)
        rows = json.load(figures).values()
    return fmean(
        row["pesq"]
        - PESQ_PER_LOG_DELAY * math.log(max(row["delay"], 5))
        + PESQ_PER_TALK_POINT[args.priority] * row["talk"]
        for row in rows
    )


def main() -> None:
    best = {name: float(value) for _, name, value in NUMBER.findall(FITTED.read_text())}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("calls", type=Path)
    parser.add_argument("--only", default="tune-*", help="a glob on the calls' names")
    parser.add_argument("--priority", choices=list(PESQ_PER_TALK_POINT), default="conversation")
    parser.add_argument("--names", nargs="+", choices=list(best), default=list(best), metavar="N")
    parser.add_argument("--step", type=float, default=1.3, help="the factor to try on each")
    args = parser.parse_args()

    try:
        highest = merit(best, args)
        for name in args.names:
            for factor in (args.step, 1 / args.step):
                tried = best | {name: float(f"{best[name] * factor:.3g}")}
                gain = merit(tried, args) - highest
                print(f"{name} = {tried[name]}: {gain:+.3f}", flush=True)
                if gain >= LEAST_GAIN:
                    best, highest = tried, highest + gain
                    break
    except subprocess.CalledProcessError as error:
        sys.exit(str(error))
    finally:
        write(best)


if __name__ == "__main__":
    main()
