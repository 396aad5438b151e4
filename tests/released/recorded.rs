//! Reads the recordings, and gives tests a deadline.

use std::fs;
use std::path::Path;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

/// Whether `ln`, `exp` and `powf` come from the maths library that the recordings were made with.
pub const HAS_RECORDED_MATHS: bool =
    cfg!(all(target_arch = "x86_64", target_os = "linux", target_env = "gnu"));

/// The lines of a recording. With `WARPLINE_RECORD` set, one that does not exist yet is made from `found`.
pub fn recording(name: &str, found: &[String]) -> Vec<String> {
    let path = Path::new(crate::DATA).join(name);
    if std::env::var_os("WARPLINE_RECORD").is_some() && !path.exists() {
        fs::write(&path, found.join("\n") + "\n").unwrap();
    }
    let text = fs::read_to_string(&path).unwrap_or_else(|error| panic!("{}: {error}", path.display()));
    assert!(!text.trim().is_empty(), "{name} is empty");
    text.lines().map(str::to_owned).collect()
}

/// Fails unless every recorded line is among `found`. A later release may add lines.
#[track_caller]
pub fn assert_kept(name: &str, found: &[String]) {
    let recorded = recording(name, found);
    let lost: Vec<_> = recorded.iter().filter(|line| !found.contains(line)).collect();
    let new: Vec<_> = found.iter().filter(|line| !recorded.contains(line)).collect();
    assert!(lost.is_empty(), "{name} has {lost:#?}\nbut this build has {new:#?}");
}

/// Runs `test` on a thread of its own, and fails if it hangs.
pub fn in_time<T: Send + 'static>(test: impl FnOnce() -> T + Send + 'static) -> T {
    let (running, ended) = mpsc::channel::<()>();
    let thread = std::thread::spawn(move || {
        let _running = running;
        test()
    });
    let waited = ended.recv_timeout(Duration::from_secs(180));
    assert_ne!(waited, Err(RecvTimeoutError::Timeout), "the deadline has passed");
    thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
