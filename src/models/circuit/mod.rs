//! Event-driven logic simulation.

mod bench;
mod cells;
mod header;
mod netlist;
#[cfg(test)]
mod tests;
mod text;
mod vectors;

use std::path::Path;

use super::error::require;
use super::{Fold, ParameterError};
use crate::{Context, Model};
use netlist::{Element, Kind, Netlist};
pub use text::FileError;
use vectors::Vectors;

/// A gate-level netlist driven by one input vector per clock cycle, with one LP per gate, input and output.
///
/// Only changes travel. In each cycle, once the logic has settled and before the clock edge, the model emits a
/// [`Sample`] for each `OUTPUT` in the order declared. Flip-flops start at 0.
#[derive(Clone, Debug)]
pub struct Circuit {
    netlist: Netlist,
    vectors: Vectors,
    delay: u64,
}

/// The value of one `OUTPUT` of a [`Circuit`] in one cycle.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Sample {
    /// Whether the net is 1.
    pub high: bool,
    /// Whether this is the cycle's last sample.
    pub last: bool,
}

/// How large a [`Circuit`] is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct CircuitSize {
    /// `INPUT` statements.
    pub inputs: u32,
    /// `OUTPUT` statements.
    pub outputs: u32,
    /// Gates other than flip-flops.
    pub gates: u32,
    /// `DFF` gates.
    pub flip_flops: u32,
    /// The most gates on any path without a flip-flop.
    pub levels: u32,
    /// Input vectors, which is to say clock cycles.
    pub vectors: u32,
}

/// The state of one LP of a [`Circuit`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct GateState {
    fold: Fold,
    /// How many operands are high.
    ones: u32,
    /// The value that its readers were last told.
    high: bool,
    /// Whether it has sent itself a wake-up that is yet to run.
    waking: bool,
}

/// An event of a [`Circuit`]: an operand has changed, or an LP wakes itself.
//
// The sender is in the upper 30 bits, so that the fold tells simultaneous changes apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Signal(pub(super) u32);

impl Signal {
    const WAKE: Self = Self(0b10);
    const UPSET: Self = Self(0b11);
    const INVERT: Self = Self(0b110);

    /// A transient fault: one tick later the LP's net is inverted, until the next clock edge at most.
    pub fn upset() -> Self {
        Self::UPSET
    }

    fn is_change(self) -> bool {
        self.0 & 0b10 == 0
    }

    fn change(sender: u32, high: bool) -> Self {
        Self(sender << 2 | u32::from(high))
    }

    fn is_high(self) -> bool {
        self.0 & 1 == 1
    }
}

impl Circuit {
    /// Reads a netlist in the ISCAS `.bench` format and its input vectors. The gate delay is 1.
    ///
    /// Each line of `vectors` is one cycle: a 0 or 1 for each `INPUT`, in the order declared. It may be a table from a
    /// spreadsheet, with a header row that names the inputs in any order. Either file may be
    /// UTF-8 or UTF-16, have `#` comments and blank lines, and hold up to 1 GiB.
    ///
    /// # Errors
    ///
    /// If a file cannot be read or holds a mistake. The error names the file, and the line if one is at fault.
    pub fn read(netlist: impl AsRef<Path>, vectors: impl AsRef<Path>) -> Result<Self, FileError> {
        Self::read_at(netlist.as_ref(), vectors.as_ref())
    }

    fn read_at(netlist: &Path, vectors: &Path) -> Result<Self, FileError> {
        let netlist = text::read(netlist, bench::parse)?;
        let vectors = text::read(vectors, |text| Vectors::parse(text, netlist.inputs()))?;
        Ok(Self { netlist, vectors, delay: 1 })
    }

    /// Sets the ticks that a gate takes, 1 or 0. It is also the lookahead, and does not change the samples.
    ///
    /// # Errors
    ///
    /// If `ticks` is above 1.
    pub fn gate_delay(self, ticks: u64) -> Result<Self, ParameterError> {
        Ok(Self { delay: require(ticks <= 1, "gate-delay", "1 or 0", ticks)?, ..self })
    }

    /// The time at which the last cycle is over. No event is that late.
    pub fn duration(&self) -> u64 {
        u64::from(self.vectors.cycles()) * self.period()
    }

    /// A depth limit that is enough for this circuit. With gate delay 0, a deep one needs more than the default.
    pub fn greatest_depth(&self) -> u32 {
        // A gate takes a change and a wake-up; so do the input before the first gate and the probe after the last.
        2 * if self.delay == 0 { self.netlist.levels + 1 } else { 1 }
    }

    /// The name of the net that an LP drives, or that an `OUTPUT` observes; `None` if there is no such LP.
    pub fn net(&self, lp: u32) -> Option<&str> {
        self.netlist.nets.get(lp as usize).map(|net| &**net)
    }

    /// Counts its parts.
    pub fn size(&self) -> CircuitSize {
        let [inputs, outputs, flip_flops] =
            [Kind::Input, Kind::Probe, Kind::FlipFlop].map(|kind| self.netlist.count(kind));
        let (gates, levels) = (self.lps() - inputs - outputs - flip_flops, self.netlist.levels);
        CircuitSize { inputs, outputs, gates, flip_flops, levels, vectors: self.vectors.cycles() }
    }

    /// The ticks in a cycle: the clock edge, a delay for the flip-flops and for each level, and the sampling.
    #[inline]
    fn period(&self) -> u64 {
        self.delay * (u64::from(self.netlist.levels) + 1) + 2
    }

    /// Tells the element's readers of its value, if that has changed.
    #[inline(always)]
    fn drive(&self, element: &Element, state: &mut GateState, high: bool, cx: &mut Context<Self>) {
        if high != state.high {
            state.high = high;
            for &reader in self.netlist.readers(element) {
                cx.send(reader, self.delay, Signal::change(cx.me(), high));
            }
        }
    }

    /// Wakes this LP after `delay`, unless the last cycle is over by then.
    #[inline(always)]
    fn wake_after(&self, delay: u64, state: &mut GateState, cx: &mut Context<Self>) {
        if cx.now() + delay < self.duration() {
            state.waking = true;
            cx.send(cx.me(), delay, Signal::WAKE);
        }
    }

    #[inline(always)]
    fn on_change(&self, element: &Element, state: &mut GateState, cx: &mut Context<Self>) {
        let value = element.value(state.ones);
        match element.kind {
            Kind::Probe => {}
            _ if state.waking || value == state.high => {}
            Kind::FlipFlop => self.wake_after(self.period() - cx.now() % self.period(), state, cx),
            _ if element.fan_in == 1 => self.drive(element, state, value, cx),
            // The wake-up runs after all changes of this instant. Answering each of them would send pulses of
            // no width, whose number can double at every level.
            _ => self.wake_after(0, state, cx),
        }
    }

    #[cold]
    fn on_upset(&self, signal: Signal, element: &Element, state: &mut GateState, cx: &mut Context<Self>) {
        if cx.now() + 1 >= self.duration() {
            return;
        }
        if signal == Signal::UPSET {
            // An injected event can have any depth. Waiting a tick keeps its effects within `greatest_depth`.
            return cx.send(cx.me(), 1, Signal::INVERT);
        }
        self.drive(element, state, !state.high, cx);
        if !state.waking {
            self.wake_after(self.period() - cx.now() % self.period(), state, cx);
        }
    }

    #[inline(always)]
    fn on_wake(&self, element: &Element, state: &mut GateState, cx: &mut Context<Self>) {
        state.waking = false;
        let value = match element.kind {
            Kind::Input => self.vectors.bit(cx.now() / self.period(), cx.me()),
            _ => element.value(state.ones),
        };
        self.drive(element, state, value, cx);
        if element.kind == Kind::Probe {
            cx.emit(Sample { high: value, last: cx.me() + 1 == self.lps() });
        }
        if matches!(element.kind, Kind::Input | Kind::Probe) {
            self.wake_after(self.period(), state, cx);
        }
    }
}

impl Model for Circuit {
    type Time = u64;
    type State = GateState;
    type Event = Signal;
    type Output = Sample;

    fn lps(&self) -> u32 {
        self.netlist.elements.len() as u32
    }

    fn init(&self, cx: &mut Context<Self>) -> GateState {
        // Starting with every net low would set off a wave from each inverting gate: quadratic in the depth.
        let element = &self.netlist.elements[cx.me() as usize];
        let mut state =
            GateState { ones: element.resting_ones, high: element.rests_high(), ..GateState::default() };
        match element.kind {
            Kind::Input => self.wake_after(0, &mut state, cx),
            Kind::Probe => self.wake_after(self.period() - 1, &mut state, cx),
            Kind::FlipFlop => self.on_change(element, &mut state, cx),
            _ => {}
        }
        state
    }

    #[inline(always)]
    fn handle(&self, state: &mut GateState, &signal: &Signal, cx: &mut Context<Self>) {
        state.fold.push(cx.now().rotate_left(32) ^ u64::from(signal.0));
        let element = &self.netlist.elements[cx.me() as usize];
        if signal.is_change() {
            state.ones = if signal.is_high() { state.ones + 1 } else { state.ones - 1 };
            self.on_change(element, state, cx);
        } else if signal == Signal::WAKE {
            self.on_wake(element, state, cx);
        } else {
            self.on_upset(signal, element, state, cx);
        }
    }

    fn lp_name(&self, lp: u32) -> Option<String> {
        self.net(lp).map(str::to_owned)
    }

    fn lookahead(&self) -> u64 {
        self.delay
    }

    fn neighbours(&self, lp: u32, visit: &mut impl FnMut(u32)) {
        self.netlist.readers(&self.netlist.elements[lp as usize]).iter().copied().for_each(visit);
    }
}
