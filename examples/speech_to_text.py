#!/usr/bin/python3
# SPDX-License-Identifier: MPL-2.0
"""Feed a speech recogniser: 16 kHz mono from an appsink, with a voice flag and news of a hang-up.

The stand-in for the recogniser takes 4.5 s over its first answer, and loses nothing by that."""

import time

import gi

from loopback import OPUS_CAPS, UDP_IN, Gst, connect, launch

gi.require_version("GstAudio", "1.0")
from gi.repository import GstAudio  # noqa: E402

# The queue holds a minute for a slow recogniser. Without one, neteqsrc skips after `max-backlog`.
RECEIVER = f"""
    {UDP_IN} name=in caps={OPUS_CAPS} ! neteqsrc name=neteq output-buffer-duration=20
    ! audio/x-raw,format=S16LE,rate=16000,channels=1
    ! queue max-size-time=60000000000 max-size-buffers=0 max-size-bytes=0
    ! appsink name=recogniser sync=false emit-signals=true"""
# Eight words of 300 ms, a second apart.
CALLER = """
    audiotestsrc is-live=true num-buffers=380 samplesperbuffer=960 wave=ticks freq=200
      sine-periods-per-tick=60 tick-interval=1000000000
    ! audio/x-raw,rate=48000 ! opusenc ! rtpopuspay pt=111 ! udpsink name=out host=127.0.0.1"""


class Recogniser:
    def __init__(self) -> None:
        self.words = 0
        self.was_voice = False

    def on_sample(self, appsink: Gst.Element) -> Gst.FlowReturn:
        buffer = appsink.emit("pull-sample").get_buffer()
        meta = GstAudio.buffer_get_audio_level_meta(buffer)
        if meta.voice_activity and not self.was_voice:
            self.words += 1
            print(f"word {self.words} at {buffer.pts / Gst.SECOND:.2f} s, -{meta.level} dBov")
            time.sleep(4.5 * (self.words == 1))
        self.was_voice = meta.voice_activity
        return Gst.FlowReturn.OK


def main() -> None:
    receiver, caller = launch(RECEIVER), launch(CALLER)
    receiver.get_by_name("recogniser").connect("new-sample", Recogniser().on_sample)
    connect(caller.get_by_name("out"), receiver.get_by_name("in"))
    for pipeline in receiver, caller:
        pipeline.set_state(Gst.State.PLAYING)

    kinds = Gst.MessageType.ELEMENT | Gst.MessageType.ERROR
    while message := receiver.get_bus().timed_pop_filtered(60 * Gst.SECOND, kinds):
        if message.type == Gst.MessageType.ERROR:
            raise SystemExit(message.parse_error().gerror.message)
        if message.has_name("sender-silent"):
            skipped = receiver.get_by_name("neteq").props.stats.get_value("skipped-frames")
            print(f"the caller has hung up; skipped-frames={skipped}")
            break


if __name__ == "__main__":
    main()
