// SPDX-License-Identifier: MPL-2.0

//! The element in a harness, stepped through packets and ticks in the order of their times.

use std::collections::VecDeque;
use std::sync::Once;

use gst::ClockTime;
use gst::prelude::*;

use crate::packets::{L16_CAPS, Packet, ms};

/// Keeps the tests apart from the engine's adaptive choices.
pub const FIXED_DELAY: [(&str, &str); 2] = [("min-delay", "40"), ("max-delay", "40")];
/// Only a hung element takes this long.
const PATIENCE_MS: u32 = 10_000;

pub fn make_element() -> gst::Element {
    static INIT: Once = Once::new();
    INIT.call_once(|| {
        gst::init().unwrap();
        gstneteq::plugin_register_static().unwrap();
    });
    gst::ElementFactory::make("neteqsrc").build().unwrap()
}

pub struct Rig {
    pub harness: gst_check::Harness,
    pub element: gst::Element,
    pub clock: gst_check::TestClock,
    bus: gst::Bus,
    /// Buffers that have come out ahead of their time.
    pub early: VecDeque<gst::Buffer>,
}

impl Rig {
    /// Takes L16 at a fixed delay, unless `properties` say otherwise.
    pub fn new(properties: &[(&str, &str)]) -> Self {
        Self::with_caps(L16_CAPS, properties)
    }

    pub fn with_caps(caps: &str, properties: &[(&str, &str)]) -> Self {
        let mut rig = Self::without_caps(properties);
        rig.harness.set_src_caps_str(caps);
        rig
    }

    pub fn without_caps(properties: &[(&str, &str)]) -> Self {
        let element = make_element();
        for (name, value) in FIXED_DELAY.iter().chain(properties) {
            element.set_property_from_str(name, value);
        }
        let bus = gst::Bus::new();
        element.set_bus(Some(&bus));
        let mut harness = gst_check::Harness::with_element(&element, Some("sink"), Some("src"));
        harness.use_testclock();
        let clock = harness.testclock().unwrap();
        Self {
            harness,
            element,
            clock,
            bus,
            early: VecDeque::new(),
        }
    }

    pub fn now(&self) -> ClockTime {
        self.running_time(self.clock.time())
    }

    fn running_time(&self, time: ClockTime) -> ClockTime {
        let base_time = self.element.base_time().unwrap();
        ClockTime::from_nseconds(time.nseconds().wrapping_sub(base_time.nseconds()))
    }

    pub fn advance_to(&self, running_time: ClockTime) {
        let step = running_time.saturating_sub(self.now());
        self.clock.advance_time(step.nseconds() as i64);
    }

    /// Waits until the element waits, and returns the running time that it waits for.
    pub fn next_tick(&self) -> ClockTime {
        let (waiting, ids) = self
            .clock
            .timed_wait_for_multiple_pending_ids(1, PATIENCE_MS);
        assert!(waiting, "the element does not wait for the clock");
        self.running_time(ids[0].time())
    }

    /// Lets the element do all that it can at the present time.
    pub fn settle(&mut self) {
        while self.next_tick() <= self.now() {
            self.clock.crank();
        }
        let pushed = std::iter::from_fn(|| self.harness.try_pull());
        self.early.extend(pushed);
    }

    /// The next buffer, with the clock moved on to its time.
    pub fn tick(&mut self) -> gst::Buffer {
        loop {
            let next_tick = self.next_tick();
            self.early.extend(self.harness.try_pull());
            match self.early.front().and_then(|buffer| buffer.pts()) {
                Some(pts) if pts <= next_tick => {
                    self.advance_to(pts);
                    return self.early.pop_front().unwrap();
                }
                _ => assert!(self.clock.crank()),
            }
        }
    }

    pub fn ticks(&mut self, count: usize) -> Vec<gst::Buffer> {
        (0..count).map(|_| self.tick()).collect()
    }

    /// Plays up to `time`, and returns the buffers that start before it.
    pub fn run_until(&mut self, time: ClockTime) -> Vec<gst::Buffer> {
        while self.next_tick() < time {
            self.clock.crank();
        }
        self.advance_to(time);
        let pushed = std::iter::from_fn(|| self.harness.try_pull());
        self.early.extend(pushed);
        let due = self
            .early
            .iter()
            .take_while(|buffer| buffer.pts() < Some(time));
        self.early.drain(..due.count()).collect()
    }

    /// Delivers a packet at its time, with no tick.
    pub fn deliver(&mut self, packet: &Packet) {
        self.advance_to(packet.arrival);
        self.harness.push(packet.buffer()).unwrap();
    }

    /// Delivers the first packet, and each later one after the ticks that come before it.
    pub fn play(&mut self, packets: impl IntoIterator<Item = Packet>) -> Vec<gst::Buffer> {
        let mut output = Vec::new();
        for (index, packet) in packets.into_iter().enumerate() {
            if index > 0 {
                output.extend(self.run_until(packet.arrival));
            }
            self.deliver(&packet);
        }
        output
    }

    /// Pushes `buffers` and EOS as fast as they are taken, as a file source would.
    pub fn play_stored(
        &mut self,
        buffers: impl Iterator<Item = gst::Buffer> + Send,
    ) -> Vec<gst::Buffer> {
        self.harness.set_live(false);
        let source = self.harness.srcpad().unwrap();
        std::thread::scope(|scope| {
            let pusher = scope.spawn(|| {
                buffers
                    .map(|buffer| source.push(buffer))
                    .all(|flow| flow.is_ok())
            });
            let mut last_step = std::time::Instant::now();
            while !pusher.is_finished() {
                // A wait of 200 ms is one for the pusher, which takes no time on this clock. If
                // it lasts, it is a deadline that happens to be as far off.
                let is_for_pusher = |id: &gst::ClockId| {
                    id.time() == self.clock.time() + ms(200) && last_step.elapsed().as_secs() < 1
                };
                let pending = self.clock.peek_next_pending_id();
                match pending.filter(|id| !is_for_pusher(id)) {
                    Some(id) => {
                        self.advance_to(id.time());
                        self.clock.process_next_clock_id();
                        last_step = std::time::Instant::now();
                    }
                    None => std::thread::yield_now(),
                }
            }
            assert!(pusher.join().unwrap());
        });
        self.drain()
    }

    /// Forgets the buffers that have come out early.
    pub fn discard_early(&mut self) {
        self.early.clear();
        while self.harness.try_pull().is_some() {}
    }

    /// Sends EOS and plays until it comes out.
    pub fn drain(&mut self) -> Vec<gst::Buffer> {
        assert!(self.harness.push_event(gst::event::Eos::new()));
        let sink = self.harness.sinkpad().unwrap();
        let start = std::time::Instant::now();
        while !sink.pad_flags().contains(gst::PadFlags::EOS) {
            assert!(start.elapsed().as_millis() < PATIENCE_MS.into(), "no EOS");
            if self.clock.timed_wait_for_multiple_pending_ids(1, 5).0 {
                self.clock.crank();
            }
        }
        let pushed = std::iter::from_fn(|| self.harness.try_pull());
        self.early.drain(..).chain(pushed).collect()
    }

    pub fn stat<T: for<'a> gst::glib::value::FromValue<'a> + 'static>(&self, name: &str) -> T {
        let stats: gst::Structure = self.element.property("stats");
        stats.get(name).unwrap()
    }

    pub fn count(&self, name: &str) -> u64 {
        self.stat(name)
    }

    pub fn output_format(&self) -> gst_audio::AudioInfo {
        let caps = self.harness.sinkpad().unwrap().current_caps().unwrap();
        gst_audio::AudioInfo::from_caps(&caps).unwrap()
    }

    pub fn reported_latency(&self) -> ClockTime {
        self.harness.query_latency().unwrap()
    }

    pub fn event_types(&mut self) -> Vec<gst::EventType> {
        std::iter::from_fn(|| self.harness.try_pull_event())
            .map(|event| event.type_())
            .collect()
    }

    /// The messages of one type so far. Others are dropped.
    pub fn messages(&self, type_: gst::MessageType) -> Vec<gst::Message> {
        std::iter::from_fn(|| self.bus.pop_filtered(&[type_])).collect()
    }

    pub fn warnings(&self) -> Vec<String> {
        let messages = self.messages(gst::MessageType::Warning);
        messages.iter().map(complaint).collect()
    }

    pub fn wait_for_structure(&self) -> gst::Structure {
        let patience = ClockTime::from_mseconds(PATIENCE_MS.into());
        let message = self
            .bus
            .timed_pop_filtered(patience, &[gst::MessageType::Element]);
        message
            .expect("no message was posted")
            .structure()
            .unwrap()
            .to_owned()
    }

    pub fn wait_for_error(&self) -> String {
        let patience = ClockTime::from_mseconds(PATIENCE_MS.into());
        let message = self
            .bus
            .timed_pop_filtered(patience, &[gst::MessageType::Error]);
        complaint(&message.expect("no error was posted"))
    }
}

pub fn complaint(message: &gst::Message) -> String {
    match message.view() {
        gst::MessageView::Error(error) => error.error().to_string(),
        gst::MessageView::Warning(warning) => warning.error().to_string(),
        other => panic!("{other:?} is no complaint"),
    }
}

pub fn bytes(buffers: &[gst::Buffer]) -> Vec<u8> {
    let contents = |buffer: &gst::Buffer| buffer.map_readable().unwrap().to_vec();
    buffers.iter().flat_map(contents).collect()
}

pub fn samples(buffers: &[gst::Buffer]) -> Vec<i16> {
    let bytes = bytes(buffers);
    let pairs = bytes.as_chunks().0.iter();
    pairs.copied().map(i16::from_le_bytes).collect()
}

/// Whether the tone sounds in every one of `buffers`.
pub fn is_loud(buffers: &[gst::Buffer]) -> bool {
    let loud = |buffer| samples(buffer).iter().any(|&sample| sample > 5000);
    !buffers.is_empty() && buffers.chunks(1).all(loud)
}

pub fn contains(buffers: &[gst::Buffer], wanted: &[i16]) -> bool {
    let samples = samples(buffers);
    samples.windows(wanted.len()).any(|part| part == wanted)
}

pub fn is_discont(buffer: &gst::Buffer) -> bool {
    buffer.flags().contains(gst::BufferFlags::DISCONT)
}

#[track_caller]
pub fn assert_contiguous(buffers: &[gst::Buffer]) {
    assert!(buffers.len() > 1);
    for pair in buffers.windows(2) {
        assert_eq!(pair[1].pts(), pair[0].pts().opt_add(pair[0].duration()));
        assert!(!is_discont(&pair[1]));
    }
}
