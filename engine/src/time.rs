// SPDX-License-Identifier: MPL-2.0

//! Exact time arithmetic across sample rates.

use std::ops::{Add, AddAssign, Div, Mul, Neg, Rem, Sub, SubAssign};
use std::time::Duration;

/// A sample lasts a whole number of ticks at every common rate, 44.1 kHz included.
const TICKS_PER_SECOND: i64 = 705_600_000;
/// The greatest time, 70 years. A few such times can be summed without overflow.
const MAX_SECONDS: u64 = 2_209_000_000;

/// Timestamps this close to the expected value are taken to mean it. It is under the shortest
/// Opus packet, so that the loss of one still shows.
pub const TIMESTAMP_TOLERANCE: Time = Time::us(2400);

/// A signed span, or a point on the caller's clock or on the media timeline.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Time(i64);

impl Time {
    pub const ZERO: Self = Self(0);

    pub const fn ms(ms: i64) -> Self {
        Self(ms * (TICKS_PER_SECOND / 1000))
    }

    pub const fn us(us: i64) -> Self {
        Self(us * (TICKS_PER_SECOND / 1000) / 1000)
    }

    pub fn from_ms(ms: f64) -> Self {
        Self::ms(1).scaled(ms)
    }

    /// The duration of `count` ticks of a clock of `rate`. `count` may be as large as a timestamp.
    pub fn of_ticks(count: i64, rate: u32) -> Self {
        Self(count * TICKS_PER_SECOND / i64::from(rate))
    }

    pub fn of_length(length: usize, rate: usize) -> Self {
        Self::of_ticks(length as i64, rate as u32)
    }

    /// The nearest number of periods of a clock of `rate`.
    pub fn ticks(self, rate: u32) -> i64 {
        let rate = i64::from(rate);
        let seconds = self.0.div_euclid(TICKS_PER_SECOND);
        let rest = self.0.rem_euclid(TICKS_PER_SECOND);
        seconds * rate + (rest * rate + TICKS_PER_SECOND / 2) / TICKS_PER_SECOND
    }

    /// The nearest number of samples; 0 for a negative span.
    pub fn length(self, rate: usize) -> usize {
        self.ticks(rate as u32).max(0) as usize
    }

    pub fn seconds(self) -> f64 {
        self.0 as f64 / TICKS_PER_SECOND as f64
    }

    pub fn as_ms(self) -> f64 {
        self.0 as f64 / Self::ms(1).0 as f64
    }

    pub fn scaled(self, factor: f64) -> Self {
        Self((self.0 as f64 * factor) as i64)
    }

    pub fn abs(self) -> Self {
        Self(self.0.abs())
    }

    /// Rounds down to a multiple of `step`.
    pub fn floor_to(self, step: Self) -> Self {
        self - self % step
    }

    pub fn ceil_to(self, step: Self) -> Self {
        -(-self).floor_to(step)
    }

    /// The shortest `Duration` that converts back to no less than this time.
    pub fn not_before(self) -> Duration {
        let nearest = Duration::from(self);
        nearest + Duration::from_nanos(u64::from(Self::from(nearest) < self))
    }

    /// A key that is equal only for equal times.
    pub fn id(self) -> i64 {
        self.0
    }
}

impl From<Duration> for Time {
    fn from(duration: Duration) -> Self {
        let seconds = duration.as_secs().min(MAX_SECONDS) as i64;
        Self(seconds * TICKS_PER_SECOND)
            + Self::of_ticks(duration.subsec_nanos().into(), 1_000_000_000)
    }
}

/// A negative span becomes zero.
impl From<Time> for Duration {
    fn from(time: Time) -> Self {
        let ticks = time.0.max(0) as u64;
        let second = TICKS_PER_SECOND as u64;
        let nanos = (ticks % second * 1_000_000_000 + second / 2) / second;
        Self::new(ticks / second, nanos as u32)
    }
}

impl Add for Time {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Sub for Time {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        Self(self.0 - other.0)
    }
}

impl Neg for Time {
    type Output = Self;
    fn neg(self) -> Self {
        Self(-self.0)
    }
}

impl AddAssign for Time {
    fn add_assign(&mut self, other: Self) {
        self.0 += other.0;
    }
}

impl SubAssign for Time {
    fn sub_assign(&mut self, other: Self) {
        self.0 -= other.0;
    }
}

impl Mul<i64> for Time {
    type Output = Self;
    fn mul(self, factor: i64) -> Self {
        Self(self.0 * factor)
    }
}

impl Div<i64> for Time {
    type Output = Self;
    fn div(self, divisor: i64) -> Self {
        Self(self.0 / divisor)
    }
}

/// How many whole `other`s fit.
impl Div for Time {
    type Output = i64;
    fn div(self, other: Self) -> i64 {
        self.0.div_euclid(other.0)
    }
}

/// Never negative.
impl Rem for Time {
    type Output = Self;
    fn rem(self, other: Self) -> Self {
        Self(self.0.rem_euclid(other.0))
    }
}
