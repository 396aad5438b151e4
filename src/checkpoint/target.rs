//! A checkpoint's file, what it is of, and how often it is written.

use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::io;
use std::panic::AssertUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

type Attach = dyn Fn() -> io::Result<Vec<u8>> + Send + Sync;

/// A file that holds a run, with what tells that run from others.
///
/// Resuming checks the model's name, its parameters, its number of LPs, its lookahead and the seed. The engine cannot see
/// inside a model, so name each [`parameter`](Self::parameter) that the result depends on.
#[derive(Clone)]
#[must_use]
pub struct Checkpoint {
    path: PathBuf,
    model: Option<String>,
    pub(super) parameters: BTreeMap<String, String>,
    pub(super) wall_period: Option<Duration>,
    pub(super) virtual_period: Option<f64>,
    attach: Option<Arc<AssertUnwindSafe<Box<Attach>>>>,
}

impl Checkpoint {
    /// The file need not exist. It is written as `PATH.partial`, and takes its name once it is whole and on the disk.
    pub fn at(path: impl Into<PathBuf>) -> Self {
        Self {
            path: path.into(),
            model: None,
            parameters: BTreeMap::new(),
            wall_period: None,
            virtual_period: None,
            attach: None,
        }
    }

    /// Where it is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// The model's name. By default it is that of its type, without modules and type parameters.
    pub fn model(mut self, name: impl Display) -> Self {
        self.model = Some(name.to_string());
        self
    }

    /// A parameter of the model, which must be the same when the run is resumed.
    pub fn parameter(mut self, name: impl Display, value: impl Display) -> Self {
        self.parameters.insert(name.to_string(), value.to_string());
        self
    }

    /// The wall-clock time from one periodic save to the next. With neither period given, it is ten minutes.
    pub fn every(mut self, period: Duration) -> Self {
        self.wall_period = Some(period);
        self
    }

    /// Periodic saves come soon after the run has passed each multiple of this virtual time.
    pub fn every_virtual(mut self, period: f64) -> Self {
        self.virtual_period = Some(period);
        self
    }

    /// Each save calls `attach` on the thread that calls the sink, after all output before the checkpoint and before any
    /// after it. It should bring that output to the disk. What it returns is kept as the
    /// [attachment](super::Contents::attachment), and an error fails the save.
    pub fn attach(mut self, attach: impl Fn() -> io::Result<Vec<u8>> + Send + Sync + 'static) -> Self {
        self.attach = Some(Arc::new(AssertUnwindSafe(Box::new(attach))));
        self
    }

    pub(super) fn attachment(&self) -> io::Result<Vec<u8>> {
        self.attach.as_ref().map_or(Ok(Vec::new()), |attach| (attach.0)())
    }

    /// The name that was [given](Self::model), or else the last word of the model's `type_name`.
    pub(super) fn model_name(&self, type_name: &str) -> String {
        if let Some(name) = &self.model {
            return name.clone();
        }
        let path =
            type_name.trim_start_matches("alloc::sync::Arc<").split(['<', '>']).next().unwrap_or_default();
        path.rsplit("::").next().unwrap_or_default().to_owned()
    }
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkpoint")
            .field("path", &self.path)
            .field("parameters", &self.parameters)
            .finish_non_exhaustive()
    }
}
