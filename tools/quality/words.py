# SPDX-License-Identifier: MPL-2.0
"""words.py SENT PLAYED...: prints the share of words that a recogniser gets wrong in each.

It is held against what the recogniser hears in SENT, so any English speech will do.
"""

import sys
from pathlib import Path

import jiwer
import torch
import transformers

from audio import load

MODEL = "facebook/wav2vec2-base-960h"
RATE = 16_000


def main() -> None:
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    recognise = transformers.pipeline("automatic-speech-recognition", MODEL, chunk_length_s=40)

    def hear(path: str) -> str:
        with torch.inference_mode():
            return str(recognise(load(Path(path), RATE).astype("float32"))["text"])

    said = hear(sys.argv[1])
    if not said.strip():
        sys.exit(f"The recogniser hears no word in {sys.argv[1]}")
    for path in sys.argv[2:]:
        print(jiwer.wer(said, hear(path)), flush=True)


if __name__ == "__main__":
    main()
