//! What one run yields.

use std::borrow::Cow;

/// The named results of one run, in order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Results(Vec<(Cow<'static, str>, Figure)>);

/// One result: any number, or an `Option` of one. `None`, NaN and infinity mean that this run has no such result.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Figure {
    /// A count.
    Whole(u64),
    /// Any other number.
    Real(f64),
}

impl Results {
    /// None yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// With one more, which replaces any of the same name.
    #[must_use]
    pub fn with(self, name: impl Into<Cow<'static, str>>, figure: impl Into<Figure>) -> Self {
        self.with_figure(name.into(), figure.into())
    }

    fn with_figure(mut self, name: Cow<'static, str>, figure: Figure) -> Self {
        match self.0.iter_mut().find(|(own, _)| *own == name) {
            Some((_, own)) => *own = figure,
            None => self.0.push((name, figure)),
        }
        self
    }

    /// The result of this name, if the run has it.
    pub fn get(&self, name: &str) -> Option<f64> {
        self.iter().find(|(own, _)| *own == name)?.1.value()
    }

    /// Each name and its figure.
    pub fn iter(&self) -> impl Iterator<Item = (&str, Figure)> {
        self.0.iter().map(|(name, figure)| (&**name, *figure))
    }
}

impl Figure {
    /// The number, unless it is missing.
    pub fn value(self) -> Option<f64> {
        match self {
            Self::Whole(count) => Some(count as f64),
            Self::Real(number) => Some(number).filter(|number| number.is_finite()),
        }
    }
}

macro_rules! whole {
    ($($integer:ty),*) => {
        $(impl From<$integer> for Figure {
            fn from(number: $integer) -> Self {
                u64::try_from(number).map_or(Self::Real(number as f64), Self::Whole)
            }
        })*
    };
}

whole!(u8, u16, u32, u64, usize, i32, i64);

impl From<f64> for Figure {
    fn from(number: f64) -> Self {
        Self::Real(number)
    }
}

impl From<f32> for Figure {
    fn from(number: f32) -> Self {
        Self::Real(number.into())
    }
}

impl<T: Into<Self>> From<Option<T>> for Figure {
    fn from(number: Option<T>) -> Self {
        number.map_or(Self::Real(f64::NAN), T::into)
    }
}
