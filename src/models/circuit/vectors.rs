//! The reader of input vectors.

use super::text::{self, Flaw, quote};

/// The value of every input in every clock cycle.
#[derive(Clone, Debug)]
pub(super) struct Vectors {
    width: usize,
    cycles: u32,
    bits: Vec<bool>,
}

impl Vectors {
    /// Reads one vector of `width` bits from each line. Spaces and commas may separate the bits.
    pub fn parse(text: &str, width: usize) -> Result<Self, Flaw> {
        let mut vectors = Self { width, cycles: 0, bits: Vec::new() };
        for ((number, line), raw) in text::lines(text).zip(text.lines()) {
            // For a circuit without inputs, a blank line is the only way to write a cycle.
            if line.is_empty() && (width > 0 || raw.contains('#')) {
                continue;
            }
            vectors.push(line).map_err(|message| Flaw::at(number, message))?;
        }
        if vectors.cycles == 0 {
            return Err(Flaw::overall("it holds no vectors\n  help: write one line for each clock cycle"));
        }
        Ok(vectors)
    }

    pub fn cycles(&self) -> u32 {
        self.cycles
    }

    #[inline]
    pub fn bit(&self, cycle: u64, input: u32) -> bool {
        self.bits[cycle as usize * self.width + input as usize]
    }

    fn push(&mut self, line: &str) -> Result<(), String> {
        const HELP: &str = "\n  help: write a 0 or 1 for each INPUT, in the order declared";
        let start = self.bits.len();
        for symbol in line.chars().filter(|&symbol| !symbol.is_whitespace() && symbol != ',') {
            if !matches!(symbol, '0' | '1') {
                return Err(format!("{} in {} is not a bit{HELP}", quote(&symbol.to_string()), quote(line)));
            }
            self.bits.push(symbol == '1');
        }
        let (found, width) = (self.bits.len() - start, self.width);
        if found != width {
            return Err(format!("this vector has width {found}, but the netlist needs width {width}{HELP}"));
        }
        self.cycles += 1;
        Ok(())
    }
}
