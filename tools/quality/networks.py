# SPDX-License-Identifier: MPL-2.0
"""Networks, as the delay in ms of each packet sent. A lost packet's is NaN."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.random import Generator

# From the send times in ms and a source of randomness to the delays.
Network = Callable[[np.ndarray, Generator], np.ndarray]


def in_order(sent: np.ndarray, delay: np.ndarray) -> np.ndarray:
    """The delays on a link where no packet overtakes another."""
    return np.where(np.isnan(delay), np.nan, np.fmax.accumulate(sent + delay) - sent)


def calm(sent: np.ndarray, random: Generator) -> np.ndarray:
    return random.exponential(random.uniform(0.5, 4), len(sent))


def queueing(sent: np.ndarray, random: Generator) -> np.ndarray:
    return in_order(sent, random.exponential(random.uniform(5, 25), len(sent)))


def reordering(sent: np.ndarray, random: Generator) -> np.ndarray:
    return random.exponential(random.uniform(8, 25), len(sent))


def held(sent: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """The delays on a link that stops at each of `starts`, and then releases what has queued."""
    delay = np.zeros(len(sent))
    for start, length in zip(starts, lengths, strict=True):
        is_held = (sent >= start) & (sent < start + length)
        delay[is_held] = np.maximum(delay[is_held], start + length - sent[is_held])
    return delay


def stalls(sent: np.ndarray, random: Generator) -> np.ndarray:
    interval, longest = np.exp(random.uniform(np.log([1500, 100]), np.log([20_000, 900])))
    starts = np.cumsum(interval * random.uniform(0.4, 1.6, int(sent[-1] / interval * 2) + 2))
    lengths = np.minimum(longest, interval / 4) * random.uniform(0.4, 1, len(starts))
    return in_order(sent, held(sent, starts, lengths) + calm(sent, random))


def episode(sent: np.ndarray, random: Generator) -> np.ndarray:
    """Dense delay spikes for a while, and calm before and after."""
    start = random.uniform(0, 0.5) * sent[-1]
    starts = start + np.cumsum(random.uniform(400, 1300, random.integers(8, 25)))
    lengths = random.uniform(80, 260) * random.uniform(0.5, 1, len(starts))
    return in_order(sent, held(sent, starts, lengths) + calm(sent, random))


def batches(sent: np.ndarray, random: Generator) -> np.ndarray:
    period = np.exp(random.uniform(np.log(60), np.log(1000)))
    return in_order(sent, -sent % period + calm(sent, random))


def bufferbloat(sent: np.ndarray, random: Generator) -> np.ndarray:
    period, filling, height = random.uniform([10_000, 1500, 100], [25_000, 5000, 400])
    into = (sent + period / 2) % period
    queue = np.where(into < filling, height * into / filling, height - (into - filling) / 2)
    return in_order(sent, np.maximum(queue, 0) + calm(sent, random))


def route_changes(sent: np.ndarray, random: Generator) -> np.ndarray:
    changes = np.sort(random.uniform(0, sent[-1], 3))
    routes = random.uniform(0, 150, 4)
    return np.asarray(routes[np.searchsorted(changes, sent)] + calm(sent, random))


SYNTHETIC: dict[str, Network] = {
    network.__name__.replace("_", "-"): network
    for network in (
        calm,
        queueing,
        reordering,
        stalls,
        episode,
        batches,
        bufferbloat,
        route_changes,
    )
}


def with_loss(network: Network, share: float, burst: float) -> Network:
    """Also loses `share` of the packets, in runs of `burst` on average (Gilbert's model)."""

    def lossy(sent: np.ndarray, random: Generator) -> np.ndarray:
        delay, is_lost = network(sent, random), False
        for index, dice in enumerate(random.random(len(sent))):
            is_lost = dice < (1 - 1 / burst if is_lost else share / (1 - share) / burst)
            if is_lost and index > 0:
                delay[index] = np.nan
        return delay

    return lossy


def from_trace(times: np.ndarray, delays: np.ndarray, starts_anywhere: bool) -> Network:
    """Each packet takes the delay of the last one sent before it in a trace, which is looped."""
    times = times - times[0]

    def traced(sent: np.ndarray, random: Generator) -> np.ndarray:
        start = random.uniform(0, max(times[-1] - sent[-1], 0)) if starts_anywhere else 0
        at = (sent - sent[0] + start) % (times[-1] + np.median(np.diff(times)))
        delay = delays[np.searchsorted(times, at + 1e-3) - 1]
        return np.asarray(delay - np.nanmin(delay))

    return traced


def read_trace(path: Path) -> Network:
    """From a CSV file of `send_ms,delay_ms` with a header. A lost packet has no delay."""
    times, delays = np.genfromtxt(path, delimiter=",", skip_header=1).T
    return from_trace(times, delays, starts_anywhere=True)
