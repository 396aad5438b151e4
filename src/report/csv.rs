//! The table that `--stats` writes. Every cell is a number or empty, so none needs quoting.

use std::fmt::Write;

use crate::profile::Profile;
use crate::text::csv::number as real;

const HEADINGS: &str = "worker,wall,gvt,local_time,committed,rolled_back,busy,service,dilated,memory,lps,\
                        historical_velocity,local_velocity\n";

/// One row for each reading of each worker.
pub fn table(profile: &Profile) -> String {
    let mut table = HEADINGS.to_owned();
    for (worker, readings) in profile.workers.iter().enumerate() {
        for reading in readings {
            let cells = [
                real(reading.wall),
                real(reading.gvt),
                reading.local_time.map(real).unwrap_or_default(),
                reading.committed.to_string(),
                reading.rolled_back.to_string(),
                real(reading.busy),
                real(reading.service),
                real(reading.dilated),
                reading.memory.to_string(),
                reading.lps.to_string(),
                reading.historical_velocity.map(real).unwrap_or_default(),
                reading.local_velocity.map(real).unwrap_or_default(),
            ];
            let _ = writeln!(table, "{worker},{}", cells.join(","));
        }
    }
    table
}
