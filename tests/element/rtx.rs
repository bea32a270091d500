// SPDX-License-Identifier: MPL-2.0

//! Retransmission streams (RFC 4588) that come to the element still wrapped.

use crate::packets::{Packet, l16, ms, tone};
use crate::rig::{Rig, contains};

fn resent(index: u32) -> Packet {
    let Packet { arrival, bytes } = l16(index).delayed(ms(25));
    let header = [&[0x80, 97, 0, 1], &bytes[4..8], &[0, 0, 5, 5]].concat();
    Packet {
        arrival,
        bytes: [&header, &bytes[2..4], &bytes[12..]].concat(),
    }
}

#[test]
fn they_are_unwrapped_when_named_in_pt_map_or_caps() {
    let in_map = Rig::new(&[("pt-map", r#"map,97="rtx/8000;apt=96""#)]);
    let mut in_caps = Rig::new(&[]);
    in_caps.harness.set_src_caps_str(
        "application/x-rtp,media=audio,encoding-name=RTX,clock-rate=8000,payload=97,apt=96",
    );
    for mut rig in [in_map, in_caps] {
        let packets = (0..10).map(l16).chain([l16(11), resent(10)]);
        let output = rig.play(packets.chain((12..20).map(l16)));
        assert!(contains(
            &output,
            &[9, 10, 11].map(|index| tone(index, 8000)).concat()
        ));
        assert_eq!(rig.count("recovered-by-retransmission"), 1);
        assert_eq!(rig.warnings(), [""; 0]);
    }
}
