// SPDX-License-Identifier: MPL-2.0

//! A decoder that the engine's caller has written.

use neteq_engine::{AudioFormat, Decoder, Payload, PayloadFormat, Undecodable};

use crate::simulation::*;

const OWN: u8 = 100;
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
        self.0.extend(floats(payload));
        Ok(())
    }

    fn lag(&self) -> usize {
        FRAME
    }
}

/// Raw floats too: a frame, and then a copy of the one before.
struct RepeatsAFrame;

impl Decoder for RepeatsAFrame {
    fn format(&self) -> Option<AudioFormat> {
        AudioFormat::new(8000, 1).ok()
    }

    fn inspect(&mut self, _payload: &[u8]) -> Result<Payload, Undecodable> {
        Ok(Payload::Audio { length: FRAME })
    }

    fn decode(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        out.extend(floats(payload).take(FRAME));
        Ok(())
    }

    fn fec_length(&self, payload: &[u8]) -> usize {
        floats(payload).count() - FRAME
    }

    fn decode_fec(&mut self, payload: &[u8], out: &mut Vec<f32>) -> Result<(), Undecodable> {
        out.extend(floats(payload).skip(FRAME));
        Ok(())
    }
}

fn floats(payload: &[u8]) -> impl Iterator<Item = f32> {
    payload
        .as_chunks()
        .0
        .iter()
        .copied()
        .map(f32::from_le_bytes)
}

fn frames(samples: &[f32]) -> Vec<Packet> {
    let payload = |frame: &[f32]| {
        frame
            .iter()
            .flat_map(|sample| sample.to_le_bytes())
            .collect()
    };
    stream(
        OWN,
        8000,
        samples.chunks(FRAME).map(|frame| (FRAME, payload(frame))),
    )
}

fn play_through(packets: Vec<Packet>, decoder: fn() -> Box<dyn Decoder>) -> Call {
    let mut engine = engine(fixed(60));
    engine.map_payload(
        OWN,
        PayloadFormat::with_decoder("F32/8000", decoder).unwrap(),
    );
    Call::new(engine, packets).finish()
}

fn play_held_back(samples: &[f32], lost: usize) -> Vec<f32> {
    let packets = without(&frames(samples), |i| i == lost);
    play_through(packets, || Box::new(HoldsAFrameBack(vec![0.0; FRAME]))).audio
}

#[test]
fn a_held_frame_is_played_before_the_gap() {
    let samples = talk(8000, 6000);
    let played = play_held_back(&samples, 20);
    let before = find(&played, &samples[..20 * FRAME]).unwrap();
    let after = find(&played, &samples[22 * FRAME..250 * FRAME]).unwrap();
    assert_eq!(after - before, 22 * FRAME);
}

#[test]
fn samples_that_are_no_numbers_do_not_last() {
    let mut samples = talk(8000, 6000);
    samples[77 * FRAME..78 * FRAME].fill(f32::NAN);
    samples[78 * FRAME..79 * FRAME].fill(f32::INFINITY);
    let played = play_held_back(&samples, 80);
    assert!(played.iter().all(|sample| sample.abs() <= 1.0));
    assert!(find(&played, &samples[85 * FRAME..250 * FRAME]).is_some());
}

#[test]
fn its_fec_repairs_a_loss_and_the_end_of_a_longer_one() {
    let samples = talk(8000, 6000);
    let mut packets = frames(&samples);
    for index in (1..packets.len()).rev() {
        let copy = packets[index - 1].payload.clone();
        packets[index].payload.extend(copy);
    }
    let lost = without(&packets, |i| [10, 20, 70, 200, 201].contains(&i));
    let call = play_through(lost, || Box::new(RepeatsAFrame));
    let before = find(&call.audio, &samples[..200 * FRAME]).unwrap();
    // The copy is faded into.
    let after = find(&call.audio, &samples[201 * FRAME + FRAME / 2..]).unwrap();
    assert_eq!(after - before, 201 * FRAME + FRAME / 2);
    let stats = call.stats();
    assert_eq!(
        (stats.recovered_by_fec, stats.concealed_samples),
        (4, FRAME as u64)
    );
    assert_eq!(stats.fec_packets_received - stats.fec_packets_discarded, 4);
}
