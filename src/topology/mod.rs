//! Numbers LPs by kind and name, and keeps the links between them.
//!
//! ```
//! use warpline::topology::Topology;
//!
//! #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
//! enum Kind { Depot, Shop }
//!
//! let mut net = Topology::new();
//! let depot = net.add(Kind::Depot, "Central");
//! for name in ["North", "South"] {
//!     let shop = net.add(Kind::Shop, name);
//!     net.link(depot, shop, 2.5);
//! }
//! assert_eq!(net.find(Kind::Shop, "South"), Some(net.links(depot)[1].to));
//! assert_eq!((net.lps(), net.lookahead()), (3, 2.5));
//! ```

#![forbid(unsafe_code)]

#[cfg(feature = "csv")]
mod edges;
mod graph;

#[cfg(feature = "csv")]
pub use edges::{Edge, Error, parse_edges, read_edges};
pub use graph::{Link, Topology};
