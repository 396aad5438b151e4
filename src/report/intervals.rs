//! A plot of one result of a study, as inline SVG: a row for each scenario.

use std::fmt::Write;

use plotters::coord::ranged1d::Ranged;
use plotters::coord::types::RangedCoordf64;

use super::html::escape;
use crate::study::Interval;
use crate::text::numbers::figure;

const WIDTH: f64 = 560.0;
const ROW_HEIGHT: f64 = 34.0;
const LONGEST_LABEL: usize = 36;
/// Beyond this, the arithmetic of an axis would overflow.
const LARGEST: f64 = 1e300;

pub struct Row {
    pub label: String,
    pub interval: Interval,
    /// Those of single replications.
    pub values: Vec<f64>,
}

/// Nothing, if there is no value.
pub fn draw(rows: &[Row]) -> Option<String> {
    let all = rows.iter().flat_map(|row| row.values.iter().chain([&row.interval.low, &row.interval.high]));
    let all = all.copied().filter(|value| value.abs() < LARGEST);
    let (low, high) = (all.clone().reduce(f64::min)?, all.reduce(f64::max)?);
    let margin = (0.04 * (high - low)).max(1e-4 * high.abs()).max(1e-12);
    let (low, high) = (low - margin, high + margin);
    let longest = rows.iter().map(|row| row.label.chars().count()).max()?.min(LONGEST_LABEL);
    let (left, bottom) = (24.0 + 6.5 * longest as f64, ROW_HEIGHT * rows.len() as f64);
    let place = |value: f64| left + (WIDTH - 24.0 - left) * ((value - low) / (high - low)).clamp(0.0, 1.0);

    let mut svg = format!("<svg class=\"intervals\" role=\"img\" viewBox=\"0 0 {WIDTH} {}\">", bottom + 22.0);
    for tick in RangedCoordf64::from(low..high).key_points(7) {
        let (x, y, text) = (place(tick), bottom + 16.0, figure(tick + 0.0));
        let _ = write!(
            svg,
            "<path d=\"M{x:.1} 0V{bottom}\" stroke=\"#e4e8ee\"/><text x=\"{x:.1}\" y=\"{y}\" text-anchor=\"middle\">{text}</text>"
        );
    }
    for (index, Row { label, interval, values }) in rows.iter().enumerate() {
        let (y, label) =
            (ROW_HEIGHT * (index as f64 + 0.5), label.chars().take(LONGEST_LABEL).collect::<String>());
        let marks: String =
            values.iter().map(|&value| format!("M{:.1} {}v8", place(value), y + 5.0)).collect();
        let _ = write!(
            svg,
            "<text y=\"{}\">{}</text><path d=\"{marks}\" stroke=\"#99a2b0\"/>",
            y + 4.0,
            escape(&label)
        );
        if interval.low.is_finite() && interval.high.is_finite() {
            let (from, to) = (place(interval.low), place(interval.high));
            let _ = write!(
                svg,
                "<path d=\"M{from:.1} {}H{to:.1}\" stroke=\"#0072b2\" stroke-width=\"3\"/>",
                y - 3.0
            );
        }
        if interval.mean.is_finite() {
            let _ = write!(
                svg,
                "<circle cx=\"{:.1}\" cy=\"{}\" r=\"4\" fill=\"#0072b2\"/>",
                place(interval.mean),
                y - 3.0
            );
        }
    }
    Some(svg + "</svg>")
}
