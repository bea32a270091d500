// SPDX-License-Identifier: MPL-2.0

//! The RTP time and sender time on each buffer.

use gst::{ClockTime, ReferenceTimestampMeta};

use crate::packets::{FIRST_TIMESTAMP, SSRC, l16, ms, tone};
use crate::rig::{Rig, samples};

fn time_of(buffer: &gst::Buffer, reference: &str) -> Option<ClockTime> {
    let reference: gst::Caps = reference.parse().unwrap();
    let mut metas = buffer.iter_meta::<ReferenceTimestampMeta>();
    let meta = metas.find(|meta| meta.reference().is_subset(&reference));
    meta.map(|meta| meta.timestamp())
}

#[test]
fn the_rtp_time_is_that_of_the_first_sample() {
    let output = Rig::new(&[]).play((0..20).map(l16));
    let sent: Vec<i16> = (0..20).flat_map(|index| tone(index, 8000)).collect();
    let reference = format!("timestamp/x-rtp,ssrc=(uint){SSRC},clock-rate=8000");

    assert_eq!(time_of(&output[0], &reference), None);
    for buffer in output[8..].chunks(1) {
        let time = time_of(&buffer[0], &reference).unwrap();
        let ticks = time.nseconds() * 8000 / ClockTime::SECOND.nseconds();
        let offset = (ticks - u64::from(FIRST_TIMESTAMP)) as usize;
        assert_eq!(samples(buffer), sent[offset..offset + 80]);
        assert_eq!(time_of(&buffer[0], "timestamp/x-ntp"), None);
    }
}

#[test]
fn sender_time_is_carried_over_from_one_packet() {
    let mut rig = Rig::new(&[]);
    rig.play((0..10).map(l16));
    rig.run_until(ms(200));
    rig.discard_early();
    let sender_start = ClockTime::from_seconds(3_900_000_000);
    let mut labelled = l16(10).buffer();
    let ntp = gst::Caps::new_empty_simple("timestamp/x-ntp");
    ReferenceTimestampMeta::add(labelled.make_mut(), &ntp, sender_start + ms(200), None);
    rig.harness.push(labelled).unwrap();

    let output = rig.play((11..20).map(l16));
    assert_eq!(output.len(), 14);
    let rtp_start = ms(u64::from(FIRST_TIMESTAMP) / 8);
    for buffer in &output {
        let played = time_of(buffer, "timestamp/x-rtp").unwrap() - rtp_start;
        let expected = Some(sender_start + played);
        assert_eq!(time_of(buffer, "timestamp/x-ntp"), expected);
    }
}
