# SPDX-License-Identifier: MPL-2.0
"""Sends speech between aiortc peers on loopback, with loss, through aiortc's buffer and ours.

It prints each one's delay and PESQ. neteq_engine and its examples must be on PYTHONPATH.
"""

import asyncio
import random
import tempfile
import time
from fractions import Fraction
from pathlib import Path

import aioice.ice
import numpy as np
import soundfile
from aiortc import MediaStreamTrack, RTCConfiguration, RTCPeerConnection
from aiortc.rtp import is_rtcp
from aiortc_track import NetEqTrack
from av import AudioFrame

from audio import load
from compare import PACKAGED_SPEECH, prepare_speech
from scoring import score

RATE = 48_000
FRAME = RATE // 50
SECONDS = 30
LOSS = 0.05


class Speech(MediaStreamTrack):  # type: ignore[misc]
    """Gives each frame when it would have been captured, and silence after the speech."""

    kind = "audio"

    def __init__(self, speech: Path) -> None:
        super().__init__()
        self.samples = (load(speech, RATE) * 32767).astype(np.int16)
        self.position = 0
        self.began = 0.0

    async def recv(self) -> AudioFrame:
        self.began = self.began or time.monotonic()
        await asyncio.sleep(self.began + (self.position + FRAME) / RATE - time.monotonic())
        part = self.samples[self.position : self.position + FRAME]
        part = np.pad(part, (0, FRAME - len(part)))
        frame = AudioFrame.from_ndarray(part[None], format="s16", layout="mono")
        frame.sample_rate = RATE
        frame.time_base = Fraction(1, RATE)
        frame.pts = self.position
        self.position += FRAME
        return frame


def add_loss(connection: RTCPeerConnection) -> None:
    """Drops the same packets in each call."""
    transport = connection.getSenders()[0].transport
    send = transport._send_rtp
    draw = random.Random(1)

    async def send_most(data: bytes) -> None:
        if is_rtcp(data) or draw.random() >= LOSS:
            await send(data)

    transport._send_rtp = send_most


async def play(track: MediaStreamTrack, source: Speech) -> np.ndarray:
    """What a sound card plays: each frame once it has come and the one before has ended."""
    played = np.zeros((SECONDS + 10) * RATE, np.int16)
    end = 0
    while source.position < (SECONDS + 2) * RATE:
        frame = await track.recv()
        if source.began:
            start = max(end, round((time.monotonic() - source.began) * RATE))
            end = start + frame.samples
            played[start:end] = frame.to_ndarray().reshape(frame.samples, -1)[:, 0]
    return played


async def call(speech: Path, wav: Path, through_ours: bool) -> None:
    sender, receiver = (RTCPeerConnection(RTCConfiguration(iceServers=[])) for _ in range(2))
    source = Speech(speech)
    sender.addTrack(source)
    add_loss(sender)
    await sender.setLocalDescription(await sender.createOffer())
    await receiver.setRemoteDescription(sender.localDescription)
    [rtp_receiver] = receiver.getReceivers()
    track = NetEqTrack(rtp_receiver) if through_ours else rtp_receiver.track
    await receiver.setLocalDescription(await receiver.createAnswer())
    await sender.setRemoteDescription(receiver.localDescription)
    try:
        played = await asyncio.wait_for(play(track, source), 2 * SECONDS)
    finally:
        await sender.close()
        await receiver.close()
    soundfile.write(wav, played, RATE)


async def main() -> None:
    # aioice leaves loopback out, and would use the machine's other addresses.
    aioice.ice.get_host_addresses = lambda use_ipv4, use_ipv6: ["127.0.0.1"]
    with tempfile.TemporaryDirectory() as folder:
        speech = Path(folder, "sent.wav")
        prepare_speech(sorted(PACKAGED_SPEECH.glob("*.wav")), SECONDS, speech)
        wavs = {name: Path(folder, f"{name}.wav") for name in ("aiortc", "neteq")}
        await asyncio.gather(*(call(speech, wav, name == "neteq") for name, wav in wavs.items()))
        for name, wav in wavs.items():
            result = score(speech, wav, SECONDS, 0, FRAME / RATE, narrowband=False)
            print(f"{name}-delay={result.delay:.0f} {name}-pesq={result.pesq:.2f}")


if __name__ == "__main__":
    asyncio.run(main())
