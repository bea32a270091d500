// SPDX-License-Identifier: MPL-2.0

//! Concealment on a machine that cannot keep up.

use std::ops::Range;

use crate::packets::{OPUS_CAPS, ms, opus};
use crate::rig::{Rig, samples};

/// What is played for the packet at `lost`, if the ticks during the packets `busy` come 8 ms late.
fn concealed(concealment: &str, busy: Range<usize>, lost: usize) -> Vec<i16> {
    // With no delay, a late thread makes a late frame.
    let properties = [
        ("concealment", concealment),
        ("min-delay", "0"),
        ("max-delay", "0"),
    ];
    let mut rig = Rig::with_caps(OPUS_CAPS, &properties);
    let mut output = Vec::new();
    for (index, packet) in opus(lost as u32 + 5).iter().enumerate() {
        let lateness = if busy.contains(&index) { 8 } else { 0 };
        rig.advance_to(packet.arrival + ms(lateness));
        if index != lost {
            rig.deliver(packet);
        }
        rig.settle();
        output.extend(rig.run_until(packet.arrival + ms(20)));
    }
    assert_eq!(rig.count("concealment-events"), 1);
    samples(&output[2 * lost..])
}

fn is_classic(busy: Range<usize>, lost: usize) -> bool {
    concealed("neural", busy.clone(), lost) == concealed("classic", busy, lost)
}

#[test]
fn it_is_the_cheapest_while_many_frames_are_late() {
    assert!(is_classic(0..50, 50));
}

#[test]
fn a_hiccup_does_not_change_it() {
    assert!(!is_classic(47..50, 50));
}

#[test]
fn it_is_as_set_again_once_frames_are_punctual() {
    assert!(!is_classic(0..50, 750));
}
