# SPDX-License-Identifier: MPL-2.0
"""Encodes speech as RTP packets of 20 ms."""

import ctypes
import struct
from pathlib import Path

import numpy as np

from audio import load

PACKET_MS = 20
# For each codec: the payload type and the clock rate.
FORMATS = {"opus": (111, 48_000), "fec": (111, 48_000), "pcmu": (0, 8000)}
OPUS_LOOKAHEAD_MS = 6.5
VOIP, SET_BITRATE, SET_INBAND_FEC, SET_PACKET_LOSS = 2048, 4002, 4012, 4014


def opus(frames: np.ndarray, has_fec: bool) -> list[bytes]:
    libopus = ctypes.CDLL("libopus.so.0")
    encoder = ctypes.create_string_buffer(libopus.opus_encoder_get_size(1))
    libopus.opus_encoder_init(encoder, 48_000, 1, VOIP)
    settings = {SET_BITRATE: 32_000, SET_INBAND_FEC: has_fec, SET_PACKET_LOSS: 10 * has_fec}
    for request, value in settings.items():
        libopus.opus_encoder_ctl(encoder, request, int(value))
    room, payloads = ctypes.create_string_buffer(1500), []
    for frame in frames.astype(np.float32):
        size = libopus.opus_encode_float(encoder, frame.tobytes(), len(frame), room, len(room))
        payloads.append(room.raw[:size])
    return payloads


def pcmu(frames: np.ndarray) -> list[bytes]:
    biased = np.minimum(np.abs(frames) * 32768, 32_635).astype(int) + 132
    segment = np.log2(biased).astype(int) - 7
    codes = ~((frames < 0) << 7 | segment << 4 | biased >> (segment + 3) & 15)
    return [row.tobytes() for row in codes.astype(np.uint8)]


def packets(speech: Path, codec: str, seconds: int) -> list[bytes]:
    payload_type, rate = FORMATS[codec]
    ticks = rate * PACKET_MS // 1000
    frames = load(speech, rate)[: seconds * rate].reshape(-1, ticks)
    payloads = pcmu(frames) if codec == "pcmu" else opus(frames, codec == "fec")
    return [
        struct.pack(">BBHII", 0x80, payload_type, number, number * ticks, 1) + payload
        for number, payload in enumerate(payloads)
    ]


def least_delay(codec: str) -> float:
    """The seconds from a sound until its packet can be sent and decoded."""
    return (PACKET_MS + (0 if codec == "pcmu" else OPUS_LOOKAHEAD_MS)) / 1000


def arrivals(sent: list[bytes], arrival_ms: np.ndarray) -> list[tuple[float, bytes]]:
    """The packets that are not lost, in order of arrival, each with that time in seconds."""
    timed = zip(arrival_ms / 1000, sent, strict=True)
    return sorted((float(at), packet) for at, packet in timed if not np.isnan(at))


def write_pcap(path: Path, timed: list[tuple[float, bytes]]) -> None:
    """Writes packets, each with its time in seconds, as UDP over loopback."""
    records = [struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1)]
    loopback = bytes([127, 0, 0, 1])
    for at, packet in timed:
        udp = struct.pack(">4H", 5004, 5004, 8 + len(packet), 0) + packet
        ip = struct.pack(">BBHIBBH", 0x45, 0, 20 + len(udp), 0, 64, 17, 0) + loopback * 2
        frame = bytes(12) + b"\x08\x00" + ip + udp
        seconds, microseconds = divmod(round(at * 1e6), 10**6)
        records.append(struct.pack("<4I", seconds, microseconds, len(frame), len(frame)) + frame)
    path.write_bytes(b"".join(records))
