// SPDX-License-Identifier: MPL-2.0

//! A sender that restarts with a new SSRC, whose pad nobody links.

use gst::MessageType;
use gst::prelude::*;

use crate::host::{Host, Passed};
use crate::{SSRC, next_warning, wait_until};

const NEW_SSRC: u32 = 77;

fn start(follows: bool) -> (Host, Passed) {
    let mut host = Host::attached();
    let branch = host.link(&format!(
        "queue ! neteqsrc name=neteq follow-ssrc={follows}"
    ));
    let passed = branch.passed("neteq");
    host.send([1]);
    passed.expect(&[1]);
    (host, passed)
}

/// Returns when the packet has met the end of its stream's pad.
fn offer(host: &mut Host, ssrc: u32, number: u16) {
    host.send_as(ssrc, 0, number);
    host.drain();
}

#[test]
fn one_warning_names_the_property() {
    let (mut host, passed) = start(false);
    host.advance(500);
    offer(&mut host, NEW_SSRC, 100);
    assert!(next_warning(&host.bus).contains("follow-ssrc=true"));
    offer(&mut host, NEW_SSRC, 101);
    assert!(!host.has_posted(MessageType::Warning));
    passed.expect(&[1]);
}

#[test]
fn it_is_followed_once_the_old_one_is_silent_and_back_again() {
    let (mut host, passed) = start(true);
    host.advance(480);
    offer(&mut host, NEW_SSRC, 100);
    host.advance(20);
    offer(&mut host, NEW_SSRC, 101);
    offer(&mut host, NEW_SSRC, 102);
    passed.expect(&[1, 102]);

    host.advance(500);
    let mut numbers = 2..50;
    wait_until(|| {
        offer(&mut host, SSRC, numbers.next().unwrap());
        passed.numbers().len() > 2
    });
    assert!((2..50).contains(&passed.numbers()[2]));
}

#[test]
fn it_is_followed_after_the_host_has_removed_the_old_one() {
    let (mut host, passed) = start(true);
    host.rtpbin
        .emit_by_name::<()>("clear-ssrc", &[&0u32, &SSRC]);
    host.advance(500);
    offer(&mut host, NEW_SSRC, 100);
    offer(&mut host, NEW_SSRC, 101);
    passed.expect(&[1, 101]);
}

#[test]
fn a_stream_that_the_application_has_unlinked_is_left_alone() {
    let (mut host, _) = start(true);
    let other = host.link("identity");
    offer(&mut host, NEW_SSRC, 100);
    let pad = other.input.peer().unwrap();
    pad.unlink(&other.input).unwrap();
    host.advance(500);
    offer(&mut host, NEW_SSRC, 101);
    assert!(!pad.is_linked());
}
