//! PHOLD on one thread and on two, beside the yardstick: the same work in a plain loop on `BinaryHeap`.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use criterion::{Criterion, SamplingMode, Throughput, criterion_group, criterion_main};
use warpline::Simulation;
use warpline::models::Phold;

struct Workload {
    name: &'static str,
    lps: u32,
    start_events: u32,
    remote: f64,
    lookahead: f64,
    until: f64,
}

/// The mean delay is 1 in each.
const WORKLOADS: [Workload; 4] = [
    Workload { name: "dense", lps: 8192, start_events: 16, remote: 0.25, lookahead: 0.1, until: 20.0 },
    Workload { name: "sparse", lps: 8192, start_events: 1, remote: 0.25, lookahead: 0.0, until: 300.0 },
    Workload { name: "large", lps: 524_288, start_events: 1, remote: 0.1, lookahead: 0.1, until: 5.0 },
    Workload { name: "tight", lps: 128, start_events: 1, remote: 1.0, lookahead: 0.0, until: 20_000.0 },
];

/// SplitMix64, mapped to [0, 1).
fn uniform(stream: &mut u64) -> f64 {
    *stream = stream.wrapping_add(0x9E37_79B9_7F4A_7C15);
    let z = (*stream ^ (*stream >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
    ((z ^ (z >> 31)) >> 11) as f64 / (1u64 << 53) as f64
}

impl Workload {
    /// Events are (time, sender, send count, receiver, payload), and LPs (random stream, send count).
    fn yardstick(&self) -> u64 {
        let event = |lp: &mut (u64, u32), sender: u32, receiver: u32, now: f64| {
            lp.1 += 1;
            let time = now + self.lookahead - (1.0 - self.lookahead) * (1.0 - uniform(&mut lp.0)).ln();
            Reverse((time.to_bits(), sender, lp.1, receiver, 0u64))
        };
        let mut lps: Vec<_> =
            (1..=u64::from(self.lps)).map(|id| (id.wrapping_mul(0xD134_2543_DE82_EF95), 0)).collect();
        let mut heap = BinaryHeap::new();
        for (id, lp) in (0..).zip(&mut lps) {
            heap.extend((0..self.start_events).map(|_| event(lp, id, id, 0.0)));
        }
        let mut events = 0;
        while let Some(Reverse((time, _, _, me, _))) =
            heap.pop().filter(|next| next.0.0 < self.until.to_bits())
        {
            let lp = &mut lps[me as usize];
            let to = if uniform(&mut lp.0) < self.remote {
                (uniform(&mut lp.0) * f64::from(self.lps)) as u32
            } else {
                me
            };
            heap.push(event(lp, me, to, f64::from_bits(time)));
            events += 1;
        }
        events
    }

    fn warpline(&self, threads: usize) -> u64 {
        let model =
            Phold::new(self.lps).unwrap().start_events(self.start_events).remote(self.remote).unwrap();
        let model = model.delays(self.lookahead, 1.0 - self.lookahead).unwrap();
        Simulation::new(model).threads(threads).until(self.until).run().unwrap().statistics().committed
    }
}

fn phold(c: &mut Criterion) {
    for workload in WORKLOADS {
        let events = workload.warpline(1);
        assert!(events.abs_diff(workload.yardstick()) < events / 100, "both do the same work");
        let mut group = c.benchmark_group(format!("phold/{}", workload.name));
        group.sampling_mode(SamplingMode::Flat).throughput(Throughput::Elements(events));
        group.bench_function("yardstick", |b| b.iter(|| workload.yardstick()));
        group.bench_function("1 thread", |b| b.iter(|| workload.warpline(1)));
        group.bench_function("2 threads", |b| b.iter(|| workload.warpline(2)));
    }
}

criterion_group! {
    name = benches;
    config = Criterion::default().sample_size(10).warm_up_time(Duration::from_millis(300)).measurement_time(Duration::from_secs(2));
    targets = phold
}
criterion_main!(benches);
