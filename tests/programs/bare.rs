//! A model without `Debug`, `Hash` or serde, whose flags have the names of some that every program has.

use warpline::cli::{BuildError, Program, Setup, clap};
use warpline::rand::RngExt;
use warpline::study::Results;
use warpline::{Context, Model};

use super::Folder;

#[derive(clap::Args)]
pub struct Flags {
    /// The count at which it starts
    start: u64,
    #[arg(long, default_value_t = 1)]
    end: u64,
    #[arg(long)]
    halted: bool,
    /// The chance that a run fails
    #[arg(long, default_value_t = 0.0)]
    risk: f64,
}

#[derive(Clone)]
pub struct Counter(u64);
pub struct Opaque;

impl Model for Flags {
    type Time = u64;
    type State = Counter;
    type Event = Opaque;
    type Output = Opaque;

    fn lps(&self) -> u32 {
        2
    }

    fn lp_name(&self, lp: u32) -> Option<String> {
        Some(["left", "right"][lp as usize].into())
    }

    fn init(&self, cx: &mut Context<Self>) -> Counter {
        cx.send(1 - cx.me(), 1, Opaque);
        Counter(self.start)
    }

    fn handle(&self, counter: &mut Counter, _: &Opaque, cx: &mut Context<Self>) {
        counter.0 += if self.halted { 0 } else { self.end };
        if cx.now() == 1 && cx.me() == 1 && cx.rng().random_bool(self.risk) {
            cx.fail("unlucky");
        }
        cx.send(cx.me(), 1, Opaque);
    }
}

impl Program for Flags {
    type Model = Self;

    fn build(self) -> Result<Setup<Self>, BuildError> {
        if self.start > 1000 { Err("the start is too high".into()) } else { Ok(Setup::new(self).until(11)) }
    }

    fn results(_: &Self, mut counters: impl Iterator<Item = Counter>, _: u64) -> Results {
        Results::new().with("count", counters.next().map(|counter| counter.0))
    }
}

#[test]
fn it_loses_only_the_flags_that_need_a_trait() {
    let folder = Folder::new();
    let json =
        folder.json("bare 5 --threads 2 --mode time-warp --report r.html --stats s.csv --real-time 1e6");
    assert!(
        json["results"]["count"] == 15
            && json["digest"].is_null()
            && folder.read("r.html").contains("What to try"),
        "{json}"
    );
    let help = folder.run("bare --help").stdout;
    assert!(
        help.contains("--replications") && !help.contains("--resume") && !help.contains("--lazy"),
        "{help}"
    );
    for (flag, need) in [
        ("--check", "--check needs `Debug`"),
        ("--trace t", "--trace needs `Debug`"),
        ("--lazy", "--lazy needs `Clone`"),
        ("--checkpoint c", "--checkpoint needs serde"),
        ("--listen 0", "--listen needs serde"),
        ("--output o", "--output needs serde"),
    ] {
        folder.assert_refuses(&format!("bare 5 {flag}"), need);
    }
}

#[test]
fn its_own_flag_keeps_its_name_also_in_a_config_file() {
    let folder = Folder::new();
    assert_eq!(folder.json("bare 5 --end 10 --run-end 3")["results"]["count"], 25);
    folder.write("c.toml", "start = 5\nend = 10\nrun_end = 3\nhalted = false");
    assert_eq!(folder.json("bare --config c.toml")["results"]["count"], 25);
    assert_eq!(folder.json("bare 6 --config c.toml --halted")["results"]["count"], 6);
    let swept = folder.json("bare --sweep start=1,2 --sweep halted=true,false --replications 2");
    let counts: Vec<_> = swept["scenarios"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| it["summary"]["count"]["mean"].clone())
        .collect();
    assert_eq!(counts, [1.0, 11.0, 2.0, 12.0]);
    folder.assert_refuses("bare --sweep start=1,2000", "with start=2000: the start is too high");
}

#[test]
fn a_failed_replication_leaves_the_others_and_says_how_to_repeat_it() {
    let folder = Folder::new();
    let finished = folder.run("bare 5 --risk 0.3 --replications 20 --json --csv t.csv");
    let json: serde_json::Value = serde_json::from_str(&finished.stdout).unwrap();
    let (failures, seed) = (json["failures"].as_array().unwrap().len(), &json["failures"][0]["seed"]);
    assert!(
        finished.status == Some(1) && finished.stderr.contains(&format!("with --seed {seed}")),
        "{finished:?}"
    );
    assert!(folder.read("t.csv").contains(&format!("count,{},15.0,", 20 - failures)));
    folder.assert_refuses(
        &format!("bare 5 --risk 0.3 --seed {seed}"),
        "LP 1 (right) failed at time 1: unlucky\n  sender: LP 0 (left)",
    );
}
