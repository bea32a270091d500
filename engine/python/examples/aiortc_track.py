# SPDX-License-Identifier: MPL-2.0
"""An aiortc audio track that plays through neteq_engine, in place of aiortc's own jitter buffer.

    @connection.on("track")
    def on_track(track):
        if track.kind == "audio":
            [receiver] = [each for each in connection.getReceivers() if each.track is track]
            recorder.addTrack(NetEqTrack(receiver))

aiortc has no public hook for this, so two private fields of its receiver are used. Tested with
aiortc 1.17.2.
"""

from __future__ import annotations

from fractions import Fraction

from aiortc import MediaStreamTrack, RTCRtpReceiver
from aiortc.mediastreams import MediaStreamError
from aiortc.rtp import RtpPacket
from av import AudioFrame

from neteq_engine import Frames, JitterBuffer


class NetEqTrack(MediaStreamTrack):  # type: ignore[misc]
    """Mono frames of 20 ms at `rate`. The receiver's own track gives none from here on."""

    kind = "audio"

    def __init__(self, receiver: RTCRtpReceiver, rate: int = 48000) -> None:
        super().__init__()
        self.buffer = JitterBuffer(rate)
        self._frames = Frames(self.buffer)
        self._samples_played = 0
        self._receiver = receiver
        self._mapped: set[int] = set()
        receiver._RTCRtpReceiver__jitter_buffer = self

    def add(self, packet: RtpPacket, retransmitted: bool = False) -> tuple[bool, list[object]]:
        """aiortc's call to its jitter buffer. The answer leaves it nothing to decode."""
        if packet.payload_type not in self._mapped:
            codec = self._receiver._RTCRtpReceiver__codecs[packet.payload_type]
            self.buffer.map_payload(codec.payloadType, f"{codec.name}/{codec.clockRate}")
            self._mapped.add(codec.payloadType)
        self.buffer.insert_payload(
            packet.payload,
            packet.payload_type,
            packet.timestamp,
            sequence_number=packet.sequence_number,
            ssrc=packet.ssrc,
            marker=bool(packet.marker),
            retransmission=retransmitted,
        )
        return False, []

    async def recv(self) -> AudioFrame:
        if self._receiver.transport.state in ("closed", "failed"):
            self.buffer.end_stream()
            if self.buffer.is_drained:
                self.stop()
        if self.readyState != "live":
            raise MediaStreamError
        audio = await self._frames.__anext__()
        frame = AudioFrame(format="s16", layout="mono", samples=len(audio) // 2)
        frame.planes[0].update(audio)
        frame.sample_rate = self.buffer.rate
        frame.time_base = Fraction(1, self.buffer.rate)
        frame.pts = self._samples_played
        self._samples_played += frame.samples
        return frame
