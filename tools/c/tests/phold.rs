//! PHOLD in Rust, which `phold.c` and the Python package's `phold.py` are held against.
//!
//! Each takes the LPs, the events that each starts with, the lookahead, the end time, the threads, the mode, and 1 to be
//! verbose. A verbose run prints its output and its states, with the bits of each real number. The last line is always the
//! events committed, those rolled back, and the seconds.

use warpline::rand::RngExt;
use warpline::{Context, Model, Simulation};

struct Phold {
    lps: u32,
    start_events: u32,
    lookahead: f64,
    is_verbose: bool,
}

impl Phold {
    #[inline(always)]
    fn hop(&self, cx: &mut Context<Self>, to: u32) {
        let uniform: f64 = cx.rng().random();
        cx.send(to, self.lookahead - (1.0 - self.lookahead) * (1.0 - uniform).ln(), ());
    }
}

impl Model for Phold {
    type Time = f64;
    type State = (u64, f64);
    type Event = ();
    type Output = f64;

    fn lps(&self) -> u32 {
        self.lps
    }

    fn lookahead(&self) -> f64 {
        self.lookahead
    }

    fn init(&self, cx: &mut Context<Self>) -> (u64, f64) {
        (0..self.start_events).for_each(|_| self.hop(cx, cx.me()));
        (0, 0.0)
    }

    #[inline(always)]
    fn handle(&self, (events, checksum): &mut (u64, f64), (): &(), cx: &mut Context<Self>) {
        (*events, *checksum) = (*events + 1, 0.5 * *checksum + cx.now());
        if self.is_verbose && *events % 8 == 0 {
            cx.emit(*checksum);
        }
        let is_remote = cx.rng().random::<f64>() < 0.25;
        let to = if is_remote { cx.rng().random_range(0..u64::from(self.lps)) as u32 } else { cx.me() };
        self.hop(cx, to);
    }
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let words: Vec<_> = std::env::args().skip(1).collect();
    let [lps, start_events, lookahead, end, threads, mode, verbose] = &words[..] else {
        return Err("it takes 7 words".into());
    };
    let is_verbose = verbose == "1";
    let model = Phold {
        lps: lps.parse()?,
        start_events: start_events.parse()?,
        lookahead: lookahead.parse()?,
        is_verbose,
    };
    let simulation =
        Simulation::new(model).until(end.parse()?).seed(1).threads(threads.parse()?).mode(mode.parse()?);
    let outcome = simulation
        .run_with(|time, lp, checksum| println!("{} {lp} {}", time.to_bits(), checksum.to_bits()))?;
    outcome
        .states()
        .filter(|_| is_verbose)
        .for_each(|(_, (events, checksum))| println!("{events} {}", checksum.to_bits()));
    let statistics = outcome.statistics();
    println!("{} {} {}", statistics.committed, statistics.rolled_back, statistics.elapsed.as_secs_f64());
    Ok(())
}
