//! The schedule shaker, for tests: it stalls a worker between protocol steps. Without its feature it is empty.

use super::Settings;

#[cfg(not(feature = "shaker"))]
pub(crate) struct Shaker;

#[cfg(not(feature = "shaker"))]
impl Shaker {
    pub fn new(_: &Settings, _worker: usize) -> Self {
        Self
    }

    pub fn is_on(&self) -> bool {
        false
    }

    pub fn stall(&mut self) {}

    pub fn wants_halt(&mut self) -> bool {
        false
    }

    pub fn choose(&mut self, _below: usize) -> Option<usize> {
        None
    }

    pub fn scatter(&mut self, _lps: u32, _workers: usize) -> Vec<u32> {
        Vec::new()
    }
}

#[cfg(feature = "shaker")]
pub(crate) struct Shaker(Option<crate::model::Random>);

#[cfg(feature = "shaker")]
impl Shaker {
    pub fn new(settings: &Settings, worker: usize) -> Self {
        let worker = worker as u32;
        Self(
            settings
                .shake
                .map(|seed| crate::model::Random::resume(crate::model::Random::start(seed, worker), worker)),
        )
    }

    pub fn is_on(&self) -> bool {
        self.0.is_some()
    }

    fn draw(&mut self, below: u64) -> Option<u64> {
        self.0.as_mut().map(|random| rand::RngExt::random_range(random, 0..below))
    }

    pub fn stall(&mut self) {
        match self.draw(2000) {
            // Long enough for the others to park.
            Some(0) => std::thread::sleep(std::time::Duration::from_micros(150)),
            Some(1..60) => std::thread::yield_now(),
            Some(spins @ 60..200) => (0..spins).for_each(|_| std::hint::spin_loop()),
            _ => {}
        }
    }

    /// Housekeeping halts are otherwise too rare to be tested.
    pub fn wants_halt(&mut self) -> bool {
        self.draw(500) == Some(0)
    }

    /// So are changes of phase, and new epochs. It gives a number below this one.
    pub fn choose(&mut self, below: usize) -> Option<usize> {
        self.draw(below as u64).map(|draw| draw as usize)
    }

    /// A random worker for each LP, or nothing if the run is not shaken.
    pub fn scatter(&mut self, lps: u32, workers: usize) -> Vec<u32> {
        (0..lps).map_while(|_| self.draw(workers as u64)).map(|worker| worker as u32).collect()
    }
}
