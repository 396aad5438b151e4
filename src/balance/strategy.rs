//! The ways in which a phase can run, and which of them are worth a trial.

use super::sample::Sample;

/// A window must hold this many seconds of work for each worker, or the exchange that ends it takes longer.
const LEAST_WINDOW: f64 = 0.5e-6;
/// Below this many LPs and first events, a run starts on one worker.
const SMALL: u64 = 1024;
/// Below this many, it starts in the order of time, since a bucket would hold too little to repay opening it.
const TINY: u64 = 64;
/// From this many on, changing the number of workers takes longer than a failed trial of speculation. So such a run
/// starts on all workers. With so many first events, windows also start in the order of time.
const LARGE: u64 = 200_000;
/// A trial of more workers has so many times as many, so that a few trials reach any machine's cores.
const MORE_WORKERS: usize = 4;
/// An assumed lookahead is worth a trial if it is so many times the declared one.
const WIDER: f64 = 2.0;
/// Time Warp needs so many times a window's least work to be pending, to have something to run ahead to.
const WORK_FOR_SPECULATION: f64 = 2.0;

// Shares of their time that workers spend waiting, at which a rival becomes worth a trial. They are thresholds of suspicion:
// a trial decides, so one that is off only costs or saves a trial.
/// Beyond this, one worker is the first rival.
const WAITING_MOSTLY: f64 = 0.7;
/// Below this, more workers may gain, and beyond it, fewer.
const WAITING_MUCH: f64 = 0.3;
/// Beyond this, speculation might fill the waits.
const WAITING_SOME: f64 = 0.25;
/// Beyond this, another layout might spread the work better.
const WAITING_A_LITTLE: f64 = 0.15;

// Likewise, shares of all events.
/// If more cross between workers, another layout might keep them at home.
const CROSSING_SOME: f64 = 0.1;
/// If more cross, the exchange may cost more than the workers gain.
const CROSSING_MUCH: f64 = 0.2;
/// If more are undone, or copies take more of the time, speculation may cost more than it gains.
const WASTED_MUCH: f64 = 0.3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Method {
    /// On the calling thread.
    Sequential,
    /// Optimistic ones assume the least delay seen as their lookahead.
    Windows {
        by_lp: bool,
        is_optimistic: bool,
    },
    TimeWarp,
}

/// Where LPs go that the model gives no hints for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Layout {
    /// Neighbours stay together.
    Blocks,
    /// Short runs go to the workers in turn, which spreads hot LPs.
    Dealt,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Strategy {
    pub method: Method,
    pub workers: usize,
    pub layout: Layout,
}

/// What a run's settings and model allow.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Choices {
    pub threads: usize,
    /// How many of those can run at once.
    pub cores: usize,
    /// Whether LPs may move between workers.
    pub may_migrate: bool,
    /// Whether the run may use fewer workers than it has threads.
    pub may_use_fewer_workers: bool,
    // These four say which methods are allowed.
    pub sequential: bool,
    pub windows: bool,
    pub optimistic_windows: bool,
    pub time_warp: bool,
    pub lookahead: f64,
    /// The end time.
    pub until: f64,
    /// How large the model is at its start.
    pub lps_and_first_events: u64,
    /// How many events its `init`s send, as far as the model tells.
    pub first_events: u64,
}

const BY_LP: Method = Method::Windows { by_lp: true, is_optimistic: false };
const BY_TIME: Method = Method::Windows { by_lp: false, is_optimistic: false };
const OPTIMISTIC: Method = Method::Windows { by_lp: true, is_optimistic: true };

impl Strategy {
    /// Whether it has optimistic windows.
    pub fn is_optimistic(&self) -> bool {
        matches!(self.method, Method::Windows { is_optimistic: true, .. })
    }

    /// Whether it has windows that run LP by LP.
    pub fn runs_by_lp(&self) -> bool {
        matches!(self.method, Method::Windows { by_lp: true, .. })
    }

    /// Whether it runs events that it may have to undo.
    pub fn speculates(&self) -> bool {
        self.is_optimistic() || self.method == Method::TimeWarp
    }

    /// Whether LPs move in a change between this strategy and `other`.
    pub fn differs_in_placement(&self, other: Self) -> bool {
        (self.workers, self.layout) != (other.workers, other.layout)
    }
}

impl Choices {
    /// The most workers that the controller ever chooses.
    pub fn most_workers(&self) -> usize {
        if self.may_use_fewer_workers { self.cores } else { self.threads }
    }

    /// The strategy with which a run starts. It speculates only if nothing else is allowed.
    pub fn first(&self) -> Strategy {
        let least_size_for_workers = if self.windows { SMALL } else { LARGE };
        let workers = if self.may_use_fewer_workers && self.lps_and_first_events < least_size_for_workers {
            1
        } else {
            self.most_workers()
        };
        // To file so many first events by LP costs as much as a change, which only a long run repays. So that is left to a trial.
        let has_many_events = self.first_events >= LARGE;
        let methods = [
            ((self.lps_and_first_events >= TINY || workers > 1) && !has_many_events).then_some(BY_LP),
            Some(Method::Sequential),
            has_many_events.then_some(BY_TIME),
            Some(BY_LP),
            Some(Method::TimeWarp),
        ];
        let on = |workers| {
            methods.into_iter().flatten().find_map(|method| self.strategy_if_allowed(method, workers))
        };
        on(workers).or(on(1)).expect("every mode has a method")
    }

    /// `method` on so many workers, in the layout that suits it, if the run may do that.
    pub fn strategy_if_allowed(&self, method: Method, workers: usize) -> Option<Strategy> {
        let is_alone = workers == 1 && self.sequential;
        let (is_allowed, layout) = match method {
            Method::Sequential => (is_alone, Layout::Blocks),
            Method::Windows { is_optimistic: true, .. } => {
                (self.optimistic_windows && workers > 1, Layout::Dealt)
            }
            Method::Windows { by_lp, .. } => (self.windows && (by_lp || !is_alone), Layout::Dealt),
            Method::TimeWarp => (self.time_warp && !is_alone, Layout::Blocks),
        };
        let layout = if workers > 1 { layout } else { Layout::Blocks };
        (is_allowed && (self.may_use_fewer_workers || workers == self.threads)).then_some(Strategy {
            method,
            workers,
            layout,
        })
    }

    /// For tests: now and then, any strategy at all. `draw` gives a number below its argument, if the run is shaken.
    pub fn random_strategy(
        &self,
        least_delay: f64,
        draw: &mut dyn FnMut(usize) -> Option<usize>,
    ) -> Option<Strategy> {
        draw(3).filter(|&draw| draw == 0 && self.may_migrate)?;
        let (workers, by_lp) =
            (if self.may_use_fewer_workers { 1 + draw(self.threads)? } else { self.threads }, draw(3)? > 0);
        let is_optimistic = least_delay.is_normal() && draw(2)? == 0;
        let methods = [Method::Windows { by_lp, is_optimistic }, Method::TimeWarp, Method::Sequential];
        methods
            .into_iter()
            .cycle()
            .skip(draw(4)?)
            .take(3)
            .find_map(|method| self.strategy_if_allowed(method, workers))
    }

    /// What could beat `current`, by what has been seen of it, the most promising first.
    pub(super) fn rivals(&self, current: Strategy, seen: &Sample, least_delay: f64) -> Vec<Strategy> {
        let Strategy { method, workers, layout } = current;
        let (waiting, is_windows) = (seen.waiting(), matches!(method, Method::Windows { .. }));
        // Whether a window of this width would have enough work for so many workers.
        let fills = |width: f64, workers: usize| seen.work_within(width) >= LEAST_WINDOW * workers as f64;
        // The methods that could keep so many workers busy.
        let parallel = |workers: usize| {
            let is_wider = least_delay.is_finite() && least_delay >= WIDER * self.lookahead;
            let methods = [
                fills(self.lookahead, workers).then_some(BY_LP),
                (is_wider && fills(least_delay, workers)).then_some(OPTIMISTIC),
                (seen.pending_work() >= WORK_FOR_SPECULATION * LEAST_WINDOW * workers as f64)
                    .then_some(Method::TimeWarp),
            ];
            methods.into_iter().flatten().map(move |method| (method, workers))
        };
        // The methods to fall back on, with so many workers.
        let fewer = |workers: usize| {
            [Method::Sequential, if is_windows { method } else { BY_LP }, method]
                .map(|method| (method, workers))
        };

        let mut rivals = Vec::new();
        if waiting > WAITING_MOSTLY {
            rivals.extend(fewer(1));
        }
        if workers < self.cores && waiting < WAITING_MUCH {
            rivals.extend(parallel((MORE_WORKERS * workers).min(self.cores)));
        }
        if workers > 1 && (waiting > WAITING_SOME || !is_windows) {
            rivals.extend(parallel(workers));
        }
        // Running LP by LP pays only if an LP has several events in a turn.
        match method {
            Method::Windows { by_lp, is_optimistic } if !by_lp || seen.has_short_turns() => {
                rivals.extend(
                    [Method::Windows { by_lp: !by_lp, is_optimistic }, Method::Sequential]
                        .map(|method| (method, workers)),
                );
            }
            _ if workers == 1 && fills(self.lookahead, 1) => rivals.push((BY_LP, 1)),
            _ => {}
        }
        // Speculation and messages between workers look like work, so a run that does not wait may lose all the same.
        let may_only_look_busy =
            !seen.is_coarse() && (method == Method::TimeWarp || seen.crossing() > CROSSING_MUCH);
        if workers > 1
            && (waiting > WAITING_MUCH
                || may_only_look_busy
                || seen.wasted().max(seen.copying()) > WASTED_MUCH)
        {
            rivals.extend(fewer(workers / 2));
        }

        // A trial of other windows on the same workers leaves the LPs where they are.
        let keeps_layout = |rival: Strategy| {
            let is_same_kind =
                rival.workers == workers && is_windows && matches!(rival.method, Method::Windows { .. });
            Strategy {
                layout: if is_same_kind || !self.may_migrate { layout } else { rival.layout },
                ..rival
            }
        };
        let mut rivals: Vec<_> = rivals
            .into_iter()
            .filter_map(|(method, workers)| self.strategy_if_allowed(method, workers))
            .map(keeps_layout)
            .collect();
        if self.may_migrate
            && is_windows
            && workers > 1
            && (waiting > WAITING_A_LITTLE || seen.crossing() > CROSSING_SOME)
        {
            rivals.push(Strategy {
                layout: if layout == Layout::Dealt { Layout::Blocks } else { Layout::Dealt },
                ..current
            });
        }
        rivals.retain(|&rival| rival != current);
        rivals
    }
}
