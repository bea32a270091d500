// SPDX-License-Identifier: MPL-2.0

//! A signal handler on another object, for as long as its owner wants it.

use gst::glib;
use gst::prelude::*;

/// The handler is disconnected when this is dropped.
pub struct Handler {
    object: glib::WeakRef<gst::Object>,
    id: Option<glib::SignalHandlerId>,
}

impl Handler {
    pub fn new(object: &impl IsA<gst::Object>, id: glib::SignalHandlerId) -> Self {
        Self {
            object: object.as_ref().downgrade(),
            id: Some(id),
        }
    }
}

impl Drop for Handler {
    fn drop(&mut self) {
        if let Some((object, id)) = self.object.upgrade().zip(self.id.take()) {
            object.disconnect(id);
        }
    }
}
