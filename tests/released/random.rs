//! The first values of `Random`, and of what `rand` and `rand_distr` make of it.

use std::fmt::Debug;

use warpline::rand::distr::{Bernoulli, Open01, Uniform, weighted::WeightedIndex};
use warpline::rand::seq::{IndexedRandom, SliceRandom};
use warpline::rand::{Rng, RngExt};
use warpline::rand_distr::{
    Beta, Binomial, Distribution, Exp, Exp1, Gamma, Geometric, LogNormal, Normal, Pareto, Poisson,
    StandardNormal, Triangular, Weibull, Zipf,
};
use warpline::{Context, Model, Random, Simulation};

use crate::recorded::{HAS_RECORDED_MATHS, assert_kept, in_time};
use crate::relay::fold;

type Draw = fn(&mut Random) -> String;

/// Only a model can get a `Random`. Each LP's state is what it drew in `init`.
struct Draws(Draw);

impl Model for Draws {
    type Time = f64;
    type State = String;
    type Event = ();
    type Output = ();

    fn lps(&self) -> u32 {
        2
    }

    fn init(&self, cx: &mut Context<Self>) -> String {
        (self.0)(cx.rng())
    }

    fn handle(&self, _: &mut String, (): &(), _: &mut Context<Self>) {}
}

/// Three values, and a hash of a thousand, which reaches a sampler's rarer branches.
fn values<T: Debug>(mut draw: impl FnMut() -> T) -> String {
    let values: Vec<_> = (0..1000).map(|_| format!("{:?}", draw())).collect();
    let hash = values.join(" ").bytes().map(u64::from).fold(0, fold);
    format!("{} ... {hash:016x}", values[..3].join(" "))
}

fn sample<T: Debug>(rng: &mut Random, distribution: impl Distribution<T>) -> String {
    values(|| distribution.sample(rng))
}

fn assert_recorded(file: &str, draws: &'static [(&str, Draw)]) {
    let lines = in_time(move || {
        let mut lines = Vec::new();
        for &(name, draw) in draws {
            for (seed, lp) in [(0, 0), (0, 1), (u64::MAX, 1)] {
                // A what-if run, because it compiles only a small part of the engine.
                let run = Simulation::new(Draws(draw)).seed(seed).what_if(0.0).unwrap();
                lines.push(format!("{name}, seed {seed}, LP {lp}: {}", run.state_at(lp, 0.0).unwrap()));
            }
        }
        lines
    });
    assert_kept(file, &lines);
}

#[test]
fn the_streams_are_the_recorded_ones() {
    assert_recorded(
        "streams.txt",
        &[
            ("next_u64", |rng| values(|| rng.next_u64())),
            ("next_u32", |rng| values(|| rng.next_u32())),
            ("fill_bytes", |rng| {
                values(|| {
                    let mut bytes = [0; 11];
                    rng.fill_bytes(&mut bytes);
                    bytes
                })
            }),
        ],
    );
}

#[test]
fn samplers_that_need_no_maths_library_give_the_recorded_values() {
    assert_recorded(
        "samplers.txt",
        &[
            ("f64", |rng| values(|| rng.random::<f64>())),
            ("f32", |rng| values(|| rng.random::<f32>())),
            ("bool", |rng| values(|| rng.random::<bool>())),
            ("random_bool", |rng| values(|| rng.random_bool(0.3))),
            ("random_ratio", |rng| values(|| rng.random_ratio(2, 3))),
            ("u32 range", |rng| values(|| rng.random_range(0..1000_u32))),
            ("u64 range", |rng| values(|| rng.random_range(1..=6_u64))),
            ("usize range", |rng| values(|| rng.random_range(0..1000_usize))),
            ("f64 range", |rng| values(|| rng.random_range(-1.0..2.5))),
            ("Uniform", |rng| sample(rng, Uniform::new(10, 100).unwrap())),
            ("Open01", |rng| sample::<f64>(rng, Open01)),
            ("Bernoulli", |rng| sample(rng, Bernoulli::new(0.7).unwrap())),
            ("WeightedIndex", |rng| sample(rng, WeightedIndex::new([1, 5, 3]).unwrap())),
            ("Triangular", |rng| sample(rng, Triangular::new(0.0, 4.0, 1.0).unwrap())),
            ("choose", |rng| values(|| [1, 2, 3, 4, 5].choose(rng).copied())),
            ("shuffle", |rng| {
                values(|| {
                    let mut cards = [1, 2, 3, 4, 5];
                    cards.shuffle(rng);
                    cards
                })
            }),
        ],
    );
}

#[test]
fn samplers_that_follow_the_maths_library_give_the_recorded_values_on_its_platform() {
    if !HAS_RECORDED_MATHS {
        return println!("not compared: this platform has another maths library");
    }
    assert_recorded(
        "samplers-x86_64-linux-gnu.txt",
        &[
            ("Exp1", |rng| sample::<f64>(rng, Exp1)),
            ("Exp", |rng| sample(rng, Exp::new(2.5).unwrap())),
            ("StandardNormal", |rng| sample::<f64>(rng, StandardNormal)),
            ("Normal", |rng| sample(rng, Normal::new(10.0, 3.0).unwrap())),
            ("LogNormal", |rng| sample(rng, LogNormal::new(0.0, 0.5).unwrap())),
            ("Gamma", |rng| sample(rng, Gamma::new(2.0, 3.0).unwrap())),
            ("Beta", |rng| sample(rng, Beta::new(2.0, 5.0).unwrap())),
            ("Weibull", |rng| sample(rng, Weibull::new(1.0, 1.5).unwrap())),
            ("Pareto", |rng| sample(rng, Pareto::new(1.0, 2.5).unwrap())),
            ("small Poisson", |rng| sample(rng, Poisson::new(4.0).unwrap())),
            ("large Poisson", |rng| sample(rng, Poisson::new(400.0).unwrap())),
            ("Binomial", |rng| sample(rng, Binomial::new(100, 0.3).unwrap())),
            ("Geometric", |rng| sample(rng, Geometric::new(0.1).unwrap())),
            ("Zipf", |rng| sample(rng, Zipf::new(100.0, 1.2).unwrap())),
        ],
    );
}
