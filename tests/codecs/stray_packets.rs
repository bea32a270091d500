// SPDX-License-Identifier: MPL-2.0

//! Packets that no sender should send.

use std::time::Duration;

use gstneteq::engine::{Engine, Origin, Outcome, RtpHeader};

#[test]
fn no_short_qcelp_payload_ends_the_process() {
    let mut engine = Engine::new(Default::default());
    engine.map_payload(
        12,
        gstneteq::installed::payload_format("QCELP/8000").unwrap(),
    );
    for first in 0..64 {
        let header = RtpHeader::new(12, first.into(), 160 * u32::from(first), 1);
        let insertion =
            engine.insert_payload(header, &[first, 4], Duration::ZERO, Origin::Original);
        assert_eq!(insertion.outcome, Outcome::Invalid);
    }
}
