//! Parsers for the values of flags, so that a model's own flags take numbers as those of every program do.
//!
//! Name one as a flag's parser: `#[arg(long, value_parser = values::whole::<u32>)]`. Clap puts the flag's name in front of
//! its error.

use std::fmt::Display;
use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use bytesize::ByteSize;
use clap::Command;
use clap::builder::{PossibleValuesParser, TypedValueParser};

use crate::live::router::Timestamp;

/// A negative number is taken as a value, so that its flag gets the blame.
pub(super) fn allow_negatives(command: Command) -> Command {
    command
        .mut_args(|flag| {
            let takes_values = flag.get_action().takes_values();
            flag.allow_negative_numbers(takes_values)
        })
        .mut_subcommands(allow_negatives)
}

/// One of `all`, by name.
pub(super) fn one_of<T>(all: &[T]) -> impl TypedValueParser<Value = T> + use<T>
where
    T: Display + FromStr<Err: Display> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(all.iter().map(T::to_string))
        .try_map(|name| name.parse().map_err(|error: T::Err| error.to_string()))
}

/// A whole number that is not negative, also as `1e6`, `1_000_000` or `1,000,000`. `T` is an integer type.
///
/// # Errors
///
/// If `text` is no such number, or `T` cannot hold it.
pub fn whole<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    whole_up_to(greatest::<T>(), text).and_then(converted)
}

/// A [`whole`] number, or `inf` for no limit, which gives the greatest `T`.
///
/// # Errors
///
/// If `text` is neither.
pub fn limit<T: TryFrom<u64>>(text: &str) -> Result<T, String> {
    limit_up_to(greatest::<T>(), text).and_then(converted)
}

/// The greatest number that both the integer type `T` and a `u64` hold.
fn greatest<T: TryFrom<u64>>() -> u64 {
    let mut number = u64::MAX;
    while number > 0 && T::try_from(number).is_err() {
        number /= 2;
    }
    number
}

/// A type such as `NonZeroU32` may refuse a number below its greatest.
fn converted<T: TryFrom<u64>>(number: u64) -> Result<T, String> {
    T::try_from(number).map_err(|_| format!("{number} is out of range"))
}

fn whole_up_to(greatest: u64, text: &str) -> Result<u64, String> {
    /// From here on an `f64` no longer holds every whole number.
    const INEXACT: f64 = (1u64 << 53) as f64;
    let digits = ungrouped(text);
    let exact = |number: &f64| number.fract() == 0.0 && (0.0..INEXACT).contains(number);
    let number =
        digits.parse().ok().or_else(|| digits.parse().ok().filter(exact).map(|number| number as u64));
    number
        .filter(|&number| number <= greatest)
        .ok_or_else(|| format!("expected a whole number that is not negative and at most {greatest}"))
}

fn limit_up_to(greatest: u64, text: &str) -> Result<u64, String> {
    if is_infinite(text) {
        Ok(greatest)
    } else {
        whole_up_to(greatest, text).map_err(|error| error + ", or `inf`")
    }
}

/// Any number, also as `1,500.5`. Its range is the model's to check: it may be infinite, or NaN.
///
/// # Errors
///
/// If `text` is no number, or has a comma anywhere but between thousands.
pub fn real(text: &str) -> Result<f64, String> {
    ungrouped(text).parse().map_err(|_| "expected a number, such as 0.25 or 1,500".into())
}

/// A span of wall-clock time in milliseconds, or `inf` for [`Duration::MAX`].
///
/// # Errors
///
/// If `text` is no number, or is negative.
pub fn milliseconds(text: &str) -> Result<Duration, String> {
    Ok(Duration::try_from_secs_f64(non_negative(text)? / 1e3).unwrap_or(Duration::MAX))
}

/// A span of wall-clock time in seconds.
///
/// # Errors
///
/// If `text` is no number from a millisecond to a year.
pub fn seconds(text: &str) -> Result<Duration, String> {
    match non_negative(text) {
        Ok(seconds) if (1e-3..=31_536_000.0).contains(&seconds) => Ok(Duration::from_secs_f64(seconds)),
        _ => Err("expected seconds from 0.001 to 31536000 (a year)".into()),
    }
}

/// A span of wall-clock time with its unit, as in `0.5s`, `10m` or `2h`. A bare number is seconds.
pub(super) fn duration(text: &str) -> Result<Duration, String> {
    let units =
        [("ms", 1e-3), ("s", 1.0), ("m", 60.0), ("min", 60.0), ("h", 3600.0), ("d", 86_400.0), ("", 1.0)];
    let seconds = units
        .iter()
        .find_map(|(unit, scale)| Some(non_negative(text.trim().strip_suffix(unit)?).ok()? * scale));
    let duration = seconds
        .filter(|&seconds| seconds > 0.0)
        .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    duration.ok_or("expected a time above zero, such as 0.5s, 10m or 2h".into())
}

/// Virtual time per second, or `inf`.
pub(super) fn rate(text: &str) -> Result<f64, String> {
    non_negative(text).ok().filter(|&rate| rate > 0.0).ok_or("expected a number above zero, or `inf`".into())
}

/// An IP address and a port. A port alone, or with `localhost`, is on loopback.
pub(super) fn address(text: &str) -> Result<SocketAddr, String> {
    let port = text.strip_prefix("localhost:").or(text.strip_prefix(':')).unwrap_or(text);
    let address = port.parse().map(|port: u16| (Ipv4Addr::LOCALHOST, port).into()).or(text.parse());
    address.map_err(|_| "expected a port, or an IP address and a port, as in 127.0.0.1:7878".into())
}

/// A number of bytes, with an optional unit.
pub(super) fn size(text: &str) -> Result<u64, String> {
    // A bare letter is a power of 1024, as it is for `sort -S` or `java -Xmx`.
    let text = text.trim();
    let binary = if text.ends_with(|unit| "kKmMgGtT".contains(unit)) { "iB" } else { "" };
    let size = format!("{text}{binary}").parse::<ByteSize>();
    size.map(|size| size.as_u64()).map_err(|_| "expected a size such as 64M, 1.5GiB or 500MB".into())
}

/// A virtual time, read for either kind of clock.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct VirtualTime {
    /// The time on an `f64` clock; may be infinite.
    pub real: f64,
    /// The first tick that is not before it.
    pub ticks: u64,
}

impl VirtualTime {
    /// The same on the kind of clock that `other` is of; `None` if that clock never gets there.
    pub(super) fn on_clock_of(self, other: Timestamp) -> Option<Timestamp> {
        let time = match other {
            Timestamp::Real(_) => Timestamp::Real(self.real),
            Timestamp::Ticks(_) => Timestamp::Ticks(self.ticks),
        };
        time.is_finite().then_some(time)
    }
}

/// A share, as in `0.05` or `5%`.
pub(super) fn share(text: &str) -> Result<f64, String> {
    let share = text
        .trim()
        .strip_suffix('%')
        .map_or_else(|| real(text), |percent| real(percent).map(|it| it / 100.0));
    share
        .ok()
        .filter(|&share| share > 0.0 && share < 1.0)
        .ok_or("expected a share between 0 and 1, such as 0.05 or 5%".into())
}

/// A virtual time, or `inf`.
pub(super) fn virtual_time(text: &str) -> Result<VirtualTime, String> {
    let real = non_negative(text)?;
    Ok(VirtualTime { real, ticks: whole(text).unwrap_or(real.ceil() as u64) })
}

fn non_negative(text: &str) -> Result<f64, String> {
    match ungrouped(text).parse() {
        Ok(number) if number >= 0.0 => Ok(f64::abs(number)),
        _ => Err("expected a number that is not negative, or `inf`".into()),
    }
}

/// Without the separators between thousands. A comma anywhere else may be a decimal mark, so it stays, and the
/// number is refused.
fn ungrouped(text: &str) -> String {
    let text = text.trim().replace('_', "");
    let (whole, fraction) = text.split_at(text.find('.').unwrap_or(text.len()));
    let mut groups = whole.trim_start_matches(['+', '-']).split(',');
    let is_grouped =
        groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'))
            && groups.all(|group| group.len() == 3)
            && !whole.contains(char::is_alphabetic);
    if is_grouped { whole.replace(',', "") + fraction } else { text }
}

fn is_infinite(text: &str) -> bool {
    ["inf", "infinity"].iter().any(|word| text.trim().eq_ignore_ascii_case(word))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_take_binary_and_decimal_units() {
        let sizes = ["4096", "64k", "64M", "1.5GiB", "500MB", "2 g"].map(|text| size(text).unwrap());
        assert_eq!(sizes, [4096, 64 << 10, 64 << 20, 3 << 29, 500_000_000, 2 << 30]);
        assert!(["", "M", "-1M", "NaN", "12 apples"].iter().all(|text| size(text).is_err()));
    }

    #[test]
    fn durations_take_a_unit() {
        let durations =
            ["250ms", "0.5s", "3", "10m", "2 h"].map(|text| duration(text).unwrap().as_secs_f64());
        assert_eq!(durations, [0.25, 0.5, 3.0, 600.0, 7200.0]);
        assert!(
            ["", "s", "0s", "-1m", "inf", "NaN", "1e30h", "5 years"]
                .iter()
                .all(|text| duration(text).is_err())
        );
    }

    #[test]
    fn whole_numbers_are_exact_or_refused() {
        let numbers = ["1e6", "1_000", "18446744073709551615"].map(|text| whole::<u64>(text).unwrap());
        assert_eq!(numbers, [1_000_000, 1_000, u64::MAX]);
        assert!(["1.5", "-1", "NaN", "inf", "4294967296"].iter().all(|text| whole::<u32>(text).is_err()));
    }

    #[test]
    fn each_integer_type_has_its_own_limit() {
        assert_eq!((limit("inf"), limit("inf"), limit("inf")), (Ok(u8::MAX), Ok(i32::MAX), Ok(u64::MAX)));
        assert!(whole::<u8>("256").unwrap_err().ends_with("at most 255"));
        assert!(whole::<std::num::NonZeroU64>("0").is_err());
    }

    #[test]
    fn commas_count_only_between_thousands() {
        assert_eq!(["1,000", "12,345,678"].map(whole::<u64>), [Ok(1000), Ok(12_345_678)]);
        assert_eq!(["-1,000.5", "999"].map(real), [Ok(-1000.5), Ok(999.0)]);
        for text in ["1,5", "0,500", "1,00", "1,0000", "1000,000", ",100", "1,", "1.000,000", "1,0e3"] {
            assert!(real(text).is_err() && whole::<u64>(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_time_between_ticks_rounds_up() {
        let ticks = ["2", "2.5", "9007199254740993", "inf"].map(|text| virtual_time(text).unwrap().ticks);
        assert_eq!(ticks, [2, 3, (1 << 53) + 1, u64::MAX]);
    }
}
