// SPDX-License-Identifier: MPL-2.0

//! The statistic `estimated-mos`.

use crate::simulation::*;

fn mos(packets: Vec<Packet>) -> f64 {
    play_with(packets, fixed(60)).stats().estimated_mos
}

fn sent() -> Vec<Packet> {
    l16(&talk(RATE, 20_000))
}

#[test]
fn an_undamaged_call_scores_the_best() {
    assert_eq!(engine(|_| {}).stats().estimated_mos, 4.5);
    assert_eq!(mos(sent()), 4.5);
}

#[test]
fn it_falls_with_the_loss_and_stays_over_1() {
    let scores = [200, 50, 10, 2].map(|period| mos(without(&sent(), |index| index % period == 1)));
    assert!(
        scores.is_sorted_by(|better, worse| *better > worse + 0.2),
        "{scores:?}"
    );
    assert!(
        scores[0] > 4.3 && (1.0..1.2).contains(&scores[3]),
        "{scores:?}"
    );
}

#[test]
fn an_outage_counts_for_its_whole_length() {
    let score = mos(without(&sent(), |index| (250..750).contains(&index)));
    assert!((2.6..2.9).contains(&score), "{score}");
}

#[test]
fn audio_that_is_dropped_or_spliced_counts() {
    let mut packets = sent();
    for packet in &mut packets {
        packet.arrival = packet.arrival.mul_f64(0.8);
    }
    let call = play_with(packets, fixed(60));
    assert_eq!(call.stats().concealed_samples, 0);
    assert!(call.stats().estimated_mos < 2.5, "{:?}", call.stats());
}

#[test]
fn time_on_hold_does_not_count() {
    let lossy = without(&sent(), |index| index % 10 == 1);
    let mut call = Call::new(engine(fixed(60)), lossy.clone());
    call.run_until(120_000);
    assert!((call.stats().estimated_mos - mos(lossy)).abs() < 0.05);
}
