//! A circuit's structure, laid out for simulation.

/// What one LP of a circuit is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Input,
    And,
    Nand,
    Or,
    Nor,
    Xor,
    Xnor,
    Not,
    Buffer,
    FlipFlop,
    /// Watches the net of one `OUTPUT`.
    Probe,
}

impl Kind {
    /// Whether its output follows its operands without waiting for the clock.
    #[inline]
    pub fn is_combinational(self) -> bool {
        !matches!(self, Self::Input | Self::FlipFlop | Self::Probe)
    }
}

/// An element and the elements that drive it, as a reader finds them.
pub(super) struct Node {
    pub kind: Kind,
    pub operands: Vec<u32>,
}

/// An element as the handler needs it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Element {
    pub kind: Kind,
    pub fan_in: u32,
    /// How many operands are high at rest, which is when every input and flip-flop is 0.
    pub resting_ones: u32,
    /// Its part of `Netlist::readers`.
    start: u32,
    end: u32,
}

impl Element {
    /// Whether it drives its net high at rest.
    pub fn rests_high(&self) -> bool {
        self.kind.is_combinational() && self.value(self.resting_ones)
    }

    /// Its value when `ones` of its operands are high. Every gate is symmetric, so which ones does not matter.
    #[inline]
    pub fn value(&self, ones: u32) -> bool {
        let (all, any, odd) = (ones == self.fan_in, ones > 0, ones % 2 == 1);
        match self.kind {
            Kind::And => all,
            Kind::Nand => !all,
            Kind::Xor => odd,
            Kind::Xnor => !odd,
            Kind::Nor | Kind::Not => !any,
            Kind::Or | Kind::Buffer | Kind::FlipFlop | Kind::Probe | Kind::Input => any,
        }
    }
}

/// Elements by LP, inputs first and probes last, with their fan-out in compressed sparse rows.
#[derive(Clone, Debug)]
pub(super) struct Netlist {
    pub elements: Vec<Element>,
    /// An element that reads a net twice is listed twice.
    readers: Vec<u32>,
    /// The most gates on any path without a flip-flop.
    pub levels: u32,
    /// The net that each element drives, or that a probe observes.
    pub nets: Vec<Box<str>>,
}

impl Netlist {
    /// Fails with the gates of a combinational loop, in the direction of the signal, the lowest first.
    pub fn new(nodes: &[Node]) -> Result<Self, Vec<u32>> {
        let mut wires: Vec<(u32, u32)> = (0..)
            .zip(nodes)
            .flat_map(|(reader, node)| node.operands.iter().map(move |&driver| (driver, reader)))
            .collect();
        wires.sort_unstable();
        let first_wire = |lp: u32| wires.partition_point(|&(driver, _)| driver < lp) as u32;
        let element = |(lp, node): (u32, &Node)| Element {
            kind: node.kind,
            fan_in: node.operands.len() as u32,
            resting_ones: 0,
            start: first_wire(lp),
            end: first_wire(lp + 1),
        };
        let elements = (0..).zip(nodes).map(element).collect();
        let mut netlist = Self {
            elements,
            readers: wires.iter().map(|wire| wire.1).collect(),
            levels: 0,
            nets: Vec::new(),
        };
        netlist.levelise().map_err(|waiting| find_loop(nodes, &waiting))?;
        Ok(netlist)
    }

    #[inline]
    pub fn readers(&self, element: &Element) -> &[u32] {
        &self.readers[element.start as usize..element.end as usize]
    }

    /// The names of the inputs, in the order declared.
    pub fn inputs(&self) -> &[Box<str>] {
        &self.nets[..self.count(Kind::Input) as usize]
    }

    pub fn count(&self, kind: Kind) -> u32 {
        self.elements.iter().filter(|element| element.kind == kind).count() as u32
    }

    /// Counts the levels and finds the resting state, by Kahn's topological sort.
    ///
    /// Fails with how many operands each element still waits for.
    fn levelise(&mut self) -> Result<(), Vec<u32>> {
        let operands = |element: &Element| if element.kind.is_combinational() { element.fan_in } else { 0 };
        let mut waiting: Vec<u32> = self.elements.iter().map(operands).collect();
        let mut level: Vec<usize> = (0..waiting.len()).filter(|&lp| waiting[lp] == 0).collect();
        loop {
            let mut next = Vec::new();
            for lp in level {
                let driver = self.elements[lp];
                for wire in driver.start..driver.end {
                    let reader = self.readers[wire as usize] as usize;
                    self.elements[reader].resting_ones += u32::from(driver.rests_high());
                    if waiting[reader] == 1 {
                        next.push(reader);
                    }
                    waiting[reader] = waiting[reader].saturating_sub(1);
                }
            }
            if next.is_empty() {
                return if waiting.iter().all(|&waits| waits == 0) { Ok(()) } else { Err(waiting) };
            }
            level = next;
            self.levels += 1;
        }
    }
}

/// A gate that still waits has an operand that does too, so walking back through such operands must come round.
fn find_loop(nodes: &[Node], waiting: &[u32]) -> Vec<u32> {
    let waits = |gate: &u32| waiting[*gate as usize] > 0;
    let (mut path, mut visited) = (Vec::new(), vec![false; nodes.len()]);
    let mut next = (0..nodes.len() as u32).find(waits);
    while let Some(gate) = next.filter(|&gate| !visited[gate as usize]) {
        visited[gate as usize] = true;
        path.push(gate);
        next = nodes[gate as usize].operands.iter().copied().find(waits);
    }
    let mut ring: Vec<_> = path.into_iter().skip_while(|&gate| Some(gate) != next).collect();
    ring.reverse();
    let lowest = (0..ring.len()).min_by_key(|&place| ring[place]).unwrap_or(0);
    ring.rotate_left(lowest);
    ring
}
