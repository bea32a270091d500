// SPDX-License-Identifier: MPL-2.0

//! Finding other elements along a stream.

use gst::prelude::*;

/// Far beyond any real chain. It ends the search in a pipeline that has a loop.
const MAX_PADS_SEARCHED: usize = 256;

pub fn factory_name(element: &gst::Element) -> Option<gst::glib::GString> {
    element.factory().map(|factory| factory.name())
}

pub fn is_a(element: &gst::Element, factory: &str) -> bool {
    factory_name(element).is_some_and(|name| name == factory)
}

/// An element of `factory` that is linked to `pad`, directly or through other elements and bins.
pub fn find_beyond(pad: &gst::Pad, factory: &str) -> Option<gst::Element> {
    let mut ends = vec![pad.clone()];
    for _ in 0..MAX_PADS_SEARCHED {
        let Some(peer) = ends.pop()?.peer() else {
            continue;
        };
        match peer.parent_element() {
            Some(element) if is_a(&element, factory) => return Some(element),
            _ => ends.extend(
                peer.iterate_internal_links()
                    .into_iter()
                    .map_while(Result::ok),
            ),
        }
    }
    None
}
