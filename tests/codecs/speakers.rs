// SPDX-License-Identifier: MPL-2.0

//! Surround whose speakers are not the usual ones for its channel count.

use gstneteq::engine::AudioFormat;

use crate::encoded::Encoded;
use crate::playback::{arrivals, engine_for, fixed_delay, play, power};

#[test]
fn ac3_in_4_0_and_3_1_keeps_its_centre_in_the_middle() {
    const CENTRE_ONLY: &str = "<<0.0>,<0.0>,<1.0>,<0.0>>";
    for mask in [0x107, 0xF] {
        let sending = format!(
            "audio/x-raw,format=F32LE ! audioconvert mix-matrix=\"{}\" \
             ! audio/x-raw,channels=4,channel-mask=(bitmask){mask:#x} \
             ! audioconvert ! avenc_ac3 ! ac3parse ! rtpac3pay",
            CENTRE_ONLY
                .replace("<0", "<(float)0")
                .replace("<1", "<(float)1")
        );
        let stream = Encoded::by(&sending, 48_000, 1);
        let levels = |channels: Option<u32>| {
            let mut engine = engine_for(&stream, fixed_delay(100));
            if let Some(channels) = channels {
                engine.set_output_format(AudioFormat::new(48_000, channels).unwrap());
            }
            let played = play(engine, arrivals(&stream));
            let count = played.format.channels() as usize;
            let is_heard = |channel| {
                let own = played.samples.iter().skip(channel).step_by(count);
                power(&own.copied().collect::<Vec<_>>()) > 1e-4
            };
            let heard: Vec<usize> = (0..count).filter(|&channel| is_heard(channel)).collect();
            (played.format.channel_mask(), heard)
        };
        assert_eq!(levels(None), (mask, vec![2]));
        assert_eq!(levels(Some(2)), (0x3, vec![0, 1]));
        assert_eq!(levels(Some(4)), (0x33, vec![0, 1]));
        assert_eq!(levels(Some(6)), (0x3F, vec![2]));
    }
}
