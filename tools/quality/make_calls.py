# SPDX-License-Identifier: MPL-2.0
"""Makes calls from speech and networks: a capture of each, and index.json for survey.py.

Every third call is named held-…, and the others tune-…. Look at the held ones only after tuning.
"""

import argparse
import json
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

import networks
import sending

LONGEST_CALL_S = 60
# How often a call has each kind of loss, and the codecs that it is made with.
KINDS = {
    "jitter": (0.65, ["opus", "opus", "pcmu"]),
    "loss": (0.15, ["opus", "fec", "pcmu"]),
    "nack": (0.2, ["opus", "fec", "fec", "pcmu"]),
}

packets = cache(sending.packets)


def make_call(
    folder: Path, number: int, speech: list[Path], links: dict[str, networks.Network], seed: int
) -> tuple[str, dict[str, Any]]:
    random = np.random.default_rng([seed, number])
    kind = str(random.choice(list(KINDS), p=[share for share, _ in KINDS.values()]))
    codec, talker = str(random.choice(KINDS[kind][1])), speech[random.integers(len(speech))]
    # Half of the lossy calls have no other trouble.
    link = "calm" if kind != "jitter" and random.random() < 0.5 else str(random.choice(list(links)))
    network = links[link]
    if kind != "jitter":
        loss = np.exp(random.uniform(np.log(0.01), np.log(0.15)))
        network = networks.with_loss(network, loss, burst=random.choice([1.1, 1.5, 3]))

    seconds = min(int(soundfile.info(talker).duration) // 10 * 10, LONGEST_CALL_S)
    sent = packets(talker, codec, seconds)
    sent_ms = sending.PACKET_MS * np.arange(1.0, len(sent) + 1)
    arrivals = sending.arrivals(sent, sent_ms + network(sent_ms, random))

    name = f"{'held' if number % 3 == 2 else 'tune'}-{number:03}-{kind}-{link}-{codec}"
    sending.write_pcap(folder / f"{name}.pcap", arrivals)
    floor = sending.least_delay(codec)
    call = {
        "speech": str(talker.resolve()),
        "seconds": seconds,
        "narrowband": codec == "pcmu",
        "first_arrival": arrivals[0][0],
        "floor": [[0, floor], [seconds, floor]],
    }
    if kind == "nack":
        sending.write_pcap(folder / f"{name}.sent.pcap", sending.arrivals(sent, sent_ms))
        call["nack"] = {
            "sent": f"{name}.sent.pcap",
            "round_trip": int(random.choice([20, 40, 60, 100, 150, 200, 300])),
            "loss": round(1 - len(arrivals) / len(sent), 3),
        }
    return name, call


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--speech", type=Path, nargs="+", required=True, help="10 s or more each")
    parser.add_argument("--traces", type=Path, nargs="*", default=[], help="send_ms,delay_ms CSVs")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    args = parser.parse_args()
    for talker in args.speech:
        if not talker.is_file() or soundfile.info(talker).duration < 10:
            parser.error(f"{talker} is no audio file of 10 s or more")

    links = networks.SYNTHETIC | {path.stem: networks.read_trace(path) for path in args.traces}
    args.folder.mkdir(parents=True, exist_ok=True)
    calls = (make_call(args.folder, n, args.speech, links, args.seed) for n in range(args.count))
    (args.folder / "index.json").write_text(json.dumps(dict(calls), indent=1) + "\n")


if __name__ == "__main__":
    main()
