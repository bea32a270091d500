# SPDX-License-Identifier: MPL-2.0
"""Plays speech through neteqsrc and the stock chain, live, and prints their delay and PESQ."""

import argparse
import subprocess
import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import soundfile
from matplotlib.figure import Figure

import live
import networks
import sending
from audio import load
from capture_timing import read_timing
from scoring import CLIP_S, Score, score

STOCK = "rtpjitterbuffer latency={} do-lost=true ! rtpopusdepay ! opusdec plc=true"
RECEIVERS = {
    "neteqsrc": "neteqsrc",
    "listening": "neteqsrc priority=listening",
    "stock 40 ms": STOCK.format(40),
    "stock 200 ms": STOCK.format(200),
}
NETWORKS = {
    "calm": networks.calm,
    "reordering": networks.reordering,
    "episode": networks.episode,
    "loss": networks.with_loss(networks.queueing, share=0.03, burst=1.5),
}
# LibriVox readings, in Debian's pocketsphinx-testdata.
PACKAGED_SPEECH = Path("/usr/share/pocketsphinx/test/data/librivox")
SPEECH_RATE = 16_000


def prepare_speech(sources: list[Path], seconds: int, path: Path) -> None:
    """Joins the sources, and repeats them to fill the call."""
    pause = np.zeros(SPEECH_RATE // 2)
    joined = np.concatenate([part for wav in sources for part in (load(wav, SPEECH_RATE), pause)])
    if not joined.any():
        sys.exit(f"{sources[0]} is silent")
    speech = np.resize(joined, seconds * SPEECH_RATE)
    soundfile.write(path, speech * 0.5 / np.abs(speech).max(), SPEECH_RATE)


def plot(delays: dict[str, np.ndarray], scores: dict[tuple[str, str], Score], path: Path) -> None:
    figure = Figure(figsize=(10, 2.4 * len(delays)), layout="constrained")
    for row, (network, delay) in enumerate(delays.items()):
        axes = figure.add_subplot(len(delays), 1, row + 1, title=network, ylabel="delay, ms")
        sent = np.arange(len(delay)) * sending.PACKET_MS / 1000
        axes.plot(sent, delay, ".", color="0.7", markersize=2, label="packets")
        for receiver in RECEIVERS:
            result = scores[network, receiver]
            axes.plot(result.times, result.delays, label=f"{receiver}: PESQ {result.pesq:.2f}")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1))
    figure.supxlabel("seconds")
    figure.savefig(path)


def word_errors(speech: Path, wavs: list[Path]) -> list[float]:
    """The recogniser is large, so it is installed only when it is asked for."""
    here = Path(__file__).parent
    install = [sys.executable, "-m", "pip", "install", "-qr", f"{here}/words-requirements.txt"]
    try:
        subprocess.run(install, check=True)
        shares = subprocess.check_output([sys.executable, "-B", here / "words.py", speech, *wavs])
    except subprocess.CalledProcessError as error:
        sys.exit(f"No word errors: {error}")
    return [float(share) for share in shares.split()]


def print_table(title: str, cells: dict[tuple[str, str], str]) -> None:
    print(f"\n{title:20}" + "".join(f"{receiver:>16}" for receiver in RECEIVERS))
    for network in dict.fromkeys(network for network, _ in cells):
        row = "".join(f"{cells[network, receiver]:>16}" for receiver in RECEIVERS)
        print(f"{network:20.20}{row}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__,
        epilog="With --capture, other flags go to neteq-replay.",
        allow_abbrev=False,
    )
    parser.add_argument("--wav", type=Path, help="the speech (default: LibriVox readings)")
    parser.add_argument("--capture", type=Path, help="take the network from this call")
    parser.add_argument(
        "--seconds", type=int, default=30, choices=range(CLIP_S, 301, CLIP_S), metavar="10,20,…"
    )
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--words", action="store_true", help="also count a recogniser's errors")
    parser.add_argument("--output", type=Path, default=Path("compare"), help="a folder")
    args, flags = parser.parse_known_args()
    if flags and not args.capture:
        parser.error(f"unrecognized arguments: {' '.join(flags)}")

    args.output.mkdir(parents=True, exist_ok=True)
    speech, sources = args.output / "sent.wav", sorted(PACKAGED_SPEECH.glob("*.wav"))
    if not args.wav and not sources:
        sys.exit("Install pocketsphinx-testdata, or give --wav")
    try:
        prepare_speech([args.wav] if args.wav else sources, args.seconds, speech)
        links = {args.capture.stem: read_timing(args.capture, flags)} if args.capture else NETWORKS
    except (OSError, ValueError, soundfile.LibsndfileError, subprocess.SubprocessError) as error:
        sys.exit(str(error))

    packets = sending.packets(speech, "opus", args.seconds)
    sent_ms = sending.PACKET_MS * np.arange(1.0, len(packets) + 1)
    delays = {name: link(sent_ms, np.random.default_rng(args.seed)) for name, link in links.items()}
    calls = {name: sending.arrivals(packets, sent_ms + delay) for name, delay in delays.items()}
    wavs = {
        (network, receiver): args.output / f"{network} {receiver}.wav".replace(" ", "-")
        for network in calls
        for receiver in RECEIVERS
    }
    print(f"Playing {args.seconds} s in real time. Keep the machine idle.", flush=True)
    with get_context("spawn").Pool(len(wavs)) as pool:
        jobs = [(RECEIVERS[receiver], calls[name], wav) for (name, receiver), wav in wavs.items()]
        late = sum(pool.starmap(live.record, jobs, chunksize=1))

    floor = sending.least_delay("opus")
    scores = {
        key: score(speech, wav, args.seconds, calls[key[0]][0][0], floor, narrowband=False)
        for key, wav in wavs.items()
    }
    print_table(
        "delay, PESQ", {key: f"{s.delay:.0f} ms, {s.pesq:.2f}" for key, s in scores.items()}
    )
    if args.words:
        errors = zip(wavs, word_errors(speech, list(wavs.values())), strict=True)
        print_table("word errors", {key: f"{share:.1%}" for key, share in errors})
    plot(delays, scores, args.output / "compare.png")
    print(f"\n{late} buffers were too late to be heard. The plot and audio are in {args.output}")


if __name__ == "__main__":
    main()
