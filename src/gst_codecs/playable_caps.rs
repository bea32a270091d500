// SPDX-License-Identifier: MPL-2.0

//! The RTP caps that can be played: for the sink pad's template, and for its caps query.

use gst::prelude::*;

use super::factories::{self, Decoding};
use super::framing;
use crate::engine::FormatName;

const FIRST: gst::CapsIntersectMode = gst::CapsIntersectMode::First;

fn rtp_audio() -> gst::Structure {
    let structure = gst::Structure::builder("application/x-rtp");
    structure.field("media", "audio").build()
}

fn built_in() -> gst::Structure {
    let mut structure = rtp_audio();
    structure.set(
        "encoding-name",
        gst::List::new(FormatName::BUILT_IN.iter().copied()),
    );
    structure
}

/// The built-in formats, and then any other, for which a decoder may be installed.
pub fn template() -> gst::Caps {
    gst::Caps::from([built_in(), rtp_audio()])
}

/// The built-in formats, and those of each installed depayloader that has a decoder. This
/// reads the whole registry.
pub fn installed() -> gst::Caps {
    let mut caps = gst::Caps::from(built_in());
    let decoding = Decoding::installed();
    for depayloader in factories::depayloaders() {
        let output = factories::audio_output(&depayloader);
        let template = factories::template(&depayloader, gst::PadDirection::Sink);
        for structure in template.intersect(&gst::Caps::from(rtp_audio())).iter() {
            let names = factories::strings(structure, "encoding-name");
            let plays = |name: &String| {
                let mut format = rtp_audio();
                format.set("encoding-name", name);
                let frames = framing::for_format(&format).frame_caps();
                !FormatName::BUILT_IN.contains(&name.as_str())
                    && decoding.plays(frames.as_ref().unwrap_or(&output))
            };
            if names.iter().any(plays) {
                let mut structure = structure.to_owned();
                // These limit only the depayloader, which is given its own or not used.
                structure.remove_fields(["payload", "mode", "octet-align"]);
                caps.merge_structure(structure);
            }
        }
    }
    caps
}

/// Whether `offer` is among the `playable` caps. Names are matched in any letter case.
fn is_playable(offer: &gst::StructureRef, playable: &gst::Caps) -> bool {
    let mut offer = offer.to_owned();
    if let Ok(name) = offer.get::<String>("encoding-name") {
        offer.set("encoding-name", name.to_ascii_uppercase());
    }
    playable.can_intersect(&gst::Caps::from(offer))
}

/// The answer to a caps query on the sink pad. `known` is an earlier result of [`installed`].
///
/// Upstream reports refused caps only as a failure to link or to negotiate. So in a pipeline, caps
/// that cannot be played are let through as a last choice, and the caps event gives an error with a
/// hint.
pub fn answer(
    pad: &gst::Pad,
    filter: Option<&gst::CapsRef>,
    known: Option<gst::Caps>,
) -> gst::Caps {
    let playable = || known.unwrap_or_else(installed);
    let Some(filter) = filter.filter(|filter| !filter.is_any()) else {
        let mut caps = playable();
        if pad.parent().and_then(|element| element.parent()).is_some() {
            caps.make_mut().append_structure(rtp_audio());
        }
        return caps;
    };
    let offers = filter.intersect_with_mode(&gst::Caps::from(rtp_audio()), FIRST);
    // Packets with no name in their caps are described by their payload type or by pt-map.
    if pad.is_linked() && offers.size() == 1 && offers.is_fixed() {
        return offers;
    }
    let playable = playable();
    let mut answer = gst::Caps::new_empty();
    for offer in offers.iter() {
        let is_one_name = offer.get::<&str>("encoding-name").is_ok();
        let is_nameless = !offer.has_field("encoding-name");
        if (is_one_name && is_playable(offer, &playable))
            || (is_nameless && offer.has_field("payload"))
        {
            answer.merge_structure(offer.to_owned());
        } else {
            answer.merge(gst::Caps::from(offer.to_owned()).intersect_with_mode(&playable, FIRST));
        }
    }
    if answer.is_empty() && pad.is_linked() {
        offers
    } else {
        answer
    }
}
