//! The calling thread's part while workers run: it delivers their output in order, and shows progress.

use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

use super::merge::{Stream, merge};
use super::watchdog::Watchdog;
use crate::executor::{CollectorLink, OutputValues, Plan, Ranks};
use crate::kernel::panics::Quiet;
use crate::kernel::{Body, Error};
use crate::model::order::Key;

/// The collector naps for this long while output flows. Waking it for each GVT round would cost a system call, and take a
/// core from a worker.
const SHORTEST_NAP: Duration = Duration::from_micros(750);
/// Without output, its naps grow to this. It still has progress to show, and an interrupt to pass on.
const LONGEST_NAP: Duration = Duration::from_millis(8);
/// While a live run stands still, there is only a monitor's interrupt to look for.
const HELD_NAP: Duration = Duration::from_millis(50);

pub(super) struct Collector<'a> {
    plan: &'a Plan<'a>,
    ranks: &'a dyn Ranks,
    link: &'a CollectorLink,
    values: &'a mut dyn OutputValues,
    /// What was committed before the collector began.
    committed_before: u64,
    /// The time from which a continued run goes on, or 0.
    resumed_time: u64,
    /// One for each queue.
    streams: Vec<Stream>,
    nap: Duration,
}

impl<'a> Collector<'a> {
    pub fn new(
        plan: &'a Plan<'a>,
        ranks: &'a dyn Ranks,
        link: &'a CollectorLink,
        values: &'a mut dyn OutputValues,
        committed_before: u64,
        resumed_time: u64,
    ) -> Self {
        let streams = (0..link.output.len()).map(|_| Stream::new()).collect();
        Self { plan, ranks, link, values, committed_before, resumed_time, streams, nap: SHORTEST_NAP }
    }

    /// Delivers until every queue is closed, or a fault or the sink ends the run.
    pub fn run(&mut self) -> Result<(), Error> {
        let (mut watchdog, started) = (Watchdog::default(), Instant::now());
        while let Some(nap) = self.look()? {
            if let Some(warning) = watchdog.look(self.plan.rules.clock, started.elapsed(), &self.link.running)
            {
                let _ = writeln!(io::stderr(), "{warning}");
            }
            if nap.is_zero() { thread::yield_now() } else { thread::park_timeout(nap) }
        }
        Ok(())
    }

    /// Delivers what it can. Returns how long it may sleep, unless every queue is closed.
    pub fn look(&mut self) -> Result<Option<Duration>, Error> {
        let (plan, link) = (self.plan, self.link);
        let (mut watermark, mut committed, mut is_over) = (Key::MAX, self.committed_before, true);
        for (queue, stream) in self.streams.iter_mut().enumerate() {
            let status = link.output.take(queue, |batch| stream.append(batch));
            watermark = watermark.min(status.watermark);
            committed += status.committed;
            is_over &= status.is_closed;
        }
        if !is_over && plan.live.is_some_and(|host| host.limit() == 0) {
            // Output from `init` waits for subscribers.
            watermark = Key::MIN;
        }
        let has_output = watermark > Key::MIN && !self.streams.iter().all(Stream::is_empty);
        if let Some((cut, callback)) = link.take_callback(watermark) {
            self.deliver_before(cut)?;
            callback();
        }
        if has_output {
            self.deliver_before(watermark)?;
        }

        // Before the first phase has got anywhere, the watermark says nothing.
        if let Some(time) = plan.rules.clock.finite(watermark.time).filter(|_| watermark > Key::MIN) {
            plan.settings.monitor.show(time, committed);
        }
        let sync_request = link.sync_request();
        if plan.settings.monitor.is_interrupted() {
            sync_request.team().wake_all();
        }
        let longest =
            self.ranks.relay_output(&link.output, self.values, &sync_request, watermark, committed)?;
        if is_over {
            return Ok(None);
        }
        self.nap = if has_output { SHORTEST_NAP } else { LONGEST_NAP.min(self.nap + self.nap / 4) };
        let nap = plan.live.map_or(self.nap, |host| {
            let time = watermark.time.max(self.resumed_time);
            let most = if time >= host.limit() { HELD_NAP } else { self.nap };
            host.on_progress(time, committed).min(most)
        });
        Ok(Some(nap.min(longest)))
    }

    fn deliver_before(&mut self, watermark: Key) -> Result<(), Error> {
        let Self { ranks, values, streams, .. } = self;
        if ranks.rank() > 0 {
            merge(streams, watermark, |queue, notice| ranks.forward(queue, notice, *values))?;
        } else {
            // The sink is the host's own code, so its panics are the host's to print.
            let (_loud, clock) = (Quiet::set(false), self.plan.rules.clock);
            merge(streams, watermark, |queue, notice| match notice.body {
                Body::Output { .. } => values.deliver(queue, notice.key.time, notice.lp),
                Body::Other(other) => other.deliver(clock, notice.key, notice.lp),
            })?;
        }
        for (queue, stream) in streams.iter_mut().enumerate() {
            if self.link.output.release(queue, stream.take_delivered()) {
                let sync_request = self.link.sync_request();
                // The queue may be another rank's, or that of a worker which this phase does not have.
                if queue < sync_request.team().workers() {
                    sync_request.team().wake(queue);
                }
            }
        }
        Ok(())
    }
}
