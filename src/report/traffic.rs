//! The matrices of events between workers.

use crate::profile::{Profile, Traffic};

use super::html::element;
use crate::text::numbers::{ratio, short};

/// With more workers than this, a row or column stands for several.
const MOST_ROWS: usize = 8;

/// One kind of traffic, shaded against the busiest pair's whole traffic; `None` if there was none of any kind.
pub fn matrix(profile: &Profile, kind: fn(&Traffic) -> u64) -> Option<String> {
    let highest = profile.traffic.iter().map(|pair| pair.from.max(pair.to)).max()?;
    let workers = profile.workers.len().max(highest + 1);
    let group = workers.div_ceil(MOST_ROWS);
    let size = workers.div_ceil(group);
    let (mut counts, mut wholes) = (vec![0.0; size * size], vec![0.0; size * size]);
    for pair in &profile.traffic {
        let cell = pair.from / group * size + pair.to / group;
        counts[cell] += kind(pair) as f64;
        wholes[cell] += pair.time_like as f64 + pair.space_like as f64;
    }
    let busiest = wholes.into_iter().fold(0.0, f64::max);

    let heading = |index: usize| {
        let (first, last) = (index * group, workers.min((index + 1) * group) - 1);
        element("th", &if first == last { first.to_string() } else { format!("{first}–{last}") })
    };
    let cell = |&count: &f64| {
        let shade = 0.6 * ratio(count, busiest);
        format!("<td style=\"background:rgba(0,114,178,{shade:.2})\">{}</td>", short(count))
    };
    let row = |(from, counts): (usize, &[f64])| {
        format!("<tr>{}{}</tr>\n", heading(from), counts.iter().map(cell).collect::<String>())
    };
    let headings: String = (0..size).map(heading).collect();
    let rows: String = counts.chunks(size).enumerate().map(row).collect();
    Some(format!("<table class=\"matrix\"><tr><th>from \\ to</th>{headings}</tr>\n{rows}</table>"))
}
