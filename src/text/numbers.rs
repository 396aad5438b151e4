//! Numbers as people read them.

/// With commas between the thousands.
pub fn grouped(count: u64) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", grouped(count / 1000), count % 1000) }
}

/// A whole number with separators, or any other to six significant digits.
pub fn figure(number: f64) -> String {
    if number.fract() == 0.0 && (0.0..1e15).contains(&number) {
        return grouped(number as u64);
    }
    format!("{:?}", format!("{number:.5e}").parse().unwrap_or(number))
}

/// A number to three significant digits, such as `12.5k`.
pub fn short(number: f64) -> String {
    let round = |number: f64| format!("{number:.2e}").parse().unwrap_or(number);
    let number = round(number);
    match number.abs() {
        0.0 => "0".to_owned(),
        1e-3..1e3 => number.to_string(),
        1e3..1e6 => format!("{}k", round(number / 1e3)),
        1e6..1e9 => format!("{}M", round(number / 1e6)),
        1e9..1e12 => format!("{}G", round(number / 1e9)),
        _ => format!("{number:e}"),
    }
}

/// A time in seconds, with the unit that suits it, such as `12.5 ms`.
pub fn seconds(seconds: f64) -> String {
    let (scale, unit) = match seconds {
        0.0 | 1.0.. => (1.0, "s"),
        1e-3.. => (1e3, "ms"),
        1e-6.. => (1e6, "µs"),
        _ => (1e9, "ns"),
    };
    format!("{} {unit}", short(seconds * scale))
}

/// A share of 1 as a percentage: whole, or below 10% to a tenth.
pub fn percent(share: f64) -> String {
    let decimals = usize::from(share > 0.0 && share < 0.1);
    format!("{:.decimals$}%", 100.0 * share)
}

/// Such as `95%` or `99.9%`.
pub fn percent_in_full(share: f64) -> String {
    format!("{}%", (1e8 * share).round() / 1e6)
}

/// `part / whole`, or zero if there is no whole.
pub fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 { part / whole } else { 0.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbers_keep_three_digits() {
        let numbers = [-0.0, 0.1 + 0.2, 999.9, -12_345.0, 2.5e6, 3e-7, 1e300];
        assert_eq!(numbers.map(short), ["0", "0.3", "1k", "-12.3k", "2.5M", "3e-7", "1e300"]);
        assert_eq!([0.0, 2.0, 0.0125, 4e-8].map(seconds), ["0 s", "2 s", "12.5 ms", "40 ns"]);
    }
}
