# SPDX-License-Identifier: MPL-2.0
"""Judges a receiver by the audio that it played. docs/quality.md explains the figures."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from pesq import NoUtterancesError, pesq
from scipy import fft
from scipy.ndimage import median_filter

from audio import load

ALIGN_RATE = 4000
BLOCK = 160  # 40 ms
MAX_DELAY_S = 4
SWITCH_COST = 0.8  # what a change of delay must gain in summed correlation
MATCHED = 0.6  # correlation from which a block's lag is trusted
CLIP_S = 10
OTHER_DELAY_MS = 100  # capture, packet, network and playout


class Score(NamedTuple):
    delay: float
    pesq: float
    # Each block of speech that was found: its time in the original, and its delay in ms.
    times: np.ndarray
    delays: np.ndarray


def align(sent: np.ndarray, played: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The start of each block of `sent` that is found in `played`, and its lag, in seconds."""
    lags = MAX_DELAY_S * ALIGN_RATE
    blocks = sent[: len(sent) // BLOCK * BLOCK].reshape(-1, BLOCK)
    played = np.pad(played, (0, len(sent) + lags + BLOCK))
    power = np.concatenate([[0], np.cumsum(played**2)])
    norms = np.linalg.norm(blocks, axis=1)
    active = norms > np.percentile(norms, 95) / 15
    size = fft.next_fast_len(lags + BLOCK)

    match = np.zeros((len(blocks), lags), np.float32)
    for i in np.flatnonzero(active).tolist():
        at = i * BLOCK
        window = fft.rfft(played[at : at + lags + BLOCK], size)
        product = fft.irfft(window * fft.rfft(blocks[i], size).conj(), size)[:lags]
        energy = power[at + BLOCK : at + BLOCK + lags] - power[at : at + lags]
        match[i] = product / (norms[i] * np.sqrt(np.maximum(energy, (norms[i] / 4) ** 2)))

    # Viterbi: the best path of lags, where each change of lag has a fixed price.
    total = np.zeros(lags, np.float32)
    stayed = np.zeros(match.shape, bool)
    came_from = [0] * len(blocks)
    for i, row in enumerate(match):
        came_from[i] = int(total.argmax())
        switch = total[came_from[i]] - SWITCH_COST
        stayed[i] = total >= switch
        total = np.maximum(total, switch) + np.maximum(row, 0) ** 4
    path = np.zeros(len(blocks), int)
    lag = int(total.argmax())
    for i in reversed(range(len(blocks))):
        path[i] = lag
        lag = lag if stayed[i, lag] else came_from[i]
    found = np.flatnonzero(match[np.arange(len(blocks)), path] > MATCHED)
    return found * BLOCK / ALIGN_RATE, median_filter(path[found], 15, mode="nearest") / ALIGN_RATE


def clip_pesq(rate: int, sent: np.ndarray, played: np.ndarray) -> float:
    try:
        return float(pesq(rate, sent, played, "nb" if rate == 8000 else "wb"))
    except (NoUtterancesError, ValueError):  # nothing was played
        return 1.0


def score(
    speech: Path, wav: Path, seconds: int, first_arrival: float, floor: float, narrowband: bool
) -> Score:
    """`wav` starts at `first_arrival`, in seconds since the speech began. No receiver could play
    a sound sooner than `floor` after it."""

    def pair(rate: int) -> tuple[np.ndarray, np.ndarray]:
        lead, tail = np.zeros(round(first_arrival * rate)), np.zeros(MAX_DELAY_S * rate)
        return load(speech, rate)[: seconds * rate], np.concatenate([lead, load(wav, rate), tail])

    at, lag = align(*pair(ALIGN_RATE))
    if len(at) < 30:  # the speech is not in the output
        return Score(MAX_DELAY_S * 1e3, 1.0, at, lag)
    rate = 8000 if narrowband else 16_000
    sent, played = pair(rate)
    edges = np.arange(0, seconds + 1, CLIP_S)
    played_edges = ((edges + np.interp(edges, at, lag)) * rate).astype(int)
    clips = [
        clip_pesq(rate, sent[start * rate : (start + CLIP_S) * rate], played[first:last])
        for start, first, last in zip(edges, played_edges, played_edges[1:], strict=False)
    ]
    delays = (lag - floor) * 1e3
    return Score(float(delays.mean()), float(np.mean(clips)), at, delays)


def talk(delay: float, quality: float, round_trip: float) -> float:
    """Sound and delay in one figure, on G.107's R scale, with Cole and Rosenbluth's delay term."""
    ratings = np.arange(6.5, 100, 0.1)
    opinions = 1 + 0.035 * ratings + 7e-6 * ratings * (ratings - 60) * (100 - ratings)
    total = delay + OTHER_DELAY_MS + round_trip / 2
    rating = float(np.interp(quality, opinions, ratings))
    return rating - 0.024 * total - 0.11 * max(total - 177.3, 0)
