//! Line charts, as inline SVG.

use std::ops::Range;

use plotters::prelude::*;

use super::html::escape;
use crate::text::numbers::short;

const SIZE: (u32, u32) = (560, 250);

/// Okabe and Ito's colours, which colour-blind readers can tell apart, and then some for the twelve GVT algorithms.
const COLOURS: [u32; 12] = [
    0x0072b2, 0xd55e00, 0x009e73, 0xcc79a7, 0xe69f00, 0x56b4e9, 0x222222, 0x999999, 0x6a3d9a, 0x8c6d31,
    0xa50f15, 0x9acd32,
];

/// Larger values are left out: the arithmetic of an axis would overflow.
const LARGEST: f64 = 1e300;

pub type Point = (f64, f64);

/// A named line of a [chart](super::Report::chart).
#[derive(Clone, Debug)]
pub struct Line {
    pub(super) name: String,
    pub(super) points: Vec<Point>,
}

impl Line {
    /// It goes through these (x, y) points, in order. One that is not finite, or that its axis leaves out, breaks it.
    pub fn new(name: impl ToString, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self { name: name.to_string(), points: points.into_iter().collect() }
    }
}

/// An axis of a [chart](super::Report::chart), with its label.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Axis<'a> {
    /// It includes zero.
    Linear(&'a str),
    /// It has a tick at each power of this base, and leaves out what is not above zero.
    Log(&'a str, f64),
}

impl<'a> Axis<'a> {
    fn label(self) -> &'a str {
        let (Self::Linear(label) | Self::Log(label, _)) = self;
        label
    }

    fn place(self, value: f64) -> f64 {
        match self {
            Self::Linear(_) => value,
            Self::Log(_, base) => value.log(base),
        }
    }

    fn tick(self, place: f64) -> String {
        match self {
            Self::Linear(_) => short(place),
            Self::Log(..) if (place - place.round()).abs() > 1e-6 => String::new(),
            Self::Log(_, 2.0) => place.round().exp2().to_string(),
            Self::Log(_, base) => short(base.powf(place.round())),
        }
    }

    /// A range that holds all of `places`, of which there is at least one, and is never empty.
    fn range(self, places: impl Iterator<Item = f64>) -> Range<f64> {
        let (low, high) = places.fold((LARGEST, -LARGEST), |(low, high), at| (low.min(at), high.max(at)));
        match self {
            Self::Linear(_) if low.abs().max(high.abs()) < 1e-12 => 0.0..1.0,
            Self::Linear(_) => 1.03 * low.min(0.0)..1.03 * high.max(0.0),
            Self::Log(..) => low.floor()..high.ceil().max(low.floor() + 1.0) + 0.1,
        }
    }
}

/// The chart and its legend, unless there is no point to draw. Drawing into a string cannot fail.
pub fn draw(x: Axis, y: Axis, lines: &[Line]) -> Option<String> {
    let is_drawn = |point: &Point| point.0.abs() < LARGEST && point.1.abs() < LARGEST;
    let place = |line: &Line| line.points.iter().map(|point| (x.place(point.0), y.place(point.1))).collect();
    let placed: Vec<Vec<Point>> = lines.iter().map(place).collect();
    let all = || placed.iter().flatten().copied().filter(is_drawn);
    all().next()?;

    let (mut svg, mut legend) = (String::new(), String::new());
    {
        let area = SVGBackend::with_string(&mut svg, SIZE).into_drawing_area();
        let mut chart = ChartBuilder::on(&area)
            .margin(8)
            .margin_right(16)
            .x_label_area_size(36)
            .y_label_area_size(62)
            .build_cartesian_2d(x.range(all().map(|point| point.0)), y.range(all().map(|point| point.1)))
            .ok()?;
        chart
            .configure_mesh()
            .x_labels(8)
            .y_labels(7)
            .max_light_lines(0)
            .bold_line_style(rgb(0xe4e8ee))
            .axis_style(rgb(0x99a2b0))
            .label_style(("sans-serif", 15).into_font().color(&rgb(0x566070)))
            .x_desc(x.label())
            .y_desc(y.label())
            .x_label_formatter(&|&place| x.tick(place))
            .y_label_formatter(&|&place| y.tick(place))
            .draw()
            .ok()?;
        for ((line, points), &colour) in lines.iter().zip(&placed).zip(COLOURS.iter().cycle()) {
            for segment in points.split(|point| !is_drawn(point)) {
                chart
                    .draw_series(LineSeries::new(segment.iter().copied(), rgb(colour).stroke_width(2)))
                    .ok()?;
                // A line through one point would not show.
                if segment.len() == 1 {
                    chart.draw_series([Circle::new(segment[0], 2, rgb(colour).filled())]).ok()?;
                }
            }
            legend +=
                &format!("<span><i style=\"background:#{colour:06x}\"></i>{}</span>", escape(&line.name));
        }
        area.present().ok()?;
    }
    // The namespace is implied inside HTML.
    let svg =
        svg.replacen("xmlns=\"http://www.w3.org/2000/svg\"", "role=\"img\" stroke-linejoin=\"round\"", 1);
    Some(format!("{svg}<div class=\"legend\">{legend}</div>"))
}

fn rgb(colour: u32) -> RGBColor {
    let [_, red, green, blue] = colour.to_be_bytes();
    RGBColor(red, green, blue)
}
