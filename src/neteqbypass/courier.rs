// SPDX-License-Identifier: MPL-2.0

//! Keeps one stream's downstream from holding up the others.
//!
//! All streams of a session come in on one thread. A packet goes on in that thread while nothing is
//! likely to block it. Otherwise it is queued for a helper thread, which ends with the queue.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use gst::prelude::*;

use super::CAT;
use crate::topology::{self, is_a};

/// After a delivery that took longer than this, the next is left to a helper.
const SLOW_DELIVERY: Duration = Duration::from_millis(10);
/// The longest wait for a helper: at the end of a flush, and in a session that has no other stream.
const PATIENCE: Duration = Duration::from_millis(200);
/// Minutes of speech, or 10 s of CD audio.
const MAX_BYTES: usize = 2 << 20;
/// What a parcel takes besides its payload, roughly.
const OVERHEAD: usize = 256;

pub type Flow = Result<gst::FlowSuccess, gst::FlowError>;

pub enum Parcel {
    Packet(gst::Buffer),
    Event(gst::Event),
}

impl Parcel {
    fn size(&self) -> usize {
        match self {
            Self::Packet(packet) => OVERHEAD + packet.size(),
            Self::Event(_) => OVERHEAD,
        }
    }
}

#[derive(Default)]
struct State {
    queue: VecDeque<Parcel>,
    bytes: usize,
    has_helper: bool,
    is_paused: bool,
    is_flushing: bool,
    expects_delay: bool,
    /// The pads from ours to the `neteqsrc`.
    path: Vec<gst::Pad>,
    /// Downstream's answer to the helper's latest delivery.
    error: Option<gst::FlowError>,
    has_warned: bool,
}

impl State {
    fn clear(&mut self) {
        self.queue.clear();
        (self.bytes, self.error, self.is_paused) = (0, None, false);
    }

    /// Drops the oldest packet, or else event.
    fn shed(&mut self) {
        let is_packet = |it: &Parcel| matches!(it, Parcel::Packet(_));
        let oldest = self.queue.iter().position(is_packet).unwrap_or(0);
        self.bytes -= self.queue.remove(oldest).map_or(0, |it| it.size());
    }
}

pub struct Courier {
    sinkpad: gst::Pad,
    srcpad: gst::Pad,
    deliver: Box<dyn Fn(Parcel) -> Flow + Send + Sync>,
    state: Mutex<State>,
    progress: Condvar,
}

impl Courier {
    pub fn new(
        sinkpad: &gst::Pad,
        srcpad: &gst::Pad,
        deliver: impl Fn(Parcel) -> Flow + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self {
            sinkpad: sinkpad.clone(),
            srcpad: srcpad.clone(),
            deliver: Box::new(deliver),
            state: Mutex::default(),
            progress: Condvar::new(),
        })
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    /// The next parcel may keep downstream busy, as when it makes a new pad.
    pub fn expect_delay(&self) {
        self.state().expects_delay = true;
    }

    pub fn is_busy(&self) -> bool {
        let state = self.state();
        state.has_helper || state.is_paused
    }

    pub fn send(self: &Arc<Self>, parcel: Parcel) -> Flow {
        if self.srcpad.check_reconfigure() {
            self.survey_path();
        }
        let mut state = self.state();
        let is_busy = state.has_helper || state.is_paused || state.is_flushing;
        if !is_busy && !state.expects_delay && !state.path.iter().any(PadExt::is_blocked) {
            drop(state);
            return self.deliver_timed(parcel);
        }
        if state.bytes > MAX_BYTES {
            drop(state);
            state = self.make_room();
        }
        if state.is_flushing {
            return Err(gst::FlowError::Flushing);
        }
        state.bytes += parcel.size();
        state.queue.push_back(parcel);
        if self.start_helper(state) && self.has_session_to_itself() {
            drop(self.await_helper());
        }
        self.state()
            .error
            .take()
            .map_or(Ok(gst::FlowSuccess::Ok), Err)
    }

    /// Holds all parcels until [`Courier::resume`] or a flush.
    pub fn pause(&self) {
        self.state().is_paused = true;
    }

    pub fn resume(self: &Arc<Self>) {
        let mut state = self.state();
        state.is_paused = false;
        self.start_helper(state);
    }

    pub fn start_flush(&self) {
        let mut state = self.state();
        state.clear();
        state.is_flushing = true;
        self.progress.notify_all();
    }

    /// Lets a delivery from before the flush end first, unless it is held up for good.
    pub fn stop_flush(&self) {
        let mut state = self.await_helper();
        state.clear();
        state.is_flushing = false;
    }

    fn await_helper(&self) -> MutexGuard<'_, State> {
        let waited = self
            .progress
            .wait_timeout_while(self.state(), PATIENCE, |it| it.has_helper);
        waited.unwrap().0
    }

    fn deliver_timed(&self, parcel: Parcel) -> Flow {
        let start = Instant::now();
        let flow = (self.deliver)(parcel);
        if start.elapsed() > SLOW_DELIVERY {
            self.expect_delay();
        }
        flow
    }

    /// Returns whether a new one was needed.
    fn start_helper(self: &Arc<Self>, mut state: MutexGuard<'_, State>) -> bool {
        if state.has_helper || state.is_paused || state.queue.is_empty() {
            return false;
        }
        state.has_helper = true;
        drop(state);
        let courier = Arc::clone(self);
        let helper = std::thread::Builder::new().name("neteqbypass".into());
        if helper.spawn(move || courier.empty_queue()).is_err() {
            self.empty_queue();
        }
        true
    }

    fn empty_queue(&self) {
        loop {
            let mut state = self.state();
            self.progress.notify_all();
            let Some(parcel) = state.queue.pop_front() else {
                (state.has_helper, state.has_warned) = (false, false);
                return;
            };
            (state.bytes, state.expects_delay) = (state.bytes - parcel.size(), false);
            drop(state);
            let error = self.deliver_timed(parcel).err();
            self.survey_path();
            self.state().error = error;
        }
    }

    fn survey_path(&self) {
        let path = topology::pads_up_to(&self.srcpad, |it| is_a(it, "neteqsrc"));
        let former = std::mem::replace(&mut self.state().path, path);
        drop(former);
    }

    /// A live source must not wait, so there the oldest packets go.
    fn make_room(&self) -> MutexGuard<'_, State> {
        let mut query = gst::query::Latency::new();
        if self.sinkpad.peer_query(&mut query) && !query.result().0 {
            return self
                .progress
                .wait_while(self.state(), |it| it.bytes > MAX_BYTES)
                .unwrap();
        }
        let has_warned = std::mem::replace(&mut self.state().has_warned, true);
        if let Some(element) = self.srcpad.parent_element().filter(|_| !has_warned) {
            gst::warning!(
                CAT,
                obj = element,
                "Dropping packets: downstream is blocked"
            );
            gst::element_warning!(
                element,
                gst::ResourceError::NoSpaceLeft,
                ("dropping packets, as the stream's pad has been blocked for too long: unblock it sooner")
            );
        }
        let mut state = self.state();
        while state.bytes > MAX_BYTES {
            state.shed();
        }
        state
    }

    fn has_session_to_itself(&self) -> bool {
        // The demuxer has two pads for each stream.
        topology::find(&self.sinkpad, "rtpssrcdemux").is_none_or(|it| it.num_src_pads() <= 2)
    }
}
