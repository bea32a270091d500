// SPDX-License-Identifier: MPL-2.0

//! A decoder that the engine's caller has written.

use gstneteq::engine::{AudioFormat, Decoder, Engine, Payload, PayloadFormat, Undecodable};

use crate::encoded::{Encoded, PAYLOAD_TYPE, Packet, voice};
use crate::playback::{Playback, arrivals, fixed_delay, play};

const FRAME: usize = 160;

/// Raw floats, each frame of which comes out with the next.
struct HoldsAFrameBack(Vec<f32>);

impl Decoder for HoldsAFrameBack {
    fn format(&self) -> Option<AudioFormat> {
        AudioFormat::new(8000, 1).ok()
    }

    fn inspect(&mut self, _payload: &[u8]) -> Result<Payload, Undecodable> {
        Ok(Payload::Audio { length: FRAME })
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        out.append(&mut self.0);
        self.0.extend(
            payload
                .as_chunks()
                .0
                .iter()
                .copied()
                .map(f32::from_le_bytes),
        );
        Ok(())
    }

    fn lag(&self) -> usize {
        FRAME
    }
}

fn play_frames(samples: &[f32], lost: usize) -> Playback {
    gst::init().unwrap();
    let packet = |(frame, index): (&[f32], u32)| {
        let payload = frame.iter().flat_map(|it| it.to_le_bytes()).collect();
        Packet::new(index * FRAME as u32, payload)
    };
    let mut packets = arrivals(&Encoded {
        caps: "application/x-rtp,clock-rate=8000".parse().unwrap(),
        packets: samples.chunks(FRAME).zip(0..).map(packet).collect(),
    });
    packets.remove(lost);
    let format =
        PayloadFormat::with_decoder("F32/8000", || Box::new(HoldsAFrameBack(vec![0.0; FRAME])));
    let mut engine = Engine::new(fixed_delay(60));
    engine.map_payload(PAYLOAD_TYPE, format.unwrap());
    play(engine, packets)
}

#[test]
fn a_held_frame_is_played_before_the_gap() {
    let samples = voice(8000, 1);
    // Later, so steady a voice would be concealed as music.
    let played = play_frames(&samples, 40);
    let before = played.find(&samples[..40 * FRAME]).unwrap();
    let after = played.find(&samples[42 * FRAME..250 * FRAME]).unwrap();
    assert_eq!(after - before, 42 * FRAME);
}

#[test]
fn samples_that_are_no_numbers_do_not_last() {
    let mut samples = voice(8000, 1);
    samples[97 * FRAME..98 * FRAME].fill(f32::NAN);
    samples[98 * FRAME..99 * FRAME].fill(f32::INFINITY);
    let played = play_frames(&samples, 100);
    assert!(played.samples.iter().all(|sample| sample.abs() <= 1.0));
    played.assert_has(&samples, 2.1, 5.0);
}
