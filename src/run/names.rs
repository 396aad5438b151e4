//! Reads modes, GVT algorithms and rules for ties by name.

use std::str::FromStr;

use crate::executor::Mode;
use crate::gvt::Gvt;
use crate::kernel::Error;
use crate::model::Ties;

/// The choice that prints as `name`, or an error that lists them all.
fn parse_choice<T: Copy + ToString>(name: &str, all: &[T], kind: &str) -> Result<T, Error> {
    all.iter().copied().find(|choice| choice.to_string() == name).ok_or_else(|| {
        let names: Vec<_> = all.iter().map(T::to_string).collect();
        Error::Settings(format!("there is no {kind} {name:?}; choose one of {}", names.join(", ")))
    })
}

impl FromStr for Mode {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_choice(name, Self::ALL, "mode")
    }
}

impl FromStr for Gvt {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_choice(name, Self::ALL, "GVT algorithm")
    }
}

impl FromStr for Ties {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        parse_choice(name, Self::ALL, "rule for ties")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_name_parses_back() {
        for &gvt in Gvt::ALL {
            assert_eq!(gvt.to_string().parse().ok(), Some(gvt));
        }
    }

    #[test]
    fn an_unknown_name_is_told_the_known_ones() {
        let error = "Ring".parse::<Gvt>().unwrap_err().to_string();
        assert!(error.contains("\"Ring\"") && error.contains("twos, twos-tree, ring"), "{error}");
    }
}
