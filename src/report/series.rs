//! The lines of the charts. Their number and length are bounded, however many workers there are.

use crate::profile::{Profile, Reading};

use super::chart::{Line, Point};

/// With more workers than this, a chart shows their spread.
const MOST_LINES: usize = 6;

/// The slices of the wall clock in which several workers' readings are combined.
const SLICES: usize = 64;

const BREAK: Point = (f64::NAN, f64::NAN);

/// The wall clock at the last reading.
pub fn duration(profile: &Profile) -> f64 {
    profile.workers.iter().flatten().map(|reading| reading.wall).fold(0.0, f64::max)
}

/// GVT, as the worker with most readings saw it.
pub fn gvt(profile: &Profile) -> Line {
    let readings = profile.workers.iter().rev().max_by_key(|readings| readings.len());
    Line::new("GVT", readings.into_iter().flatten().map(|reading| (reading.wall, reading.gvt)))
}

/// A line for each worker, or for the greatest, the median and the least of many.
pub fn by_worker(profile: &Profile, value: fn(&Reading) -> Option<f64>) -> Vec<Line> {
    if profile.workers.len() > MOST_LINES {
        return spread(profile, value);
    }
    let line = |(worker, readings): (usize, &Vec<Reading>)| {
        let (mut points, mut last) = (Vec::new(), f64::INFINITY);
        for reading in readings {
            let mut folds = profile.migrations.iter().filter(|migration| migration.workers <= worker);
            if folds.any(|fold| (last..reading.wall).contains(&fold.wall)) {
                points.push(BREAK);
            }
            points.push(value(reading).map_or(BREAK, |value| (reading.wall, value)));
            last = reading.wall;
        }
        Line::new(format_args!("worker {worker}"), points)
    };
    profile.workers.iter().enumerate().map(line).collect()
}

fn spread(profile: &Profile, value: fn(&Reading) -> Option<f64>) -> Vec<Line> {
    let width = duration(profile) / SLICES as f64;
    let mut slices = vec![Vec::new(); SLICES];
    for reading in profile.workers.iter().flatten() {
        let slice = ((reading.wall / width) as usize).min(SLICES - 1);
        slices[slice].extend(value(reading).filter(|value| value.is_finite()));
    }
    slices.iter_mut().for_each(|values| values.sort_unstable_by(f64::total_cmp));
    let line = |(name, halves): (&str, usize)| {
        let filled = slices.iter().enumerate().filter(|(_, values)| !values.is_empty());
        let point = |(slice, values): (usize, &Vec<f64>)| {
            ((slice as f64 + 0.5) * width, values[(values.len() - 1) * halves / 2])
        };
        Line::new(name, filled.map(point))
    };
    [("greatest", 2), ("median", 1), ("least", 0)].map(line).into()
}

/// How fast a total grows per second, summed over the workers.
pub fn rate(profile: &Profile, name: &str, total: fn(&Reading) -> f64) -> Line {
    let width = duration(profile) / SLICES as f64;
    let sum_at = |wall| profile.workers.iter().map(|readings| total_at(readings, wall, total)).sum();
    let sums: Vec<f64> = (0..=SLICES).map(|slice| sum_at(slice as f64 * width)).collect();
    let point = |slice: usize| ((slice as f64 + 0.5) * width, (sums[slice + 1] - sums[slice]) / width);
    Line::new(name, (0..SLICES).map(point))
}

/// Interpolates between readings. A total starts at zero, and stays as it is after the last reading.
fn total_at(readings: &[Reading], wall: f64, total: fn(&Reading) -> f64) -> f64 {
    let (before, after) = readings.split_at(readings.partition_point(|reading| reading.wall <= wall));
    let (start, base) = before.last().map_or((0.0, 0.0), |reading| (reading.wall, total(reading)));
    after.first().map_or(base, |next| base + (total(next) - base) * (wall - start) / (next.wall - start))
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Worker `w` commits `w + 1` events a second for 100 seconds.
    fn steady(workers: u64) -> Profile {
        let reading = |worker: u64, second: u64| {
            let mut reading = Reading::default();
            (reading.wall, reading.committed, reading.memory) =
                (second as f64, (worker + 1) * second, worker);
            reading
        };
        Profile {
            workers: (0..workers).map(|w| (1..=100).map(|second| reading(w, second)).collect()).collect(),
            ..Profile::default()
        }
    }

    #[test]
    fn rates_add_up_over_the_workers() {
        let line = rate(&steady(3), "", |reading| reading.committed as f64);
        assert_eq!(line.points.len(), SLICES);
        assert!(line.points.iter().all(|(_, rate)| (rate - 6.0).abs() < 1e-9), "{:?}", line.points);
    }

    #[test]
    fn many_workers_become_their_spread() {
        let lines = by_worker(&steady(101), |reading| Some(reading.memory as f64));
        let values: Vec<_> = lines.iter().map(|line| (line.name.as_str(), line.points[9].1)).collect();
        assert_eq!(values, [("greatest", 100.0), ("median", 50.0), ("least", 0.0)]);
    }
}
