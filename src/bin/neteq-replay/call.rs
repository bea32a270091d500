// SPDX-License-Identifier: MPL-2.0

//! Finds the other direction of a stream's call.

use std::cmp::Reverse;

use crate::capture::Flow;
use crate::clock::MAX_PAUSE;
use crate::scan::Stream;
use crate::{console, streams};

/// The stream and its other direction, if that can be played. The earlier is first.
pub fn directions<'a>(all: &'a [Stream], stream: &'a Stream) -> Vec<&'a Stream> {
    let mut both = vec![stream];
    match answer(all, stream).map(|other| (other, streams::why_unplayable(other))) {
        Some((other, None)) => {
            streams::warn_of_problems(other);
            both.push(other);
        }
        Some((other, Some(reason))) => console::warn(format_args!(
            "the right channel is silent: cannot play {}: {reason}",
            streams::title(other)
        )),
        None => console::warn(format_args!(
            "the right channel is silent: no audio goes back from {} to {}",
            stream.flow.destination, stream.flow.source
        )),
    }
    both.sort_by_key(|direction| direction.start);
    both
}

/// What shows that a stream is another's other direction, the weakest first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Link {
    /// The stream goes back between the same hosts, on other ports.
    Hosts,
    /// SIP has both streams in one call, and one comes from where the other goes.
    Call,
    Sockets,
}

fn link(stream: &Stream, other: &Stream) -> Option<Link> {
    let any_flows = |are_linked: fn(Flow, Flow) -> bool| {
        stream
            .flows()
            .any(|there| other.flows().any(|back| are_linked(there, back)))
    };
    let is_same_call = stream.shares_call(other);
    let is_reversed = |there: Flow, back: Flow| {
        (back.source.ip(), back.destination.ip()) == (there.destination.ip(), there.source.ip())
    };
    if any_flows(|there, back| (back.source, back.destination) == (there.destination, there.source))
    {
        Some(Link::Sockets)
    } else if is_same_call && any_flows(|there, back| back.destination.ip() == there.source.ip()) {
        Some(Link::Call)
    } else {
        any_flows(is_reversed).then_some(Link::Hosts)
    }
}

fn answer<'a>(all: &'a [Stream], stream: &Stream) -> Option<&'a Stream> {
    let candidate = |other: &'a Stream| {
        let start = stream.start.max(other.start);
        let end = stream.end.min(other.end);
        let overlap = end.saturating_sub(start);
        let distance = start.saturating_sub(end);
        let link = link(stream, other).filter(|link| *link > Link::Hosts || distance.is_zero())?;
        // A PBX gives each leg its own Call-ID, also when the media goes straight between the phones.
        let is_same_call =
            stream.may_share_call(other) || (link == Link::Sockets && !overlap.is_zero());
        (other.can_carry_audio()
            && !std::ptr::eq(stream, other)
            && is_same_call
            && distance <= MAX_PAUSE)
            .then_some(((link, overlap, Reverse(distance)), other))
    };
    let candidates: Vec<_> = all.iter().filter_map(candidate).collect();
    let ((link, ..), best) = candidates.iter().max_by_key(|(rank, _)| rank)?;
    // Two gateways may carry many calls at once, so the hosts tell only if there is no other.
    let is_taken = |other: &Stream| {
        let is_rival =
            |rival: &&Stream| !std::ptr::eq(*rival, stream) && !std::ptr::eq(*rival, other);
        (all.iter().filter(is_rival)).any(|rival| self::link(other, rival) > Some(Link::Hosts))
    };
    (*link > Link::Hosts || (candidates.len() == 1 && !is_taken(best))).then_some(best)
}
