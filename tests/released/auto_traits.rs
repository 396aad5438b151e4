//! No public type loses a trait. The auto traits follow from private fields, so they are easily lost unawares.

use std::cell::Cell;
use std::error::Error as StdError;
use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::marker::PhantomData;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::rc::Rc;
use std::str::FromStr;

use serde::Serialize;
use serde::de::DeserializeOwned;
use warpline::models::{self, circuit, neurons, pcs, queues, sxn, tortoise_hare};
use warpline::*;

use crate::recorded::assert_kept;

/// Tells which traits `T` has: an inherent constant wins over that of `Lacks`, but exists only where its bound holds.
struct Probe<T>(PhantomData<T>);

macro_rules! probes {
    ($($constant:ident: $bound:ident),*) => {
        #[allow(dead_code, reason = "some trait may be lacked by no type")]
        trait Lacks { $(const $constant: Option<&str> = None;)* }
        impl<T> Lacks for Probe<T> {}
        $(impl<T: $bound> Probe<T> { const $constant: Option<&str> = Some(stringify!($bound)); })*
        macro_rules! traits_of {
            ($type:ty) => { [$(Probe::<$type>::$constant),*] };
        }
    };
}

probes!(SEND: Send, SYNC: Sync, UNPIN: Unpin, UNWIND: UnwindSafe, REF_UNWIND: RefUnwindSafe, CLONE: Clone, COPY: Copy,
    DEBUG: Debug, DISPLAY: Display, DEFAULT: Default, PARTIAL_EQ: PartialEq, EQ: Eq, HASH: Hash, ERROR: StdError,
    FROM_STR: FromStr, SERIALIZE: Serialize, DESERIALIZE: DeserializeOwned);

/// A line for each trait of each type.
macro_rules! lines {
    ($($type:ty),* $(,)?) => {{
        let types = [$((stringify!($type), traits_of!($type))),*];
        let lines = types.iter().flat_map(|(name, traits)| {
            let name = name.replace(char::is_whitespace, "");
            traits.iter().flatten().map(move |bound| format!("{name}: {bound}"))
        });
        lines.collect::<Vec<_>>()
    }};
}

/// A model that holds a `B`, and whose states, events and output are `V`s. It is never run.
pub struct Holding<B, V>(pub B, pub PhantomData<fn() -> V>);

impl<B: Sync, V: Clone + Default + Send> Model for Holding<B, V> {
    type Time = f64;
    type State = V;
    type Event = V;
    type Output = V;

    fn lps(&self) -> u32 {
        1
    }

    fn init(&self, _: &mut Context<Self>) -> V {
        V::default()
    }

    fn handle(&self, _: &mut V, _: &V, _: &mut Context<Self>) {}
}

type Plain = Holding<(), u64>;
/// Its states, events and output are `Send` but not `Sync`.
pub type Unshared = Holding<(), Cell<u64>>;
pub type Borrowing<'a> = Holding<&'a str, &'a str>;

macro_rules! lines_of_model {
    ($model:ty) => {
        lines![
            Context<$model>,
            Simulation<$model>,
            Outcome<$model>,
            what_if::WhatIf<$model>,
            live::Live<$model>,
            live::Barrier<$model>,
            live::Outputs<$model>,
            live::Update<$model>,
            live::Injection<$model>,
        ]
    };
}

macro_rules! lines_of_item {
    ($item:ty) => {
        lines![
            undo::UndoCell<$item>, undo::UndoVec<$item>, undo::UndoDeque<$item>, undo::UndoMap<u32, $item>,
            comm::Lanes<$item>, comm::Multirouter<$item>, comm::Reduction<$item>, what_if::Provisional<f64, $item>,
        ]
    };
}

#[test]
fn types_that_depend_on_the_model_keep_their_traits() {
    let lines = [lines_of_model!(Plain), lines_of_model!(Unshared), lines_of_model!(Borrowing)];
    assert_kept("traits-by-model.txt", &lines.concat());
}

#[test]
fn containers_keep_their_traits() {
    let lines = [lines_of_item!(u64), lines_of_item!(Cell<u64>), lines_of_item!(Rc<u64>)];
    assert_kept("traits-by-item.txt", &lines.concat());
}

#[test]
fn plain_types_keep_their_traits() {
    #[rustfmt::skip]
    let lines = lines![
        Error, Fault, Gvt, GvtRequests, Mode, Moment, Monitor, Random, Statistics, Stop, Timer<f64>, Timer<u64>,
        comm::FuzzyBarrier, comm::Team, comm::Waiter, lab::Error, lab::Lab, lab::Report,
        live::Progress<f64>, live::Refusal, live::router::BindError, live::router::HostRouter, live::router::Listener,
        profile::LpService, profile::Migration, profile::Percentiles, profile::Profile, profile::Reading,
        profile::RollbackCause, profile::Traffic, what_if::Counts, what_if::Error,
        models::Circuit, models::Fold, models::Neurons, models::ParameterError, models::Pcs, models::Phold,
        models::Queues, models::Sxn, models::TortoiseHare, models::Work,
        circuit::CircuitSize, circuit::FileError, circuit::GateState, circuit::Sample, circuit::Signal,
        neurons::Event, neurons::Input, neurons::IntFire2, neurons::Neuron, neurons::Spike, neurons::Synapse,
        pcs::Calls, pcs::Cell, pcs::Event, pcs::LostCall, queues::Client, queues::Departure, queues::Server,
        sxn::Event, sxn::Packet, sxn::Switch, sxn::Traffic, tortoise_hare::Runner, tortoise_hare::Track,
    ];
    assert_kept("traits.txt", &lines);
}

#[test]
fn types_for_statistics_studies_checkpoints_and_programs_keep_their_traits() {
    macro_rules! lines_of_studied {
        ($($model:ty),*) => { lines![$(study::Study<$model>, cli::Setup<$model>),*] };
    }
    macro_rules! lines_of_held {
        ($($item:ty),*) => {
            lines![$(stats::Resource<$item>, stats::Request<$item>, topology::Topology<$item>),*]
        };
    }
    #[rustfmt::skip]
    let plain = lines![
        Details, RandomStream, Ties, Timer<f64>, Timer<u64>, checkpoint::Checkpoint, checkpoint::Contents,
        cli::BuildError, cli::Command, cli::Row, report::Report,
        stats::Count, stats::Histogram, stats::Level, stats::Tally, stats::Ticket,
        study::Figure, study::Findings, study::Interval, study::Intervals, study::Replication, study::Results,
        study::Scenario, topology::Edge, topology::Edge<u64>, topology::Error, topology::Link, topology::Link<u64>,
        topology::Topology<u64, u64>, trace::Cause, trace::Event, trace::Trace,
    ];
    let lines =
        [plain, lines_of_studied!(Plain, Unshared, Borrowing), lines_of_held!(u64, Cell<u64>, Rc<u64>)];
    assert_kept("traits-6a51d4d.txt", &lines.concat());
}
