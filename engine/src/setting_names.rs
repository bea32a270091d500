// SPDX-License-Identifier: MPL-2.0

//! Settings by the names of the element's properties, for bindings and configuration files.

use std::fmt;
use std::time::Duration;

use crate::{Concealment, Content, DelayPolicy, Priority, Settings};

/// A value for [`Settings::set`].
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub enum SettingValue<'a> {
    /// A time in seconds, a share or a count.
    Number(f64),
    /// On or off.
    Flag(bool),
    /// The name of an enum's value, such as `listening`.
    Choice(&'a str),
}

/// Why [`Settings::set`] has changed nothing. Each message names the setting.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum SettingError {
    /// No setting has that name.
    UnknownName(String),
    /// The setting takes another kind of [`SettingValue`].
    WrongType(String),
    /// The value is out of range, or is none of the choices.
    WrongValue(String),
}

impl fmt::Display for SettingError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::UnknownName(text) | Self::WrongType(text) | Self::WrongValue(text)) = self;
        f.write_str(text)
    }
}

impl std::error::Error for SettingError {}

impl Priority {
    /// Each value, with its name as a property.
    pub const NAMES: &[(&str, Self)] = &[
        ("conversation", Self::Conversation),
        ("listening", Self::Listening),
    ];
}

impl Content {
    /// Each value, with its name as a property.
    pub const NAMES: &[(&str, Self)] = &[
        ("auto", Self::Auto),
        ("speech", Self::Speech),
        ("music", Self::Music),
    ];
}

impl DelayPolicy {
    /// Each value, with its name as a property.
    pub const NAMES: &[(&str, Self)] = &[
        ("adaptive", Self::Adaptive),
        ("histogram", Self::Histogram),
        ("inter-arrival", Self::InterArrival),
        ("dropout", Self::Dropout),
        ("stable", Self::Stable),
    ];
}

impl Concealment {
    /// Each value, with its name as a property.
    pub const NAMES: &[(&str, Self)] = &[
        ("classic", Self::Classic),
        ("neural", Self::Neural),
        ("enhanced", Self::Enhanced),
    ];
}

impl Settings {
    /// Sets a field by its name, with hyphens or underscores.
    ///
    /// ```
    /// use neteq_engine::{SettingValue, Settings};
    ///
    /// let mut settings = Settings::default();
    /// settings.set("min-delay", SettingValue::Number(0.04))?;
    /// assert_eq!(settings.min_delay.as_millis(), 40);
    /// # Ok::<(), neteq_engine::SettingError>(())
    /// ```
    pub fn set(&mut self, name: &str, value: SettingValue<'_>) -> Result<(), SettingError> {
        let given = Given { name, value };
        match name.replace('_', "-").as_str() {
            "priority" => self.priority = given.choice(Priority::NAMES)?,
            "content" => self.content = given.choice(Content::NAMES)?,
            "min-delay" => self.min_delay = given.time(Self::MAX_TIME)?,
            "max-delay" => self.max_delay = given.time(Self::MAX_TIME)?,
            "start-delay" => self.start_delay = given.time(Self::MAX_TIME)?,
            "delay-policy" => self.delay_policy = given.choice(DelayPolicy::NAMES)?,
            "delay-quantile" => self.delay_quantile = given.number(1.0, "")?,
            "forget-factor" => self.forget_factor = given.number(1.0, "")?,
            "history-window" => self.history_window = given.time(Self::MAX_TIME)?,
            "loss-cost" => self.loss_cost = given.time(Self::MAX_TIME)?,
            "round-trip-time" => self.round_trip_time = given.time(Self::MAX_TIME)?,
            "do-retransmission" => self.do_retransmission = given.flag()?,
            "rtx-max-retries" => self.rtx_max_retries = given.count()?,
            "concealment" => self.concealment = given.choice(Concealment::NAMES)?,
            "max-backlog" => self.max_backlog = given.time(Self::MAX_BACKLOG)?,
            "catch-up" => self.catch_up = given.flag()?,
            "play-dtmf" => self.play_dtmf = given.flag()?,
            "headroom" => self.headroom = given.time(Self::MAX_TIME)?,
            _ => {
                let message = format!("there is no setting '{name}'");
                return Err(SettingError::UnknownName(message));
            }
        }
        Ok(())
    }
}

struct Given<'a> {
    name: &'a str,
    value: SettingValue<'a>,
}

impl Given<'_> {
    fn must_be(&self, wanted: &str) -> String {
        format!("{} must be {wanted}", self.name)
    }

    fn number(&self, most: f64, unit: &str) -> Result<f64, SettingError> {
        let wanted = || self.must_be(&format!("a number from 0 to {most}{unit}"));
        match self.value {
            SettingValue::Number(number) if (0.0..=most).contains(&number) => Ok(number),
            SettingValue::Number(_) => Err(SettingError::WrongValue(wanted())),
            _ => Err(SettingError::WrongType(wanted())),
        }
    }

    fn time(&self, most: Duration) -> Result<Duration, SettingError> {
        let seconds = self.number(most.as_secs_f64(), ", in seconds")?;
        Ok(Duration::from_secs_f64(seconds))
    }

    fn count(&self) -> Result<u32, SettingError> {
        let number = self.number(u32::MAX.into(), "")?;
        if number.fract() != 0.0 {
            return Err(SettingError::WrongValue(self.must_be("a whole number")));
        }
        Ok(number as u32)
    }

    fn flag(&self) -> Result<bool, SettingError> {
        match self.value {
            SettingValue::Flag(flag) => Ok(flag),
            _ => Err(SettingError::WrongType(self.must_be("a boolean"))),
        }
    }

    fn choice<T: Copy>(&self, choices: &[(&str, T)]) -> Result<T, SettingError> {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        let wanted = self.must_be(&format!("one of {}", names.join(", ")));
        let SettingValue::Choice(chosen) = self.value else {
            return Err(SettingError::WrongType(wanted));
        };
        let chosen = chosen.replace('_', "-");
        match choices.iter().find(|(name, _)| *name == chosen) {
            Some((_, value)) => Ok(*value),
            None => Err(SettingError::WrongValue(wanted)),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::SettingValue::{Choice, Flag, Number};
    use super::*;

    #[test]
    fn each_name_sets_its_own_field() {
        let mut settings = Settings::default();
        for (name, value) in [
            ("priority", Choice("listening")),
            ("content", Choice("music")),
            ("min_delay", Number(0.001)),
            ("max-delay", Number(0.002)),
            ("start-delay", Number(0.003)),
            ("delay-policy", Choice("inter_arrival")),
            ("delay-quantile", Number(0.4)),
            ("forget-factor", Number(0.5)),
            ("history-window", Number(0.006)),
            ("loss-cost", Number(0.007)),
            ("round-trip-time", Number(0.008)),
            ("do-retransmission", Flag(true)),
            ("rtx-max-retries", Number(9.0)),
            ("concealment", Choice("classic")),
            ("max-backlog", Number(100.0)),
            ("catch-up", Flag(false)),
            ("play-dtmf", Flag(false)),
            ("headroom", Number(0.011)),
        ] {
            settings.set(name, value).unwrap();
        }
        let ms = Duration::from_millis;
        // No `..`, so that a new field does not compile without a name.
        let expected = Settings {
            priority: Priority::Listening,
            content: Content::Music,
            min_delay: ms(1),
            max_delay: ms(2),
            start_delay: ms(3),
            delay_policy: DelayPolicy::InterArrival,
            delay_quantile: 0.4,
            forget_factor: 0.5,
            history_window: ms(6),
            loss_cost: ms(7),
            round_trip_time: ms(8),
            do_retransmission: true,
            rtx_max_retries: 9,
            concealment: Concealment::Classic,
            max_backlog: ms(100_000),
            catch_up: false,
            play_dtmf: false,
            headroom: ms(11),
        };
        assert_eq!(settings, expected);
    }

    #[test]
    fn a_wrong_value_is_named_and_changes_nothing() {
        let mut settings = Settings::default();
        for (name, value) in [
            ("min_delay", Number(200.0)),
            ("min_delay", Number(-1.0)),
            ("loss-cost", Number(f64::NAN)),
            ("delay-quantile", Number(95.0)),
            ("rtx-max-retries", Number(1.5)),
            ("priority", Choice("fast")),
            ("priority", Number(1.0)),
            ("catch-up", Choice("no")),
            ("max-delay", Flag(true)),
            ("latency", Number(0.2)),
        ] {
            let error = settings.set(name, value).unwrap_err();
            assert!(error.to_string().contains(name), "{error}");
        }
        assert_eq!(settings, Settings::default());
    }
}
