// SPDX-License-Identifier: MPL-2.0

//! A sender that restarts with a new SSRC gets a new pad. If nobody links that, this moves the old
//! pad's link to it (`follow-ssrc`), or warns.

use std::sync::{Arc, Mutex};

use gst::ClockTime;
use gst::glib::WeakRef;
use gst::prelude::*;

use super::session;
use crate::util::topology::{self, is_a};

/// A stream has gone silent after this long. Opus with DTX sends a packet every 400 ms.
const SILENCE: ClockTime = ClockTime::from_mseconds(500);

static LISTENERS: Mutex<Vec<Listener>> = Mutex::new(Vec::new());

/// What is known of one stream, also after the host has removed it.
#[derive(Clone, Copy, Default)]
pub struct StreamActivity {
    pub last_packet: ClockTime,
    /// The application has linked one of the stream's pads, so the stream is left alone.
    pub is_claimed: bool,
    has_warned: bool,
}

/// A `neteqsrc`, and the stream that was last linked to it.
#[derive(Clone)]
struct Listener {
    neteqsrc: WeakRef<gst::Element>,
    session: WeakRef<gst::Element>,
    stream: Arc<Mutex<StreamActivity>>,
    /// Each element on the way from the host, with the sink pad that it was linked to.
    links: Vec<(WeakRef<gst::Element>, WeakRef<gst::Pad>)>,
}

/// The host's `pad`, which carries the `stream` of `jitterbuffer`, leads to a `neteqsrc`.
pub fn note_link(
    jitterbuffer: &gst::Element,
    pad: &gst::Pad,
    stream: &Arc<Mutex<StreamActivity>>,
) -> Option<()> {
    stream.lock().unwrap().is_claimed = true;
    let neteqsrc = topology::find(pad, "neteqsrc")?;
    let path = topology::pads_up_to(pad, |element| is_a(element, "neteqsrc"));
    let link =
        |pads: &[gst::Pad]| Some((pads[0].parent_element()?.downgrade(), pads[1].downgrade()));
    let listener = Listener {
        neteqsrc: neteqsrc.downgrade(),
        session: session::upstream_of(jitterbuffer)?.downgrade(),
        stream: Arc::clone(stream),
        links: path.chunks(2).filter_map(link).collect(),
    };
    let mut listeners = LISTENERS.lock().unwrap();
    listeners.retain(|other| {
        other
            .neteqsrc
            .upgrade()
            .is_some_and(|other| other != neteqsrc)
    });
    listeners.push(listener);
    Some(())
}

/// A packet of `stream` has left the demuxer's `pad`, and met an unlinked pad.
pub fn offer(pad: &gst::Pad, ssrc: u32, stream: &Mutex<StreamActivity>) -> Option<()> {
    let new = *stream.lock().unwrap();
    if new.is_claimed {
        return None;
    }
    let session = session::upstream_of(&pad.parent_element()?)?;
    let is_silent = |old: &&Listener| {
        old.stream.lock().unwrap().last_packet + SILENCE <= new.last_packet
            && old.session == session
    };
    let silent: Vec<_> = LISTENERS
        .lock()
        .unwrap()
        .iter()
        .filter(is_silent)
        .cloned()
        .collect();
    let unlinked = topology::unlinked_end(pad)?;
    silent
        .iter()
        .find_map(|old| old.follow(&unlinked, ssrc, stream))
}

impl Listener {
    /// Moves the link to the `unlinked` pad of the new `stream`. Returns `Some` if it has done so.
    fn follow(&self, unlinked: &gst::Pad, ssrc: u32, stream: &Mutex<StreamActivity>) -> Option<()> {
        let host = unlinked.parent_element()?;
        let (_, input) = self.links.iter().find(|(element, _)| *element == host)?;
        let input = input.upgrade()?;
        let neteqsrc = self.neteqsrc.upgrade()?;
        let former = input.peer();
        if former.as_ref().is_some_and(|pad| !pad.has_as_parent(&host)) {
            return None;
        }
        if !neteqsrc.property::<bool>("follow-ssrc") {
            if !std::mem::replace(&mut stream.lock().unwrap().has_warned, true) {
                gst::element_warning!(
                    neteqsrc,
                    gst::StreamError::Demux,
                    ("The stream has gone silent, and nobody has linked the pad of SSRC {ssrc}: link it, or set follow-ssrc=true")
                );
            }
            return None;
        }
        if !input.query_accept_caps(&unlinked.current_caps()?) {
            return None;
        }
        if let Some(former) = former {
            former.unlink(&input).ok()?;
        }
        self.stream.lock().unwrap().is_claimed = false;
        unlinked.link(&input).ok().map(drop)
    }
}
