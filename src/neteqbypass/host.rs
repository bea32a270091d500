// SPDX-License-Identifier: MPL-2.0

//! Has a host's `rtpbin` take a `neteqbypass` for audio, and its own jitter buffer for the rest.

use std::cell::Cell;
use std::collections::HashSet;
use std::sync::{Arc, Condvar, Mutex};
use std::time::Duration;

use gst::prelude::*;
use gst::subclass::prelude::*;
use gst::{PadProbeReturn, PadProbeType, glib};

use super::{CAT, Header, NetEqBypass, first_words, session};
use crate::topology::{self, factory_name, is_a};

thread_local! {
    /// `request-jitterbuffer` names only the session, which audio and video share under BUNDLE.
    /// It is emitted while the stream's first packet is pushed, so a probe on that packet sets this.
    static NEW_STREAM_IS_PLAYABLE: Cell<bool> = const { Cell::new(false) };
}

/// Lets `neteqsrc` see the network through `host`: an `rtpbin`, or any bin or pipeline that has or
/// will have some inside, such as `rtspsrc` and `webrtcbin`. Call it before packets flow.
///
/// Each audio stream that goes to a `neteqsrc` then leaves the host unbuffered, on one pad for all
/// its payload types. Video and other audio keep the stock jitter buffer. The property `attach` of
/// `neteqsrc` does the same with no code.
///
/// ```
/// # gst::init()?;
/// # gstneteq::plugin_register_static()?;
/// let pipeline = gst::parse::launch(
///     "rtspsrc location=rtsp://127.0.0.1:8554/test ! neteqsrc ! autoaudiosink",
/// )?;
/// gstneteq::attach(&pipeline)?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// If `host` is not a bin, or the plugin is neither installed nor registered.
pub fn attach(host: &impl IsA<gst::Element>) -> Result<(), glib::BoolError> {
    let host: &gst::Element = host.as_ref();
    if !host.is::<gst::Bin>() {
        return Err(glib::bool_error!(
            "Cannot attach to {}: give an rtpbin, or a bin or pipeline around one",
            host.name()
        ));
    }
    // Through the signal, since the installed plugin and this crate may be two copies of the code.
    let bypass = gst::ElementFactory::make("neteqbypass")
        .build()
        .map_err(|_| {
            glib::bool_error!("No neteqbypass: install the plugin or call plugin_register_static()")
        })?;
    bypass.emit_by_name::<bool>("attach", &[host]);
    Ok(())
}

/// Prepares each `rtpbin` that `bin` is, has or will have.
pub(super) fn prepare_hosts(bin: &gst::Bin) {
    let host = bin.upcast_ref();
    if !is_new_host(host) {
        return;
    }

    let prepare = |element: &gst::Element| {
        let is_in_rtpbin = || topology::parent(element).is_some_and(|it| is_a(&it, "rtpbin"));
        match factory_name(element).as_deref() {
            Some("rtpbin") if is_new_part(element) => {
                offer_bypass(element);
                add_pads_in_turn(element);
            }
            Some("rtpssrcdemux") if is_in_rtpbin() && is_new_part(element) => {
                watch_for_new_streams(element);
            }
            Some("rtpsession") if is_in_rtpbin() && is_new_part(element) => {
                session::prepare(element);
            }
            _ => {}
        }
    };
    bin.connect_deep_element_added(move |_, _, element| prepare(element));
    prepare(host);
    topology::descendants(bin).iter().for_each(prepare);
}

/// Each `neteqsrc` of a pipeline may attach to it, and to the bins inside, but once is enough.
struct Seen(Mutex<Vec<glib::WeakRef<gst::Element>>>);

impl Seen {
    fn is_new(&self, element: &gst::Element) -> bool {
        let mut seen = self.0.lock().unwrap();
        let alive: Vec<_> = seen.iter().filter_map(glib::WeakRef::upgrade).collect();
        let is_new = !alive.contains(element);
        *seen = (alive.iter().chain(is_new.then_some(element)))
            .map(ObjectExt::downgrade)
            .collect();
        // The last reference to an element must not go while the lock is held.
        drop(seen);
        is_new
    }
}

fn is_new_host(host: &gst::Element) -> bool {
    static HOSTS: Seen = Seen(Mutex::new(Vec::new()));
    HOSTS.is_new(host)
}

fn is_new_part(part: &gst::Element) -> bool {
    static PARTS: Seen = Seen(Mutex::new(Vec::new()));
    PARTS.is_new(part)
}

fn offer_bypass(rtpbin: &gst::Element) {
    rtpbin.connect("request-jitterbuffer", false, |_| {
        let make = || {
            gst::ElementFactory::make("neteqbypass")
                .build()
                .ok()
                .and_downcast::<NetEqBypass>()
        };
        let bypass = NEW_STREAM_IS_PLAYABLE.take().then(make).flatten();
        Some(
            bypass
                .inspect(|it| it.imp().equip())
                .and_upcast::<gst::Element>()
                .into(),
        )
    });
}

/// `rtspsrc` says `no-more-pads` when its last stream starts, even if another thread is still adding
/// a pad, which `gst-launch-1.0` then never links. A bypassed stream starts just as the others do.
fn add_pads_in_turn(rtpbin: &gst::Element) {
    /// Bounds the wait, in case a handler of the application waits for another stream.
    const MAX_WAIT: Duration = Duration::from_millis(500);
    if !topology::parent(rtpbin).is_some_and(|parent| is_a(&parent, "rtspsrc")) {
        return;
    }
    let turn = Arc::new((Mutex::new(false), Condvar::new()));
    for is_after in [false, true] {
        let turn = Arc::clone(&turn);
        rtpbin.connect("pad-added", is_after, move |arguments| {
            let pad = arguments[1].get::<gst::Pad>().ok()?;
            if pad.name().starts_with("recv_rtp_src") {
                let (is_taken, freed) = &*turn;
                let must_wait = |is_taken: &mut bool| *is_taken && !is_after;
                let waited = freed.wait_timeout_while(is_taken.lock().ok()?, MAX_WAIT, must_wait);
                *waited.ok()?.0 = !is_after;
                freed.notify_one();
            }
            None
        });
    }
}

fn watch_for_new_streams(demux: &gst::Element) {
    let Some((rtp, rtcp)) = demux.static_pad("sink").zip(demux.static_pad("rtcp_sink")) else {
        return;
    };
    let streams = Streams::of(demux);
    let reported = streams.clone();
    rtp.add_probe(PadProbeType::BUFFER, move |pad, info| {
        if let Some(header) = info.buffer().and_then(|buffer| Header::of(buffer))
            && !streams.has(header.ssrc)
        {
            let session = topology::find(pad, "rtpsession");
            let is_playable =
                session.is_some_and(|it| session::is_playable(&it, header.payload_type));
            gst::info!(CAT, obj = pad, "New {header:?}, bypassed: {is_playable}");
            NEW_STREAM_IS_PLAYABLE.set(is_playable);
        }
        PadProbeReturn::Ok
    });
    // A report that came first would make rtpbin ask for a jitter buffer before we know for what.
    rtcp.add_probe(PadProbeType::BUFFER, move |_, info| {
        match info.buffer().and_then(|buffer| first_words(buffer)) {
            // With `Drop`, GStreamer 1.22 would free what the bindings have freed already.
            Some([_, ssrc]) if !reported.has(ssrc) => PadProbeReturn::Handled,
            _ => PadProbeReturn::Ok,
        }
    });
}

/// The streams that a demuxer has pads for. Asking it for each packet would take longer with each.
#[derive(Clone, Default)]
struct Streams(Arc<Mutex<HashSet<u32>>>);

impl Streams {
    fn of(demux: &gst::Element) -> Self {
        let ssrc = |pad: &gst::Pad| pad.name().strip_prefix("src_")?.parse::<u32>().ok();
        let streams = Self::default();
        let (added, removed) = (streams.clone(), streams.clone());
        demux.connect_pad_added(move |_, pad| added.0.lock().unwrap().extend(ssrc(pad)));
        demux.connect_pad_removed(move |_, pad| {
            removed
                .0
                .lock()
                .unwrap()
                .retain(|it| Some(*it) != ssrc(pad))
        });
        streams
            .0
            .lock()
            .unwrap()
            .extend(demux.src_pads().iter().filter_map(ssrc));
        streams
    }

    fn has(&self, ssrc: u32) -> bool {
        self.0.lock().unwrap().contains(&ssrc)
    }
}
