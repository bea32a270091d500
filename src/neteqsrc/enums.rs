// SPDX-License-Identifier: MPL-2.0

//! The engine's choices as GLib enumerations.

use gst::glib;

use crate::engine;

macro_rules! mirror_enum {
    ($name:ident as $type_name:literal { $($variant:ident: $nick:literal = $blurb:literal,)+ }) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, glib::Enum)]
        #[enum_type(name = $type_name)]
        pub enum $name {
            $(#[enum_value(name = $blurb, nick = $nick)] $variant,)+
        }

        impl From<engine::$name> for $name {
            fn from(value: engine::$name) -> Self {
                match value {
                    $(engine::$name::$variant => Self::$variant,)+
                    _ => unreachable!("the element sets only the values that it lists"),
                }
            }
        }

        impl From<$name> for engine::$name {
            fn from(value: $name) -> Self {
                match value {
                    $($name::$variant => Self::$variant,)+
                }
            }
        }
    };
}

mirror_enum!(DelayPolicy as "GstNetEqDelayPolicy" {
    Adaptive: "adaptive" = "The delay at which waiting and concealing together cost least",
    Histogram: "histogram" = "A quantile of relative delay, as in today's NetEQ",
    InterArrival: "inter-arrival" = "Inter-arrival times and their peaks, as in classic NetEQ",
    Dropout: "dropout" = "The smallest delay that would have kept dropouts rare",
    Stable: "stable" = "A little more delay for a steady target",
});

mirror_enum!(Concealment as "GstNetEqConcealment" {
    Classic: "classic" = "Signal processing only: the cheapest",
    Neural: "neural" = "Opus neural PLC and DRED",
    Enhanced: "enhanced" = "Neural, plus Opus speech enhancement",
});

mirror_enum!(Priority as "GstNetEqPriority" {
    Conversation: "conversation" = "Low latency, for calls",
    Listening: "listening" = "Fewer dropouts, for cameras, recording and transcription",
});

mirror_enum!(Content as "GstNetEqContent" {
    Auto: "auto" = "Detect speech or music",
    Speech: "speech" = "Treat the audio as speech",
    Music: "music" = "Treat the audio as music",
});
