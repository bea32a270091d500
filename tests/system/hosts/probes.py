# SPDX-License-Identifier: MPL-2.0
"""The test signal, a bad network inside any rtpbin, and a listener who times the signal."""

import array
import heapq
import itertools
import math
import random
import threading
import time
import wave

from loopback import Gst

# PyGObject builds each type at its first use, and a second thread may find it half built.
TYPES = "Bin Buffer Caps GhostPad Message MessageType Pad PadDirection Structure"
for name in f"{TYPES} PadProbeInfo PadProbeReturn PadProbeType".split():
    getattr(Gst, name)

RATE = 8000
# A beep starts every 300 ms. Its level tells it from the 15 before it.
PERIOD, BEEP, LEVELS = 0.3, 0.1, 16
PCMU = 0
EAR = "audio/x-raw,format=S16LE,rate=8000,channels=1 ! appsink name=ear"


def write_beeps(path, seconds):
    def beep(number):
        level = 2000 * 1.18 ** (number % LEVELS)
        tone = [round(level * math.sin(math.tau * n / 16)) for n in range(round(BEEP * RATE))]
        return array.array("h", tone + [0] * round((PERIOD - BEEP) * RATE)).tobytes()

    cycle = [beep(number) for number in range(LEVELS)]
    with wave.open(str(path), "wb") as wav:
        wav.setparams((1, 2, RATE, 0, "NONE", ""))
        wav.writeframes(b"".join(cycle[n % LEVELS] for n in range(round(seconds / PERIOD))))


def find_beeps(pieces):
    """The start and number of each beep in a list of (time, samples)."""
    beeps, last_loud = [], -math.inf
    for start, samples in pieces:
        loud = [n for n, sample in enumerate(samples) if abs(sample) > 1200]
        if not loud:
            continue
        if start + loud[0] / RATE - last_loud > BEEP:
            beeps.append((start + loud[0] / RATE, []))
        last_loud = start + loud[-1] / RATE
        beeps[-1][1].append(max(samples))
    level = lambda peaks: max(sorted(peaks)[len(peaks) // 2], 1)  # noqa: E731
    return [(start, round(math.log(level(peaks) / 2000, 1.18))) for start, peaks in beeps]


def from_pcmu(byte):
    byte ^= 0xFF
    size = ((((byte & 15) << 3) + 132) << (byte >> 4 & 7)) - 132
    return -size if byte & 128 else size


class SessionProbe:
    """Sees the packets that enter the RTP sessions of a pipeline, and the RTCP that leaves them."""

    def __init__(self, pipeline):
        pipeline.connect("deep-element-added", lambda _, _bin, element: self.watch(element))
        pipeline.iterate_recurse().foreach(self.watch)

    def watch(self, element):
        factory = element.get_factory()
        if factory and factory.name in ("rtpsession", "rtprecv"):
            element.connect("pad-added", lambda _, pad: self.tap(pad))
            for pad in element.pads:
                self.tap(pad)

    def tap(self, pad):
        if pad.name in ("recv_rtp_sink", "rtp_sink_0"):
            pad.add_probe(Gst.PadProbeType.BUFFER, self.on_packet)
        elif pad.name == "send_rtcp_src":
            pad.add_probe(Gst.PadProbeType.BUFFER, self.on_rtcp)

    def on_rtcp(self, _pad, _info):
        return Gst.PadProbeReturn.OK


class Network(SessionProbe):
    """Delays, reorders and drops the packets that enter the RTP sessions of a pipeline.
    With a `jitter` of None, those that are not dropped pass untouched."""

    def __init__(self, pipeline, jitter=lambda _: 0, drops=lambda _time, _packet: False):
        self.jitter, self.drops = jitter, drops
        # The delay that all packets of a moment have, under their jitter.
        self.base_delay = lambda _: 0
        self.start = None
        self.arrivals, self.dropped, self.requested = [], [], []
        self.waiting, self.order = [], itertools.count()
        self.changed = threading.Condition()
        self.random = random.Random(1)
        self.courier = threading.Thread(target=self.deliver, daemon=True)
        self.courier.start()
        super().__init__(pipeline)

    def on_packet(self, pad, info):
        if threading.current_thread() is self.courier:
            return Gst.PadProbeReturn.OK
        now, buffer = time.monotonic(), info.get_buffer()
        packet = buffer.extract_dup(0, buffer.get_size())
        self.start = self.start or now
        self.arrivals.append((now, packet))
        if self.drops(now - self.start, packet):
            self.dropped.append(int.from_bytes(packet[2:4], "big"))
            return Gst.PadProbeReturn.DROP
        if self.jitter is None:
            return Gst.PadProbeReturn.OK
        delay = self.random.uniform(0, self.jitter(now - self.start))
        delay += self.base_delay(now - self.start)
        with self.changed:
            heapq.heappush(self.waiting, (now + delay, next(self.order), pad, packet))
            self.changed.notify()
        return Gst.PadProbeReturn.DROP

    def deliver(self):
        while True:
            with self.changed:
                while not self.waiting or self.waiting[0][0] > time.monotonic():
                    self.changed.wait(self.waiting[0][0] - time.monotonic() if self.waiting else 1)
                _, _, pad, packet = heapq.heappop(self.waiting)
            if session := pad.get_parent_element():
                buffer = Gst.Buffer.new_wrapped(packet)
                buffer.dts = buffer.pts = session.get_current_running_time()
                pad.chain(buffer)

    def on_rtcp(self, _pad, info):
        rest = info.get_buffer().extract_dup(0, info.get_buffer().get_size())
        while rest:
            length = 4 + 4 * int.from_bytes(rest[2:4], "big")
            packet, rest = rest[:length], rest[length:]
            is_nack = packet[1] == 205 and packet[0] & 31 == 1
            for at in range(12, length if is_nack else 0, 4):
                first = int.from_bytes(packet[at : at + 2], "big")
                mask = int.from_bytes(packet[at + 2 : at + 4], "big") << 1 | 1
                numbers = [(first + n) % 65536 for n in range(17) if mask >> n & 1]
                self.requested += [(time.monotonic(), number) for number in numbers]
        return Gst.PadProbeReturn.OK

    def beeps(self):
        def samples(packet):
            start = 12
            if packet[0] & 16:
                start += 4 + 4 * int.from_bytes(packet[14:16], "big")
            return [from_pcmu(byte) for byte in packet[start:]]

        return find_beeps((at, samples(it)) for at, it in self.arrivals if it[1] & 127 == PCMU)


def rendered(appsink):
    """The monotonic time at which each buffer was played, and its bytes."""
    latency = appsink.get_latency()
    pieces = []
    while sample := appsink.emit("try-pull-sample", 0):
        buffer = sample.get_buffer()
        running_time = sample.get_segment().to_running_time(Gst.Format.TIME, buffer.pts)
        at = (appsink.get_base_time() + running_time + latency) / Gst.SECOND
        pieces.append((at, buffer.extract_dup(0, buffer.get_size())))
    return pieces


def audio_delays(network, pieces):
    """For each beep heard: when it reached the network, and how much later it was played."""
    sent = network.beeps()
    delays = []
    for heard, number in find_beeps((at, array.array("h", data)) for at, data in pieces):
        candidates = [at for at, it in sent if it == number and at < heard + PERIOD]
        if candidates:
            delays.append((candidates[-1] - network.start, heard - candidates[-1]))
    return delays


def video_delays(network, pieces):
    """The same for RTP packets of video."""
    sent = {packet[4:12]: at for at, packet in reversed(network.arrivals)}
    return [(sent[it[4:12]] - network.start, at - sent[it[4:12]]) for at, it in pieces]
