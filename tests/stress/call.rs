// SPDX-License-Identifier: MPL-2.0

//! A pipeline with a live sender of a tone, and the changes that an application can make to it.

use std::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Once};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use gst::prelude::*;
use gst::{ClockTime, PadLinkCheck, State};

const PACKET: Duration = Duration::from_millis(10);

/// A sender that pushes from a bare pad, which unlike a real source goes on after any error.
struct Sender {
    pad: gst::Pad,
    start: gst::Event,
    rate: AtomicU32,
    is_stopped: AtomicBool,
}

impl Sender {
    fn run(&self) {
        let start = Instant::now();
        let mut timestamp = 0u32;
        let mut announced_rate = 0;
        for number in (0u32..).take_while(|_| !self.is_stopped.load(SeqCst)) {
            std::thread::sleep((PACKET * number).saturating_sub(start.elapsed()));
            let _streaming = self.pad.stream_lock();
            let rate = self.rate.load(SeqCst);
            if std::mem::replace(&mut announced_rate, rate) != rate
                || self.pad.sticky_event::<gst::event::Segment>(0).is_none()
            {
                self.announce(rate);
            }
            let samples = (0..rate / 100).map(|n| {
                if (n * 800 / rate).is_multiple_of(2) {
                    9000i16
                } else {
                    -9000
                }
            });
            let payload: Vec<u8> = samples.flat_map(i16::to_be_bytes).collect();
            let packet = rtp_types::RtpPacketBuilder::<&[u8], &[u8]>::new()
                .payload_type(payload_type(rate))
                .sequence_number(number as u16)
                .timestamp(timestamp)
                .payload(&payload);
            timestamp += rate / 100;
            if self.pad.sticky_event::<gst::event::Segment>(0).is_some() {
                let _ = self
                    .pad
                    .push(gst::Buffer::from_slice(packet.write_vec().unwrap()));
            }
        }
    }

    fn announce(&self, rate: u32) {
        let caps = format!(
            "application/x-rtp,encoding-name=L16,clock-rate={rate},payload={}",
            payload_type(rate)
        );
        let segment = gst::FormattedSegment::<ClockTime>::new();
        let events = [
            self.start.clone(),
            gst::event::Caps::new(&caps.parse().unwrap()),
            gst::event::Segment::new(&segment),
        ];
        let _ = events
            .iter()
            .try_for_each(|event| self.pad.store_sticky_event(event).map(drop));
    }
}

fn payload_type(rate: u32) -> u8 {
    96 + (rate / 16_000) as u8
}

pub struct Call {
    pipeline: gst::Pipeline,
    neteq: gst::Element,
    filter: gst::Element,
    next_pad: gst::Pad,
    sender: Arc<Sender>,
    thread: JoinHandle<()>,
    loud_buffers: Arc<AtomicU32>,
    has_ended: AtomicBool,
    /// An application would not restart an element while it changes the state of its bin.
    state_change: Mutex<()>,
    /// Nor would it flush or relink in the middle of a flush, which leaves any pad flushing.
    rewiring: Mutex<()>,
    has_queue: bool,
}

impl Call {
    pub fn start(has_queue: bool, syncs: bool) -> Self {
        static INIT: Once = Once::new();
        INIT.call_once(|| {
            gst::init().unwrap();
            gstneteq::plugin_register_static().unwrap();
        });
        let description = format!(
            "neteqsrc name=neteq {} ! capsfilter name=filter caps-change-mode=delayed \
             caps=audio/x-raw,format=S16LE ! fakesink name=sink async=false sync={syncs}",
            if has_queue { "! queue" } else { "" }
        );
        let pipeline: gst::Pipeline = gst::parse::launch(&description)
            .unwrap()
            .downcast()
            .unwrap();
        let [neteq, filter, sink] =
            ["neteq", "filter", "sink"].map(|name| pipeline.by_name(name).unwrap());

        let loud_buffers = Arc::new(AtomicU32::new(0));
        let count = Arc::clone(&loud_buffers);
        sink.static_pad("sink")
            .unwrap()
            .add_probe(gst::PadProbeType::BUFFER, move |_, info| {
                let bytes = info.buffer().unwrap().map_readable().unwrap();
                let is_loud = bytes
                    .as_chunks()
                    .0
                    .iter()
                    .any(|bytes| i16::from_le_bytes(*bytes) > 5000);
                count.fetch_add(is_loud.into(), SeqCst);
                gst::PadProbeReturn::Ok
            });

        let pad = gst::Pad::builder(gst::PadDirection::Src).query_function(|_, _, query| {
            let gst::QueryViewMut::Latency(query) = query.view_mut() else {
                return false;
            };
            query.set(true, ClockTime::ZERO, ClockTime::NONE);
            true
        });
        let source = gst::Bin::new();
        let pad = pad.event_function(|_, _, _| true).build();
        source.add_pad(&pad).unwrap();
        pipeline.add(&source).unwrap();
        pad.link_full(&neteq.static_pad("sink").unwrap(), PadLinkCheck::empty())
            .unwrap();
        let sender = Arc::new(Sender {
            pad,
            start: gst::event::StreamStart::new("tone"),
            rate: 8000.into(),
            is_stopped: false.into(),
        });
        let running = Arc::clone(&sender);
        pipeline.set_state(State::Playing).unwrap();
        Self {
            next_pad: neteq.static_pad("src").unwrap().peer().unwrap(),
            thread: std::thread::spawn(move || running.run()),
            pipeline,
            neteq,
            filter,
            sender,
            loud_buffers,
            has_ended: false.into(),
            state_change: Mutex::default(),
            rewiring: Mutex::default(),
            has_queue,
        }
    }

    fn pad(&self, name: &str) -> gst::Pad {
        self.neteq.static_pad(name).unwrap()
    }

    pub fn set_state(&self, state: State) {
        let _turn = self.state_change.lock().unwrap();
        self.pipeline.set_state(state).unwrap();
    }

    pub fn restart_element(&self) {
        let _turns = (
            self.state_change.lock().unwrap(),
            self.rewiring.lock().unwrap(),
        );
        let _ = self.sender.pad.unlink(&self.pad("sink"));
        // A sink that is paused would hold the element's thread.
        self.next_pad.send_event(gst::event::FlushStart::new());
        self.neteq.set_state(State::Null).unwrap();
        self.next_pad.send_event(gst::event::FlushStop::new(false));
        self.neteq.sync_state_with_parent().unwrap();
        relink(&self.sender.pad, &self.pad("sink"));
    }

    /// A `queue` itself hangs if it is flushed while it changes state.
    fn turn_to_flush(&self) -> impl Sized {
        let state_change = self.has_queue.then(|| self.state_change.lock().unwrap());
        (state_change, self.rewiring.lock().unwrap())
    }

    pub fn flush(&self) {
        let _turn = self.turn_to_flush();
        self.pad("sink").send_event(gst::event::FlushStart::new());
        self.pad("sink")
            .send_event(gst::event::FlushStop::new(false));
        let segment = self.sender.pad.sticky_event::<gst::event::Segment>(0);
        segment.map(|segment| self.pad("sink").send_event(segment));
    }

    /// As in a seek, the state stays: the end of such a flush waits for any task that has restarted.
    pub fn flush_from_downstream(&self) {
        let _turns = (
            self.state_change.lock().unwrap(),
            self.rewiring.lock().unwrap(),
        );
        self.next_pad.send_event(gst::event::FlushStart::new());
        self.pad("src").send_event(gst::event::FlushStart::new());
        self.pad("src")
            .send_event(gst::event::FlushStop::new(false));
        self.next_pad.send_event(gst::event::FlushStop::new(false));
    }

    /// Only a stream that has begun: a sink takes no new one after EOS.
    pub fn end_stream(&self) {
        let _turn = self.turn_to_flush();
        if self.pad("sink").has_current_caps() {
            self.has_ended.store(true, SeqCst);
            self.pad("sink").send_event(gst::event::Eos::new());
        }
    }

    pub fn set_input_rate(&self, rate: u32) {
        self.sender.rate.store(rate, SeqCst);
    }

    pub fn set_output_rate(&self, rate: u32) {
        self.filter
            .set_property_from_str("caps", &format!("audio/x-raw,format=S16LE,rate={rate}"));
    }

    pub fn relink_input(&self) {
        let _turn = self.rewiring.lock().unwrap();
        relink(&self.sender.pad, &self.pad("sink"));
    }

    pub fn relink_output(&self) {
        let _turn = self.rewiring.lock().unwrap();
        relink(&self.pad("src"), &self.next_pad);
    }

    /// As after a lost clock. The new one's time is `seconds`.
    pub fn change_clock(&self, seconds: u64) {
        let clock: gst::SystemClock = gst::glib::Object::new();
        clock.set_calibration(
            clock.internal_time(),
            ClockTime::from_seconds(seconds),
            1,
            1,
        );
        self.set_state(State::Paused);
        self.pipeline.use_clock(Some(&clock));
        self.set_state(State::Playing);
    }

    pub fn set_property(&self, name: &str, value: &str) {
        self.neteq.set_property_from_str(name, value);
        self.neteq.property::<gst::Structure>("stats");
    }

    /// Does what an application must do to hear audio again, and no more.
    pub fn resume(&self) {
        self.set_state(State::Playing);
        if self.has_ended.load(SeqCst) {
            self.flush();
        }
    }

    pub fn await_audio(&self) {
        let enough = self.loud_buffers.load(SeqCst) + 8;
        while self.loud_buffers.load(SeqCst) < enough {
            self.check_bus();
            std::thread::sleep(PACKET);
        }
    }

    pub fn stop(self) {
        self.check_bus();
        self.set_state(State::Null);
        self.sender.is_stopped.store(true, SeqCst);
        self.thread.join().unwrap();
    }

    fn check_bus(&self) {
        let error = self
            .pipeline
            .bus()
            .unwrap()
            .pop_filtered(&[gst::MessageType::Error]);
        assert!(error.is_none(), "{error:?}");
    }
}

fn relink(src: &gst::Pad, sink: &gst::Pad) {
    let _ = src.unlink(sink);
    std::thread::yield_now();
    let _ = src.link_full(sink, PadLinkCheck::empty());
}
