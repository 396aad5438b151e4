//! The LPs of a model and their links.

use std::collections::{HashMap, HashSet};
use std::fmt::{Debug, Display};
use std::hash::Hash;

use crate::Time;

/// LPs, each of a kind `K` and with a name, and links with delays on the clock `T`.
///
/// Keep it in the model, and answer `lps`, `lookahead`, `neighbours` and `lp_name` from it. Like a slice, it panics when
/// asked about an LP that it does not have.
#[derive(Clone, Debug)]
pub struct Topology<K, T = f64> {
    nodes: Vec<Node<K, T>>,
    numbers: HashMap<K, NumbersByName>,
    least_delay: Option<T>,
}

#[derive(Clone, Debug)]
struct Node<K, T> {
    kind: K,
    name: String,
    links: Vec<Link<T>>,
}

/// The LPs of one kind. It has no type parameter, so that its map is compiled once.
#[derive(Clone, Debug, Default)]
struct NumbersByName(HashMap<String, u32>);

impl NumbersByName {
    fn get(&self, name: &str) -> Option<u32> {
        self.0.get(name).copied()
    }

    /// The number of the LP with this name, which is `next` if there was none.
    fn get_or_insert(&mut self, name: &str, next: u32) -> u32 {
        *self.0.entry(name.to_owned()).or_insert(next)
    }
}

/// A way from one LP to another.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Link<T = f64> {
    /// Where it leads.
    pub to: u32,
    /// How long it takes, at least.
    pub delay: T,
}

impl<K, T> Default for Topology<K, T> {
    fn default() -> Self {
        Self { nodes: Vec::new(), numbers: HashMap::new(), least_delay: None }
    }
}

impl<K: Copy + Eq + Hash + Debug, T: Time> Topology<K, T> {
    /// One without LPs.
    pub fn new() -> Self {
        Self::default()
    }

    /// The LP of this kind and name. If there is none yet, it gets the next number.
    pub fn add(&mut self, kind: K, name: impl Display) -> u32 {
        let next = u32::try_from(self.nodes.len()).expect("a model has fewer than 2^32 LPs");
        let name = name.to_string();
        let number = self.numbers.entry(kind).or_default().get_or_insert(&name, next);
        if number == next {
            self.nodes.push(Node { kind, name, links: Vec::new() });
        }
        number
    }

    /// Adds a link that leads one way.
    pub fn link(&mut self, from: u32, to: u32, delay: T) {
        assert!(to < self.lps(), "there is no LP {to} to link to");
        self.nodes[from as usize].links.push(Link { to, delay });
        if from != to && self.least_delay.is_none_or(|least| delay < least) {
            self.least_delay = Some(delay);
        }
    }

    /// Gives each link that has none a link back, with the same delay.
    pub fn link_back(&mut self) {
        let (mut ends, mut delays) = (Vec::new(), Vec::new());
        for from in 0..self.lps() {
            for link in self.links(from) {
                ends.push([from, link.to]);
                delays.push(link.delay);
            }
        }
        for index in one_way_links(&ends) {
            let [from, to] = ends[index];
            self.link(to, from, delays[index]);
        }
    }

    /// How many LPs there are.
    pub fn lps(&self) -> u32 {
        self.nodes.len() as u32
    }

    /// The LP of this kind and name.
    pub fn find(&self, kind: K, name: &str) -> Option<u32> {
        self.numbers.get(&kind)?.get(name)
    }

    /// The LPs of one kind, in order. It looks at all, so a handler should use links.
    pub fn of_kind(&self, kind: K) -> impl Iterator<Item = u32> {
        (0..self.lps()).filter(move |&lp| self.kind(lp) == kind)
    }

    /// The kind of `lp`.
    pub fn kind(&self, lp: u32) -> K {
        self.nodes[lp as usize].kind
    }

    /// The name of `lp`.
    pub fn name(&self, lp: u32) -> &str {
        &self.nodes[lp as usize].name
    }

    /// Its kind and name, for [`Model::lp_name`](crate::Model::lp_name).
    pub fn lp_name(&self, lp: u32) -> Option<String> {
        self.nodes.get(lp as usize).map(|node| format!("{:?} {}", node.kind, node.name))
    }

    /// The links from `lp`, in the order in which they were added.
    pub fn links(&self, lp: u32) -> &[Link<T>] {
        &self.nodes[lp as usize].links
    }

    /// The least delay of a link between two LPs, or zero without any. It is the model's
    /// [lookahead](crate::Model::lookahead) if LPs send only along links, and no faster.
    pub fn lookahead(&self) -> T {
        self.least_delay.unwrap_or(T::ZERO)
    }

    /// For [`Model::neighbours`](crate::Model::neighbours).
    pub fn neighbours(&self, lp: u32, visit: &mut impl FnMut(u32)) {
        for link in self.links(lp) {
            visit(link.to);
        }
    }
}

/// Among the links with these `ends`, the places of those that have no link back.
fn one_way_links(ends: &[[u32; 2]]) -> Vec<usize> {
    let linked: HashSet<_> = ends.iter().collect();
    let is_one_way = |&index: &usize| {
        let [from, to] = ends[index];
        !linked.contains(&[to, from])
    };
    (0..ends.len()).filter(is_one_way).collect()
}
