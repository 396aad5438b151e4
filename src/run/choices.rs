//! What the mode, the settings and the model leave for the controller to choose.

use crate::balance::Choices;
use crate::comm::machine;
use crate::executor::{Mode, Plan};

pub(super) fn choices(plan: &Plan, is_across_ranks: bool) -> Choices {
    let (settings, clock) = (plan.settings, plan.rules.clock);
    let lookahead = clock.to_f64(plan.rules.lookahead);
    let (is_auto, is_local) = (plan.mode == Mode::Auto, !is_across_ranks);
    // A live run needs a worker to answer its handle, and ranks need one to reach each other.
    let may_use_no_worker = is_local && plan.live.is_none();
    let may_migrate = settings.balance.unwrap_or(is_auto) && is_local && plan.threads > 1;
    // Where a panic aborts the process, one on a speculative state would too.
    let may_speculate = cfg!(panic = "unwind");
    // A setting that only Time Warp has is taken as the wish for Time Warp.
    let may_choose_executor = is_auto && is_local && !(settings.tunes_time_warp() && may_speculate);

    let sequential = (is_auto || plan.mode == Mode::Sequential) && may_use_no_worker;
    let windows = lookahead > 0.0
        && (may_choose_executor || plan.mode == Mode::FixedTimeBuckets || (is_auto && !may_speculate));
    let time_warp = match plan.mode {
        Mode::Auto => (may_speculate && is_local) || !(windows || sequential),
        mode => mode != Mode::FixedTimeBuckets,
    };
    // Time Warp on one worker meets no straggler but an injection, so that is the way left for a run that must not speculate.
    let must_use_one_worker = is_auto && is_local && !may_speculate && !windows;
    let may_use_fewer_workers = must_use_one_worker || (is_auto && (may_migrate || !(windows || time_warp)));
    let cores = if must_use_one_worker {
        1
    } else if may_use_fewer_workers && plan.threads > 1 {
        plan.threads.min(machine::default_threads())
    } else {
        plan.threads
    };
    let events = plan.model.expected_initial_events();
    Choices {
        threads: plan.threads,
        cores,
        may_migrate,
        may_use_fewer_workers,
        sequential,
        windows,
        optimistic_windows: may_choose_executor && may_use_no_worker && may_speculate && plan.threads > 1,
        time_warp,
        lookahead,
        until: clock.finite(plan.until.time).unwrap_or(f64::INFINITY),
        lps_and_first_events: u64::from(plan.rules.lps).saturating_add(events),
        first_events: events,
    }
}
