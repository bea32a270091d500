#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""Keep video in step with neteqsrc's audio while the audio's delay moves.

A stream's lag is a buffer's running time less the sender's time of what it shows or plays. Where
the audio lags more, the video sink waits for it. Where the video does, `min-delay` goes up."""

import struct
import threading
from collections import deque
from collections.abc import Iterator

from loopback import OPUS_CAPS, UDP_IN, UDP_OUT, Gst, connect, launch, run

VIDEO_CAPS = "application/x-rtp,media=video,encoding-name=JPEG,clock-rate=90000,payload=26"
RTP_TIME = Gst.Caps.from_string("timestamp/x-rtp")
# News, seconds, and the jitter of the audio's path in ms. The video's path is 120 ms longer.
STORY = (("video is the slower", 5, 0), ("audio meets jitter", 7, 280), ("calm again", 6, 0))


class Stream:
    """Works out the lag of one stream from its RTCP sender reports."""

    def __init__(self, session: Gst.Element, clock_rate: int) -> None:
        self.clock_rate = clock_rate
        self.report: tuple[float, int] | None = None
        session.get_static_pad("sync_src").add_probe(Gst.PadProbeType.BUFFER, self.on_report)

    def on_report(self, _pad: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        ntp_time, rtp_time = struct.unpack(">QI", info.get_buffer().extract_dup(8, 12))
        self.report = (ntp_time / 2**32, rtp_time)
        return Gst.PadProbeReturn.DROP

    def lag(self, pts: int, rtp_time: int) -> float | None:
        if not self.report:
            return None
        ticks = (rtp_time - self.report[1] + 2**31) % 2**32 - 2**31
        return float(pts / Gst.SECOND - (self.report[0] + ticks / self.clock_rate))


class LipSync:
    def __init__(self, receiver: Gst.Pipeline) -> None:
        self.neteq, self.screen = receiver.get_by_name("neteq"), receiver.get_by_name("screen")
        self.audio = Stream(receiver.get_by_name("audio"), 48000)
        self.video = Stream(receiver.get_by_name("video"), 90000)
        self.video_lag: float | None = None
        # The sender's time and the lag of each recent audio buffer.
        self.audio_lags: deque[tuple[float, float]] = deque(maxlen=300)
        self.audio_made = threading.Condition()
        probes = {"jitterbuffer": self.on_video, "neteq": self.on_audio, "frames": self.on_frame}
        for name, probe in probes.items():
            receiver.get_by_name(name).get_static_pad("src").add_probe(
                Gst.PadProbeType.BUFFER, probe
            )

    def on_video(self, _pad: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        packet = info.get_buffer()
        self.video_lag = self.video.lag(packet.pts, int.from_bytes(packet.extract_dup(4, 4), "big"))
        return Gst.PadProbeReturn.OK

    def on_audio(self, _pad: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        buffer, neteq = info.get_buffer(), self.neteq.props
        meta = buffer.get_reference_timestamp_meta(RTP_TIME)
        rtp_time = meta.timestamp * self.audio.clock_rate // Gst.SECOND if meta else None
        lag = None if rtp_time is None else self.audio.lag(buffer.pts, rtp_time)
        if lag is not None and self.video_lag is not None:
            matching_delay = neteq.current_delay - round(1000 * (lag - self.video_lag))
            neteq.min_delay = min(max(matching_delay, 0), neteq.max_delay)
            with self.audio_made:
                self.audio_lags.append((buffer.pts / Gst.SECOND - lag, lag))
                self.audio_made.notify()
        return Gst.PadProbeReturn.OK

    def on_frame(self, _pad: Gst.Pad, info: Gst.PadProbeInfo) -> Gst.PadProbeReturn:
        """Gives a frame the lag of the audio that was recorded with it, once that has been made."""
        if (video_lag := self.video_lag) is not None and self.audio_lags:
            filmed = info.get_buffer().pts / Gst.SECOND - video_lag
            with self.audio_made:
                self.audio_made.wait_for(lambda: self.audio_lags[-1][0] >= filmed, timeout=0.5)
                _, lag = min(self.audio_lags, key=lambda it: abs(it[0] - filmed))
            self.screen.props.ts_offset = round(max(lag - video_lag, 0) * Gst.SECOND)
        return Gst.PadProbeReturn.OK


def make_call() -> tuple[Gst.Pipeline, Gst.Pipeline]:
    sending = """
        audiotestsrc name=microphone is-live=true wave=ticks tick-interval=500000000
          ! opusenc ! rtpopuspay pt=111 ! audio.send_rtp_sink
        videotestsrc name=camera is-live=true ! video/x-raw,format=I420,width=160,height=120
          ! jpegenc ! rtpjpegpay ! video.send_rtp_sink"""
    receiving = ""
    for media, caps, delay in (("audio", OPUS_CAPS, 0), ("video", VIDEO_CAPS, 120)):
        sending += f"""
            rtpsession name={media} rtcp-min-interval=500000000 rtcp-sync-send-time=false
            {media}.send_rtp_src
              ! netsim name={media}-path delay-probability=1 min-delay={delay} max-delay={delay}
              ! {UDP_OUT} name={media}-rtp
            {media}.send_rtcp_src ! {UDP_OUT} name={media}-rtcp"""
        receiving += f"""
            rtpsession name={media}
            {UDP_IN} name={media}-rtp caps="{caps}" ! {media}.recv_rtp_sink
            {UDP_IN} name={media}-rtcp caps=application/x-rtcp ! {media}.recv_rtcp_sink"""
    # These come last: rtpsession hangs if recv_rtp_src is named before recv_rtp_sink.
    receiving += """
        audio.recv_rtp_src ! neteqsrc name=neteq ! queue ! fakesink name=speaker sync=true
        video.recv_rtp_src ! rtpjitterbuffer name=jitterbuffer latency=40 ! rtpjpegdepay ! jpegdec
          ! queue name=frames ! fakesink name=screen sync=true"""
    sender, receiver = launch(sending), launch(receiving)
    for name in ("audio-rtp", "audio-rtcp", "video-rtp", "video-rtcp"):
        connect(sender.get_by_name(name), receiver.get_by_name(name))
    return sender, receiver


def play_story(sender: Gst.Pipeline, receiver: Gst.Pipeline) -> Iterator[str]:
    """Plays the call in sync, and yields the latest news after each second."""
    LipSync(receiver)
    receiver.set_state(Gst.State.PLAYING)
    for news, seconds, jitter_ms in STORY:
        sender.get_by_name("audio-path").props.max_delay = jitter_ms
        for _ in range(seconds):
            run(sender, 0.01)
            run(receiver, 0.99)
            yield news
    for pipeline in (sender, receiver):
        pipeline.set_state(Gst.State.NULL)


def main() -> None:
    sender, receiver = make_call()
    neteq, screen = receiver.get_by_name("neteq").props, receiver.get_by_name("screen").props
    for news in play_story(sender, receiver):
        print(
            f"audio delay {neteq.current_delay:3} ms (at least {neteq.min_delay:3}), "
            f"video held back {screen.ts_offset // Gst.MSECOND:3} ms: {news}"
        )


if __name__ == "__main__":
    main()
