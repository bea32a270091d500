// SPDX-License-Identifier: MPL-2.0

//! `GstAudioLevelMeta` on the output.

use crate::packets::{Packet, l16};
use crate::rig::Rig;

fn level_and_voice(buffer: &gst::Buffer) -> (u8, bool) {
    let meta = buffer.meta::<gst_audio::AudioLevelMeta>().unwrap();
    (meta.level(), meta.voice_activity())
}

#[test]
fn each_buffer_tells_its_level_and_whether_it_has_voice() {
    for duration in ["10", "40"] {
        let mut rig = Rig::new(&[("output-buffer-duration", duration)]);
        let output = rig.play((0..60).map(|index| match index {
            20..40 => l16(index),
            _ => Packet::new(index, 96, 8000, &[0; 320]),
        }));
        let at = |ms| {
            output
                .iter()
                .find(|buffer| buffer.pts().unwrap().mseconds() >= ms)
                .unwrap()
        };
        assert_eq!(level_and_voice(at(200)), (127, false));
        // A sine of 10,000 is 13.3 dB under overload.
        assert_eq!(level_and_voice(at(520)), (13, true));
        assert_eq!(level_and_voice(at(1080)), (127, false));
    }
}
