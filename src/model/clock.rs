//! Arithmetic on times for code that is compiled once, and so does not know the model's type of time.

use super::Encoding;

/// Which type a model's time has. Its methods are those of [`Encoding`], with every time and delay given by its bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Clock {
    /// `f64`.
    Real,
    /// `u64`.
    Ticks,
}

impl Clock {
    pub const fn of<T: Encoding>() -> Self {
        if T::NEVER == u64::NEVER { Self::Ticks } else { Self::Real }
    }

    /// The first time that no event can have.
    #[inline]
    pub fn never(self) -> u64 {
        match self {
            Self::Real => f64::NEVER,
            Self::Ticks => u64::NEVER,
        }
    }

    /// The least distance worth a bucket of its own.
    pub fn grain(self) -> f64 {
        match self {
            Self::Real => f64::GRAIN,
            Self::Ticks => u64::GRAIN,
        }
    }

    /// `time + delay`; [`never`](Self::never) or more on overflow.
    #[inline]
    pub fn after(self, time: u64, delay: u64) -> u64 {
        match self {
            Self::Real => f64::after(time, f64::decode(delay)),
            Self::Ticks => u64::after(time, delay),
        }
    }

    /// `time + distance`, rounded down, and below [`never`](Self::never).
    pub fn shifted(self, time: u64, distance: f64) -> u64 {
        match self {
            Self::Real => f64::shifted(time, distance),
            Self::Ticks => u64::shifted(time, distance),
        }
    }

    /// `time - origin`. It is not positive before `origin`.
    #[inline]
    pub fn since(self, time: u64, origin: u64) -> f64 {
        match self {
            Self::Real => f64::since(time, origin),
            Self::Ticks => u64::since(time, origin),
        }
    }

    #[inline]
    pub fn to_f64(self, time: u64) -> f64 {
        match self {
            Self::Real => f64::decode(time),
            Self::Ticks => time as f64,
        }
    }

    /// `time` as a number, if an event can have it.
    pub fn finite(self, time: u64) -> Option<f64> {
        (time < self.never()).then(|| self.to_f64(time))
    }

    /// `time` as `Display` prints the model's type.
    pub fn display(self, time: u64) -> String {
        match self {
            Self::Real => f64::decode(time).to_string(),
            Self::Ticks => time.to_string(),
        }
    }
}
