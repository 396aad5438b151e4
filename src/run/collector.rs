//! The calling thread's part in a phase on worker threads: it delivers their output in order, and shows progress.

use std::io::{self, Write};
use std::thread;
use std::time::Duration;

use super::merge::{Stream, merge};
use super::watchdog::Watchdog;
use crate::executor::Supervision;
use crate::executor::worker::Shared;
use crate::kernel::meter::Load;
use crate::kernel::{Error, Notice, Sink};
use crate::model::order::Key;
use crate::model::{Encoding, Model, Time};

/// The collector naps for the shorter time while output flows. Waking it for each round would cost a system
/// call and take a core from a worker.
const NAPS: (Duration, Duration) = (Duration::from_micros(750), Duration::from_millis(8));

/// While a live run stands still, there is only a monitor's interrupt to look for.
const HELD_NAP: Duration = Duration::from_millis(50);

/// The sink, and output that a live run has put off until its next phase.
pub(super) struct Delivery<'s, M: Model> {
    sink: Sink<'s, M>,
    put_off: Vec<Notice<M>>,
    /// What is to be done once so many of those have been delivered.
    callback: Option<(usize, Box<dyn FnOnce()>)>,
}

impl<'s, M: Model> Delivery<'s, M> {
    pub fn new(sink: Sink<'s, M>) -> Self {
        Self { sink, put_off: Vec::new(), callback: None }
    }

    /// For a run that is not live.
    pub fn sink(&mut self) -> Sink<'_, M> {
        self.sink
    }

    /// The next flush calls `callback` after all output so far, and before any more.
    pub fn after_flush(&mut self, callback: Box<dyn FnOnce()>) {
        self.callback = Some((self.put_off.len(), callback));
    }

    pub fn has_callback(&self) -> bool {
        self.callback.is_some()
    }

    pub fn flush(&mut self) -> Result<(), Error> {
        if let Some((earlier, callback)) = self.callback.take() {
            self.put_off.drain(..earlier).try_for_each(|notice| notice.deliver(self.sink))?;
            callback();
        }
        self.put_off.drain(..).try_for_each(|notice| notice.deliver(self.sink))
    }
}

pub(super) struct Collector<'a, 's, M: Model> {
    shared: &'a Shared<'a, M>,
    delivery: &'a mut Delivery<'s, M>,
    supervise: &'a mut dyn FnMut(&[Load]) -> Supervision,
    /// What earlier phases committed.
    committed: u64,
    streams: Vec<Stream<M>>,
    loads: Vec<Load>,
    nap: Duration,
    watchdog: Watchdog,
}

impl<'a, 's, M: Model> Collector<'a, 's, M> {
    pub fn new(
        shared: &'a Shared<'a, M>,
        delivery: &'a mut Delivery<'s, M>,
        supervise: &'a mut dyn FnMut(&[Load]) -> Supervision,
        committed: u64,
    ) -> Self {
        let (streams, loads) = (0..shared.output.len()).map(|_| (Stream::new(), Load::default())).unzip();
        Self {
            shared,
            delivery,
            supervise,
            committed,
            streams,
            loads,
            nap: NAPS.0,
            watchdog: Watchdog::default(),
        }
    }

    /// A subscriber may wait for the workers, so none is called while a live run is about to have none.
    fn puts_off(&self) -> bool {
        self.shared.plan.live.is_some() && self.shared.should_end()
    }

    /// Delivers until every queue is closed, or a fault or the sink ends the run.
    pub fn run(&mut self) -> Result<(), Error> {
        while let Some(nap) = self.look()? {
            if let Some(warning) =
                self.watchdog.look::<M::Time>(self.shared.started.elapsed(), &self.shared.running)
            {
                let _ = writeln!(io::stderr(), "{warning}");
            }
            if nap.is_zero() { thread::yield_now() } else { thread::park_timeout(nap) }
        }
        Ok(())
    }

    /// Delivers what it can. Returns how long it may sleep, unless every queue is closed.
    pub fn look(&mut self) -> Result<Option<Duration>, Error> {
        let Shared { plan, output, team, sync_request, .. } = self.shared;
        let (mut watermark, mut is_over) = (Key::MAX, true);
        for (queue, (stream, load)) in self.streams.iter_mut().zip(&mut self.loads).enumerate() {
            let status = output.take(queue, |batch| stream.append(batch));
            (watermark, is_over, *load) =
                (watermark.min(status.watermark), is_over && status.is_closed, status.load);
        }
        if !is_over && plan.live.is_some_and(|live| live.limit() == 0) {
            // Output from `init` waits for subscribers.
            watermark = Key::MIN;
        }
        let has_output = watermark > Key::MIN && !self.streams.iter().all(Stream::is_empty);
        if watermark > Key::MIN && !self.puts_off() {
            self.delivery.flush()?;
        }
        if has_output {
            self.deliver_before(watermark)?;
        }

        let committed = self.committed + self.loads.iter().map(|load| load.committed).sum::<u64>();
        // Until every worker of a phase has posted, the watermark says nothing.
        if Key::MIN < watermark && watermark.time < M::Time::NEVER {
            plan.settings.monitor.show(M::Time::decode(watermark.time).to_f64(), committed);
        }
        let supervision = if is_over { Supervision::AtLeisure } else { (self.supervise)(&self.loads) };
        if supervision == Supervision::EndPhase {
            self.shared.end_phase();
        } else if plan.settings.monitor.is_interrupted() {
            team.wake_all();
        }
        let longest = plan.ranks.map_or(Ok(Duration::MAX), |ranks| {
            ranks.relay_output(output, sync_request, watermark, committed)
        })?;
        if is_over {
            return Ok(None);
        }
        self.nap = if has_output || supervision != Supervision::AtLeisure {
            NAPS.0
        } else {
            NAPS.1.min(self.nap + self.nap / 4)
        };
        let nap = plan.live.filter(|_| !self.puts_off()).map_or(self.nap, |live| {
            let most = if watermark.time >= live.limit() { HELD_NAP } else { self.nap };
            live.on_progress(watermark.time, committed).min(most)
        });
        Ok(Some(nap.min(longest)))
    }

    fn deliver_before(&mut self, watermark: Key) -> Result<(), Error> {
        let Shared { plan, output, team, first_worker, .. } = self.shared;
        let (forwarder, puts_off) = (plan.ranks.filter(|_| *first_worker > 0), self.puts_off());
        merge(&mut self.streams, watermark, &mut |notice| match forwarder {
            Some(ranks) => ranks.forward(notice),
            None if puts_off && !notice.is_fault() => {
                self.delivery.put_off.push(notice);
                Ok(())
            }
            None => notice.deliver(self.delivery.sink),
        })?;
        for (queue, delivered) in self.streams.iter_mut().map(Stream::take_delivered).enumerate() {
            if output.release(queue, delivered) && queue < team.workers() {
                team.wake(queue);
            }
        }
        Ok(())
    }
}
