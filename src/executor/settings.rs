//! What the caller asked for.

use std::sync::Arc;
use std::time::Duration;

use super::{Mode, Monitor};
use crate::gvt::Gvt;
use crate::kernel::memory::Sharing;
use crate::kernel::trace::Trace;
use crate::model::Conditions;

/// Each field is described at its method of [`Simulation`](crate::Simulation).
#[derive(Clone, Default)]
pub(crate) struct Settings {
    pub conditions: Conditions,
    pub threads: Option<usize>,
    pub mode: Mode,
    pub gvt: Option<Gvt>,
    pub tgvt: Option<Duration>,
    pub ngvt: Option<usize>,
    pub nrisk: Option<usize>,
    pub nopt: Option<usize>,
    pub pin: Option<bool>,
    pub memory: Option<u64>,
    pub depth_limit: Option<u32>,
    pub save_interval: Option<u32>,
    pub fan_in: Option<usize>,
    pub report_length: Option<usize>,
    pub balance: Option<bool>,
    pub dilate: bool,
    pub profile: bool,
    pub monitor: Monitor,
    pub trace: Option<Arc<Trace>>,
    pub is_lazy: bool,
    pub is_checked: bool,
    /// Who else has a claim on the memory.
    pub sharing: Sharing,
    /// Whether the run is saved as it goes, and so most likely at its end.
    pub is_saved: bool,
    pub masters: usize,
    #[cfg(feature = "mpi")]
    pub routing: crate::comm::mpi::Routing,
    #[cfg(feature = "shaker")]
    pub shake: Option<u64>,
}

impl Settings {
    /// Whether any setting is given that only Time Warp has.
    pub fn tunes_time_warp(&self) -> bool {
        let counts = [self.ngvt, self.nrisk, self.nopt];
        self.gvt.is_some()
            || self.tgvt.is_some()
            || counts.iter().any(Option::is_some)
            || self.save_interval.is_some()
            || self.dilate
            || self.is_lazy
    }
}
