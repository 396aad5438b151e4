//! All that an event does beyond its own LP. Executors differ in what they do with it.

use super::{FaultOrTrace, SendCount};
use crate::model::order::Key;
use crate::model::{Fault, Model};
use crate::queue::{Incarnation, MessageOf};

/// Takes what an event did: its sends in any order, its record in the trace, its tombstones, each output, and last its
/// fault, barrier and stop.
pub(crate) trait Consequences<M: Model, N> {
    /// What its messages are to be marked with.
    #[inline(always)]
    fn incarnation(&self) -> Incarnation {
        Incarnation::FIRST
    }

    fn send(&mut self, message: MessageOf<M, N>);
    /// It cancelled a timer that had yet to run.
    fn cancel(&mut self, tombstone: MessageOf<M, N>);
    /// The event with this key, on `lp`, emitted `output`. The key comes in pieces, which stay in registers: reading one back
    /// from memory would wait for all of the event's writes.
    fn emit(&mut self, time: u64, rank: u64, count: u128, lp: u32, output: M::Output);
    fn report(&mut self, event: Key, lp: u32, report: Report);
}

/// The consequences that have none of the model's types.
pub(crate) enum Report {
    Notice(Box<FaultOrTrace>),
    /// The event raised a barrier for this time, which only a live run heeds.
    Barrier {
        time: u64,
    },
    /// It asked for the run to end here.
    Stop {
        end: Key,
    },
}

/// Consequences, written down.
pub(crate) struct Recorded<M: Model, N> {
    pub sends: Vec<MessageOf<M, N>>,
    pub tombstones: Vec<Key>,
    pub outputs: Vec<M::Output>,
    pub fault: Option<Fault>,
    /// Where the run ends, if the event stopped it.
    pub stop: Option<Key>,
}

impl<M: Model, N> Default for Recorded<M, N> {
    fn default() -> Self {
        Self { sends: Vec::new(), tombstones: Vec::new(), outputs: Vec::new(), fault: None, stop: None }
    }
}

impl<M: Model, N: SendCount> Consequences<M, N> for Recorded<M, N> {
    fn send(&mut self, message: MessageOf<M, N>) {
        self.sends.push(message);
    }

    fn cancel(&mut self, tombstone: MessageOf<M, N>) {
        self.tombstones.push(tombstone.key());
    }

    fn emit(&mut self, _: u64, _: u64, _: u128, _: u32, output: M::Output) {
        self.outputs.push(output);
    }

    fn report(&mut self, _: Key, _: u32, report: Report) {
        report.write_down(&mut self.fault, &mut self.stop);
    }
}

impl Report {
    fn write_down(self, fault: &mut Option<Fault>, stop: &mut Option<Key>) {
        match self {
            Self::Notice(notice) => {
                if let FaultOrTrace::Fault(failed) = *notice {
                    *fault = Some(failed.fault);
                }
            }
            Self::Barrier { .. } => {}
            Self::Stop { end } => *stop = Some(end),
        }
    }
}
