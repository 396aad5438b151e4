//! Bad settings are refused, by name, before anything runs.

use warpline::models::Phold;
use warpline::{Error, Gvt, Mode, Simulation};

#[test]
fn bad_settings_name_their_cause() {
    let base = || Simulation::new(Phold::new(4).unwrap()).until(1.0);
    let timely = Simulation::new(Phold::new(4).unwrap().delays(1.0, 1.0).unwrap());
    let cases = [
        (base().threads(0), "threads must be at least 1"),
        (base().threads(5000), "threads must be at most 4096"),
        (base().until(f64::NAN), "end time must be zero or more, not NaN"),
        (base().until(-1.0), "end time must be zero or more, not -1"),
        (base().ngvt(0), "Ngvt"),
        (base().nopt(0), "Nopt"),
        (base().memory(0), "memory bound"),
        (base().depth_limit(0), "depth limit"),
        (base().depth_limit(u32::MAX), "depth limit must be at most 16777214"),
        (base().save_interval(0), "save interval"),
        (base().fan_in(1), "fan-in"),
        (base().report_length(0), "report length"),
        (base().mode(Mode::FixedTimeBuckets), "needs a lookahead"),
        (timely.mode(Mode::FixedTimeBuckets).gvt(Gvt::Fujimoto), "fujimoto cannot"),
        #[cfg(target_os = "linux")]
        (base().memory(u64::MAX), "more than this machine's"),
        #[cfg(target_os = "linux")]
        (Simulation::new(Phold::new(u32::MAX).unwrap().start_events(u32::MAX)), "but this machine has"),
    ];
    for (simulation, words) in cases {
        let error = simulation.run().unwrap_err();
        assert!(matches!(&error, Error::Settings(message) if message.contains(words)), "{words}: {error}");
    }
}

#[test]
fn modes_parse_from_their_names() {
    for &mode in Mode::ALL {
        assert_eq!(mode.to_string().parse::<Mode>().unwrap(), mode);
    }
    assert!("warp".parse::<Mode>().unwrap_err().to_string().contains("breathing-time-warp"));
}
