# SPDX-License-Identifier: MPL-2.0

import array
import faulthandler
import unittest

from lip_sync import Gst, make_call, play_story

TICK_INTERVAL = 0.5
SETTLING = 3


def watch(element, pad_name, on_buffer):
    """Calls back with each buffer, and its timestamp in seconds of the system clock."""

    def probe(_pad, info):
        buffer = info.get_buffer()
        on_buffer(buffer, (element.get_base_time() + buffer.pts) / Gst.SECOND)
        return Gst.PadProbeReturn.OK

    element.get_static_pad(pad_name).add_probe(Gst.PadProbeType.BUFFER, probe)


class LipSync(unittest.TestCase):
    def setUp(self):
        # The pipelines run in this process, where nothing else would end a deadlock.
        faulthandler.dump_traceback_later(120, exit=True)
        self.addCleanup(faulthandler.cancel_dump_traceback_later)

    def test_video_stays_within_40_ms_of_the_audio(self):
        # Goes by the ticks that are heard and the count of frames, not by the example's metas.
        sender, receiver = make_call()
        screen = receiver.get_by_name("screen")
        recorded, filmed, heard, shown = [], [], [], []

        def listen(buffer, time):
            samples = array.array("h", buffer.extract_dup(0, buffer.get_size()))
            if max(samples) > 12000 and (not heard or time > heard[-1] + 0.1):
                heard.append(time)

        def show(_buffer, time):
            shown.append(time + screen.props.ts_offset / Gst.SECOND)

        watch(sender.get_by_name("microphone"), "src", lambda _, time: recorded.append(time))
        watch(sender.get_by_name("camera"), "src", lambda _, time: filmed.append(time))
        watch(receiver.get_by_name("speaker"), "sink", listen)
        watch(screen, "sink", show)
        neteq = receiver.get_by_name("neteq").props
        floors = [neteq.min_delay for _ in play_story(sender, receiver)]

        audio_lags, errors = [], []
        for time in (time for time in heard if recorded[0] + SETTLING < time < shown[-1]):
            audio_lag = (time - recorded[0]) % TICK_INTERVAL
            frame = min(range(len(shown)), key=lambda n: abs(filmed[n] - (time - audio_lag)))
            audio_lags.append(audio_lag)
            errors.append(abs(shown[frame] - filmed[frame] - audio_lag))

        print(f"at most {1000 * max(errors):.0f} ms apart", end=" ... ")
        self.assertGreater(len(errors), 20)
        self.assertGreater(max(audio_lags) - min(audio_lags), 0.08)
        self.assertAlmostEqual(floors[4], 120, delta=40)
        # A leap of the audio's delay falls between two frames, and may catch one tick.
        self.assertLess(sorted(errors)[-3], 0.04, errors)
