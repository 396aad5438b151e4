//! A family of models, one for each seed, with ties, zero delays, fan-out, priorities, timers and heap payloads.

use std::marker::PhantomData;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};

use warpline::rand::RngExt;
use warpline::{Context, Model, Time, Timer};

use super::harness::fold;

/// Random numbers that need no engine.
pub struct Dice(pub u64);

impl Dice {
    pub fn below(&mut self, bound: u64) -> u64 {
        self.0 = fold(self.0, 0xD1CE);
        (self.0 >> 11) % bound
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len() as u64) as usize]
    }

    pub fn percent(&mut self, chance: u64) -> bool {
        self.below(100) < chance
    }
}

pub trait Clock: Time + std::ops::Add<Output = Self> {
    fn units(units: u64) -> Self;
}

impl Clock for u64 {
    fn units(units: u64) -> u64 {
        units
    }
}

impl Clock for f64 {
    /// A hundredth is inexact, so sums round.
    fn units(units: u64) -> f64 {
        units as f64 * 0.01
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Trouble {
    None,
    Stop,
    Fail,
    Panic,
}

#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub seed: u64,
    pub lps: u32,
    /// Only the first so many LPs start with events, or receive any.
    pub starters: u32,
    pub receivers: u32,
    /// About how many events there are in all.
    pub events: u64,
    /// In units, as are the next three.
    pub start: u64,
    pub lookahead: u64,
    pub spread: u64,
    pub until: Option<u64>,
    /// Percentages.
    pub remote: u64,
    pub zero_delays: u64,
    pub fan_out: u64,
    pub timers: u64,
    /// How many events leave their receiver's state alone, which suits lazy cancellation.
    pub queries: u64,
    pub scattered: bool,
    /// Whether the model says what its lookahead is.
    pub is_declared: bool,
    pub trouble: Trouble,
}

impl Shape {
    pub fn busy(seed: u64) -> Self {
        Self {
            seed,
            lps: 24,
            starters: 24,
            receivers: 24,
            events: 3000,
            start: 0,
            lookahead: 2,
            spread: 12,
            until: None,
            remote: 50,
            zero_delays: 20,
            fan_out: 5,
            timers: 20,
            queries: 0,
            scattered: false,
            is_declared: true,
            trouble: Trouble::None,
        }
    }

    pub fn random(seed: u64) -> Self {
        let mut dice = Dice(fold(seed, 1));
        let lps = dice.pick(&[0, 1, 2, 3, 5, 8, 13, 16, 40, 64, 200, 200]);
        let (start, spread) =
            (dice.pick(&[0, 0, 0, 0, 100_000_000_000_000_000]), dice.pick(&[1, 3, 10, 1000]));
        Self {
            seed,
            lps,
            starters: dice.pick(&[0, 1, lps, lps, lps, lps, lps, lps, lps, lps, lps, lps]),
            receivers: dice.pick(&[1, lps, lps, lps, lps, lps]),
            events: dice.pick(&[100, 1000, 2000]),
            start,
            lookahead: dice.pick(&[0, 0, 1, 5]),
            spread,
            until: dice.percent(40).then(|| start + dice.below(20 * spread + 20)),
            remote: dice.pick(&[5, 50, 100]),
            zero_delays: dice.pick(&[0, 20, 60]),
            fan_out: dice.pick(&[0, 5, 30]),
            timers: dice.pick(&[0, 10, 60]),
            queries: dice.pick(&[0, 0, 80]),
            scattered: dice.percent(30),
            trouble: if dice.percent(30) {
                dice.pick(&[Trouble::Stop, Trouble::Fail, Trouble::Panic])
            } else {
                Trouble::None
            },
            is_declared: true,
        }
    }
}

/// A payload that counts its living copies.
#[derive(serde::Serialize, serde::Deserialize)]
pub struct Parcel {
    /// How many events may still descend from this one.
    fuel: u64,
    word: Box<u64>,
    #[serde(skip)]
    living: Arc<AtomicI64>,
}

impl Clone for Parcel {
    fn clone(&self) -> Self {
        self.living.fetch_add(1, Relaxed);
        Self { fuel: self.fuel, word: self.word.clone(), living: self.living.clone() }
    }
}

impl std::fmt::Debug for Parcel {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (self.fuel, &self.word).fmt(f)
    }
}

impl PartialEq for Parcel {
    fn eq(&self, other: &Self) -> bool {
        (self.fuel, &self.word) == (other.fuel, &other.word)
    }
}

impl Drop for Parcel {
    fn drop(&mut self) {
        self.living.fetch_sub(1, Relaxed);
    }
}

#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct State<H> {
    pub hash: u64,
    pub noise: u64,
    timers: Vec<H>,
}

/// What the model needs of an engine, so that the plain heap can run it too.
pub trait Engine<T> {
    type Handle: Copy;
    fn me(&self) -> u32;
    fn send(&mut self, to: u32, delay: T, priority: i8, parcel: Parcel);
    fn set_timer(&mut self, delay: T, parcel: Parcel) -> Self::Handle;
    fn cancel(&mut self, timer: Self::Handle);
    fn emit(&mut self, word: u64);
}

impl<T: Clock> Engine<T> for Context<'_, Chaos<T>> {
    type Handle = Timer<T>;

    fn me(&self) -> u32 {
        Context::me(self)
    }

    fn send(&mut self, to: u32, delay: T, priority: i8, parcel: Parcel) {
        self.send_with_priority(to, delay, priority, parcel);
    }

    fn set_timer(&mut self, delay: T, parcel: Parcel) -> Timer<T> {
        Context::set_timer(self, delay, parcel)
    }

    fn cancel(&mut self, timer: Timer<T>) {
        Context::cancel(self, timer);
    }

    fn emit(&mut self, word: u64) {
        Context::emit(self, word);
    }
}

#[derive(Clone)]
pub struct Chaos<T> {
    pub shape: Shape,
    pub living: Arc<AtomicI64>,
    clock: PhantomData<T>,
}

impl<T: Clock> Chaos<T> {
    pub fn new(shape: Shape) -> Self {
        Self { shape, living: Arc::default(), clock: PhantomData }
    }

    pub fn parcel(&self, fuel: u64, word: u64) -> Parcel {
        self.living.fetch_add(1, Relaxed);
        Parcel { fuel, word: Box::new(word), living: self.living.clone() }
    }

    pub fn start<E: Engine<T>>(&self, engine: &mut E) -> State<E::Handle> {
        let (shape, me) = (&self.shape, engine.me());
        let mut dice = Dice(fold(shape.seed, me.into()));
        if me < shape.starters {
            let (to, delay) = (dice.below(shape.lps.into()) as u32, shape.start + dice.below(shape.spread));
            engine.send(
                to,
                T::units(delay),
                0,
                self.parcel(shape.events / u64::from(shape.starters), dice.0),
            );
            engine.emit(dice.0);
        }
        State { hash: dice.0, noise: 0, timers: Vec::new() }
    }

    pub fn step<E: Engine<T>>(&self, state: &mut State<E::Handle>, parcel: &Parcel, engine: &mut E) {
        let (shape, me) = (&self.shape, engine.me());
        let mut dice = Dice(fold(state.hash, *parcel.word));
        if !Dice(*parcel.word).percent(shape.queries) {
            state.hash = dice.0;
        }
        let delay =
            |dice: &mut Dice| if dice.percent(shape.zero_delays) { 0 } else { dice.below(shape.spread) };
        for _ in 0..dice.pick(&[0, 0, 1, 2]) {
            engine.emit(dice.below(1 << 40));
        }
        if parcel.fuel == 0 {
            return;
        }
        let children = if dice.percent(shape.fan_out) { 2 + dice.below(4) } else { 1 }.min(parcel.fuel);
        for _ in 0..children {
            let to = if dice.percent(shape.remote) { dice.below(shape.receivers.into()) as u32 } else { me };
            let delay = delay(&mut dice) + if to == me { 0 } else { shape.lookahead };
            let priority = dice.pick(&[0, 0, 0, -1, 1, i8::MIN, i8::MAX]);
            engine.send(
                to,
                T::units(delay),
                priority,
                self.parcel((parcel.fuel - children) / children, dice.0),
            );
        }
        if dice.percent(shape.timers) {
            let delay = delay(&mut dice) * dice.pick(&[1, 1, 3, 1000]);
            state.timers.push(engine.set_timer(T::units(delay), self.parcel(dice.below(2), dice.0)));
            // Handles stay, so some are cancelled twice, and some after they fired.
            for _ in 0..dice.below(3) {
                engine.cancel(dice.pick(&state.timers));
            }
            state.timers.drain(..state.timers.len().saturating_sub(3));
        }
    }
}

impl<T: Clock> Model for Chaos<T> {
    type Time = T;
    type State = State<Timer<T>>;
    type Event = Parcel;
    type Output = u64;

    fn lps(&self) -> u32 {
        self.shape.lps
    }

    fn init(&self, cx: &mut Context<Self>) -> Self::State {
        self.start(cx)
    }

    fn handle(&self, state: &mut Self::State, parcel: &Parcel, cx: &mut Context<Self>) {
        state.noise = fold(state.noise, cx.rng().random());
        self.step(state, parcel, cx);
        if Dice(fold(state.hash, !*parcel.word)).below(self.shape.events / 4) == 0 {
            match self.shape.trouble {
                Trouble::None => {}
                Trouble::Stop => cx.stop(),
                Trouble::Fail => cx.fail(format!("unlucky {:x}", state.hash)),
                Trouble::Panic => panic!("unlucky {:x}", state.hash),
            }
        }
    }

    fn lookahead(&self) -> T {
        T::units(if self.shape.is_declared { self.shape.lookahead } else { 0 })
    }

    fn placement(&self, lp: u32, _: usize) -> Option<usize> {
        (self.shape.scattered && !lp.is_multiple_of(5)).then(|| (fold(7, lp.into()) >> 40) as usize)
    }

    fn state_heap_size(&self, state: &Self::State) -> usize {
        size_of_val(&state.timers[..])
    }

    fn event_heap_size(&self, _: &Parcel) -> usize {
        size_of::<u64>()
    }
}
