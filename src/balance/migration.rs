//! Chooses which LPs move: first to bring space-like pairs together, then to even out service time.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use crate::kernel::meter::Meter;

/// Fewer sampled messages than this say nothing about two LPs.
const EVIDENCE: u32 = 3;

/// What has been measured lately.
#[derive(Default)]
pub(crate) struct Survey {
    /// Seconds of committed work, for the LPs that were sampled.
    service: HashMap<u32, f64>,
    /// Sampled messages between each LP and its partners, in either direction.
    partners: HashMap<u32, HashMap<u32, u32>>,
    /// Pairs that are space-like or cause rollbacks, the worst first.
    suspects: Vec<(u32, u32)>,
}

impl Survey {
    pub fn of(meters: &mut [Meter], since: Duration, lps: u32) -> Self {
        let (mut survey, mut suspects) = (Self::default(), Vec::new());
        for meter in meters {
            // A busy worker's probes may not reach back as far as an idle one's, so each is scaled to a rate.
            let probes = || meter.recent.iter().filter(|probe| probe.at >= since);
            let (first, last) = (probes().map(|probe| probe.at).min(), probes().map(|probe| probe.at).max());
            let is_cut_short =
                meter.recent.front().is_some_and(|oldest| oldest.at >= since) && meter.is_recent_full();
            let reach = first.zip(last).filter(|_| is_cut_short);
            let extrapolation = reach.map_or(1.0, |(first, last)| {
                (last - since).div_duration_f64((last - first).max(Duration::from_nanos(1)))
            });
            let scale = extrapolation * probes().map(|probe| probe.span).sum::<f64>()
                / probes().map(|probe| probe.weight).sum::<f64>();
            for probe in probes().filter(|probe| probe.weight > 0.0) {
                survey.add(probe.lp, probe.weight * scale, Some(probe.sender).filter(|&sender| sender < lps));
            }
            suspects.extend(meter.suspects.0.drain().filter(|&((sender, _), _)| sender < lps));
        }
        suspects.sort_unstable_by_key(|&(pair, count)| (u64::MAX - count, pair));
        survey.suspects = suspects.into_iter().map(|(pair, _)| pair).collect();
        survey
    }

    fn add(&mut self, lp: u32, service: f64, sender: Option<u32>) {
        *self.service.entry(lp).or_default() += service;
        for (one, other) in
            sender.filter(|&sender| sender != lp).into_iter().flat_map(|sender| [(lp, sender), (sender, lp)])
        {
            *self.partners.entry(one).or_default().entry(other).or_default() += 1;
        }
    }

    fn service(&self, lp: u32) -> f64 {
        self.service.get(&lp).copied().unwrap_or(0.0)
    }

    /// Sampled messages between `lp` and the LPs of `worker`.
    fn pull(&self, lp: u32, worker: u32, owners: &[u32]) -> u32 {
        let partners = self.partners.get(&lp).into_iter().flatten();
        partners.filter(|&(&partner, _)| owners[partner as usize] == worker).map(|(_, count)| count).sum()
    }

    /// Changes each LP's worker in `owners`.
    pub fn rebalance(&self, owners: &mut [u32], workers: usize) {
        let mut loads = vec![0.0; workers];
        self.service.iter().for_each(|(&lp, service)| loads[owners[lp as usize] as usize] += service);
        let mut plan =
            Moves { mean: loads.iter().sum::<f64>() / workers as f64, survey: self, owners, loads };
        plan.join_suspects();
        let attached = plan.attached();
        plan.even_out(1.03, &attached);
        plan.even_out(1.45, &HashSet::new());
    }
}

struct Moves<'a> {
    survey: &'a Survey,
    owners: &'a mut [u32],
    loads: Vec<f64>,
    mean: f64,
}

impl Moves<'_> {
    fn shift(&mut self, lp: u32, to: u32) {
        let from = std::mem::replace(&mut self.owners[lp as usize], to);
        self.loads[from as usize] -= self.survey.service(lp);
        self.loads[to as usize] += self.survey.service(lp);
    }

    /// An LP follows its partner if it talks to that worker far more than to its own.
    fn join_suspects(&mut self) {
        for &(a, b) in &self.survey.suspects {
            let owner = |lp: u32| self.owners[lp as usize];
            let busier_first = if self.loads[owner(a) as usize] >= self.loads[owner(b) as usize] {
                [(a, b), (b, a)]
            } else {
                [(b, a), (a, b)]
            };
            let follows = |&(lp, partner): &(u32, u32)| {
                let (own, other) = (
                    self.survey.pull(lp, owner(lp), self.owners),
                    self.survey.pull(lp, owner(partner), self.owners),
                );
                let load = self.loads[owner(partner) as usize];
                other >= EVIDENCE + 2 * own
                    && load <= 1.1 * self.mean
                    && load + self.survey.service(lp) <= 1.5 * self.mean + f64::EPSILON
            };
            if let Some((lp, partner)) =
                busier_first.into_iter().filter(|_| owner(a) != owner(b)).find(follows)
            {
                self.shift(lp, owner(partner));
            }
        }
    }

    /// The LPs that exchange a good part of their messages with one partner on their own worker.
    fn attached(&self) -> HashSet<u32> {
        let is_attached = |&(&lp, partners): &(&u32, &HashMap<u32, u32>)| {
            let least = EVIDENCE.max(partners.values().sum::<u32>() / 3);
            partners.iter().any(|(&partner, &count)| {
                count >= least && self.owners[partner as usize] == self.owners[lp as usize]
            })
        };
        self.survey.partners.iter().filter(is_attached).map(|(&lp, _)| lp).collect()
    }

    /// Unloads each worker that has more than `tolerance` times the mean.
    ///
    /// LPs go in runs of consecutive numbers, sampled or not. Picking the sampled ones would move too little, since
    /// each stands for its unsampled neighbours too.
    fn even_out(&mut self, tolerance: f64, staying: &HashSet<u32>) {
        let mut members = vec![Vec::new(); self.loads.len()];
        (0..self.owners.len() as u32)
            .filter(|lp| !staying.contains(lp))
            .for_each(|lp| members[self.owners[lp as usize] as usize].push(lp));
        for (from, mut members) in members.into_iter().enumerate() {
            let (mut run, mut to) = (Vec::new(), self.lightest());
            if self.loads[from] <= tolerance * self.mean {
                continue;
            }
            if to > from {
                members.reverse();
            }
            for lp in members {
                let service = self.survey.service(lp);
                if self.loads[from] - service / 2.0 <= self.mean && service < 0.05 * self.mean {
                    break;
                }
                if service == 0.0 {
                    run.push(lp);
                } else if self.loads[to] + service < self.loads[from] {
                    run.drain(..).chain([lp]).for_each(|lp| self.shift(lp, to as u32));
                    to = if self.loads[to] >= self.mean { self.lightest() } else { to };
                }
            }
        }
    }

    fn lightest(&self) -> usize {
        (0..self.loads.len()).min_by(|&a, &b| self.loads[a].total_cmp(&self.loads[b])).unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn blocks(lps: u32, workers: u32) -> Vec<u32> {
        (0..lps).map(|lp| lp * workers / lps).collect()
    }

    #[test]
    fn load_is_evened_out_from_a_sparse_sample() {
        for workers in [2, 3, 8] {
            let cost = |lp: u32| if lp < 4000 { 9.0 } else { 1.0 };
            let (mut survey, mut owners) = (Survey::default(), blocks(8000, workers));
            (0..8000).step_by(7).for_each(|lp| survey.add(lp, cost(lp), None));
            survey.rebalance(&mut owners, workers as usize);
            let load = |worker| (0..8000).filter(|&lp| owners[lp as usize] == worker).map(cost).sum::<f64>();
            assert!(
                (0..workers).all(|worker| load(worker) < 1.04 * 40_000.0 / f64::from(workers)),
                "{workers}"
            );
        }
    }

    #[test]
    fn nothing_moves_when_it_would_not_help() {
        let (mut even, mut one_giant) = (Survey::default(), Survey::default());
        (0..100).for_each(|lp| even.add(lp, if lp < 50 { 1.02 } else { 1.0 }, Some((lp * 37 + 11) % 100)));
        one_giant.add(3, 5.0, None);
        one_giant.add(70, 1.0, None);
        for survey in [even, one_giant, Survey::default()] {
            let mut owners = blocks(100, 2);
            survey.rebalance(&mut owners, 2);
            assert_eq!(owners, blocks(100, 2));
        }
    }

    #[test]
    fn space_like_pairs_end_up_together_and_the_load_even() {
        let (mut survey, mut owners) = (Survey::default(), blocks(40, 2));
        (0..40 * 5).for_each(|probe| survey.add(probe % 40, 1.0, Some((probe + 20) % 40)));
        survey.suspects = (0..20).map(|lp| (lp, lp + 20)).collect();
        survey.rebalance(&mut owners, 2);
        assert_eq!((&owners[..20], owners.iter().sum::<u32>()), (&owners[20..], 20));
    }
}
