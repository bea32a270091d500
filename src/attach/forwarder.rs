// SPDX-License-Identifier: MPL-2.0

//! The queue of a tap, and the pushing of it out of the host.
//!
//! All streams of a session arrive on one thread, which a stream that blocks must not hold up. A
//! packet that is in order wakes the jitter buffer's thread anyway, so that one pushes it. A thread
//! of our own pushes the others.

use std::collections::{HashSet, VecDeque};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};

use gst::prelude::*;

use super::Flow;
use crate::util::rtp_header::Header;
use crate::util::topology;

/// The most bytes that are queued: minutes of speech, or 10 s of CD audio.
const MAX_BYTES: usize = 2 << 20;
/// The bytes that a buffer takes besides its payload, roughly.
const BUFFER_OVERHEAD: usize = 256;

#[derive(Default)]
struct State {
    /// The packets that have not left the host yet, with their sequence numbers.
    queue: VecDeque<(u16, gst::Buffer)>,
    bytes: usize,
    /// The packets that we have a copy of, or have sent, and the jitter buffer has yet to push.
    copied: HashSet<u16>,
    /// The sink pad that leads out of the host to a `neteqsrc`.
    pad: Option<gst::Pad>,
    /// The jitter buffer has pushed what it held before the tap came, which we must not overtake.
    has_caught_up: bool,
    /// The sequence number and payload type of the packet that the jitter buffer would push at once.
    in_order: Option<(u16, u8)>,
    has_thread: bool,
    is_pushing: bool,
    has_overflowed: bool,
    /// Somebody waits for `progress`. To notify nobody would cost a system call for each packet.
    is_awaited: bool,
    error: Option<gst::FlowError>,
}

impl State {
    fn is_forwarding(&self) -> bool {
        self.pad.is_some() && self.has_caught_up
    }

    fn pop(&mut self) -> Option<(u16, gst::Buffer)> {
        let (seqnum, packet) = self.queue.pop_front()?;
        self.bytes -= size_of(&packet);
        Some((seqnum, packet))
    }
}

fn size_of(packet: &gst::Buffer) -> usize {
    packet.size() + BUFFER_OVERHEAD
}

pub enum QueueResult {
    Queued,
    /// Queued, but the pad has been blocked for so long that older packets have been dropped.
    Overflowed,
    /// Queued, but downstream has ended.
    Eos,
}

#[derive(Default)]
pub struct Forwarder {
    state: Mutex<State>,
    work_to_do: Condvar,
    progress: Condvar,
}

impl Forwarder {
    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub fn has_caught_up(&self) -> bool {
        self.state().has_caught_up
    }

    /// Forwards to `pad`. With `None` the thread ends; nobody waits for that, as it may be blocked.
    pub fn set_pad(self: &Arc<Self>, pad: Option<gst::Pad>) -> std::io::Result<()> {
        let mut state = self.state();
        if pad.is_some() && !state.has_thread {
            let forwarder = Arc::clone(self);
            let thread = std::thread::Builder::new().name("neteqtap".into());
            thread.spawn(move || forwarder.run())?;
            state.has_thread = true;
        }
        // A new pad gets its sticky events only with the jitter buffer's next packet.
        let lacks_segment = |pad: &gst::Pad| pad.sticky_event::<gst::event::Segment>(0).is_none();
        if pad.as_ref().is_some_and(lacks_segment) {
            state.has_caught_up = false;
        }
        state.pad = pad;
        state.in_order = None;
        state.error = None;
        self.work_to_do.notify_one();
        self.progress.notify_all();
        Ok(())
    }

    /// Takes a packet that enters the jitter buffer's `sinkpad`. A full queue drops its oldest
    /// packets, or holds back a source that is not live.
    pub fn enqueue(&self, header: Header, packet: gst::Buffer, sinkpad: &gst::Pad) -> QueueResult {
        let is_full = |state: &mut State| state.is_forwarding() && state.bytes > MAX_BYTES;
        if is_full(&mut self.state()) {
            let (is_live, _) = topology::upstream_latency(sinkpad);
            if !is_live {
                self.wait_while(is_full);
            } else if !std::mem::replace(&mut self.state().has_overflowed, true)
                && let Some(jitterbuffer) = sinkpad.parent_element()
            {
                gst::element_warning!(
                    jitterbuffer,
                    gst::ResourceError::NoSpaceLeft,
                    ("dropping packets, as the stream's pad has been blocked for too long: unblock it sooner")
                );
            }
        }
        let mut state = self.state();
        while state.bytes > MAX_BYTES
            && let Some((dropped, _)) = state.pop()
        {
            if !state.is_forwarding() {
                state.copied.remove(&dropped);
            }
        }
        let is_in_order = state.in_order == Some((header.seqnum, header.payload_type));
        let needs_our_thread = !is_in_order || !state.queue.is_empty();
        state.bytes += size_of(&packet);
        state.queue.push_back((header.seqnum, packet));
        state.copied.insert(header.seqnum);
        let result = if state.error == Some(gst::FlowError::Eos) {
            QueueResult::Eos
        } else if state.has_overflowed && state.is_forwarding() {
            QueueResult::Overflowed
        } else {
            QueueResult::Queued
        };
        drop(state);
        if needs_our_thread {
            self.work_to_do.notify_one();
        }
        result
    }

    /// The jitter buffer pushes this packet towards the `neteqsrc`. If we forward it instead, this
    /// returns downstream's latest flow result.
    pub fn claim(&self, header: Header) -> Option<Flow> {
        let mut state = self.state();
        if !state.copied.remove(&header.seqnum) {
            return None;
        }
        state.has_caught_up = true;
        state.in_order = Some((header.seqnum.wrapping_add(1), header.payload_type));
        let state = self.push_queued(state);
        Some(state.error.map_or(Ok(gst::FlowSuccess::Ok), Err))
    }

    /// The jitter buffer pushes this packet while there is no `neteqsrc`, and is done with those before.
    pub fn discard_up_to(&self, seqnum: u16) {
        let mut state = self.state();
        state.has_caught_up |= state.copied.remove(&seqnum);
        state
            .queue
            .retain(|(queued, _)| queued.wrapping_sub(seqnum).cast_signed() > 0);
        state.bytes = state.queue.iter().map(|(_, packet)| size_of(packet)).sum();
    }

    /// Forgets all packets. Forwarding resumes when the jitter buffer has pushed its new segment.
    pub fn flush(&self) {
        let mut state = self.state();
        while state.pop().is_some() {}
        state.copied.clear();
        state.has_caught_up = false;
        state.error = None;
        self.progress.notify_all();
    }

    /// Waits for the packets that are on their way, so that an event does not overtake them.
    pub fn drain(&self) {
        let is_busy = |state: &mut State| {
            state.is_pushing || (state.is_forwarding() && !state.queue.is_empty())
        };
        self.wait_while(is_busy);
    }

    fn wait_while(&self, condition: impl Fn(&mut State) -> bool) {
        let mut state = self.state();
        while condition(&mut state) {
            state.is_awaited = true;
            self.work_to_do.notify_one();
            state = self.progress.wait(state).unwrap();
        }
    }

    /// Pushes until the queue is empty, unless the other thread is doing that.
    fn push_queued<'a>(&'a self, mut state: MutexGuard<'a, State>) -> MutexGuard<'a, State> {
        while state.has_caught_up
            && !state.is_pushing
            && let Some(pad) = state.pad.clone()
            && let Some((_, packet)) = state.pop()
        {
            state.is_pushing = true;
            drop(state);
            let flow = pad.chain(packet);
            state = self.state();
            state.is_pushing = false;
            // The result of a pad that has been replaced meanwhile says nothing of the new one.
            state.error = if state.pad == Some(pad) {
                flow.err()
            } else {
                None
            };
            if std::mem::take(&mut state.is_awaited) {
                self.progress.notify_all();
            }
        }
        if state.queue.is_empty() {
            state.has_overflowed = false;
        }
        state
    }

    fn run(&self) {
        let mut state = self.push_queued(self.state());
        while state.pad.is_some() {
            state = self.push_queued(self.work_to_do.wait(state).unwrap());
        }
        state.has_thread = false;
    }
}
