//! The models that `warpline run` offers: one file each, with its flags and its figures.

mod circuit;
mod neurons;
mod parsers;
mod pcs;
mod phold;
mod queues;
mod sxn;
mod tortoise_hare;

use warpline::cli::{Command, command};

use crate::bench::models::packets::Packets;
use crate::bench::models::warehouses::Warehouses;

/// A checkpoint knows its run by the model's name and those of its flags, so they stay.
pub fn command() -> Command {
    let models = [
        command!(phold::Flags).name("phold"),
        command!(queues::Flags).name("queues"),
        command!(pcs::Flags).name("pcs"),
        command!(sxn::Flags).name("sxn"),
        command!(neurons::Flags).name("neurons"),
        command!(circuit::Flags).name("circuit"),
        command!(tortoise_hare::Flags).name("tortoise-hare"),
        command!(Packets).name("packets"),
        command!(Warehouses).name("warehouses"),
    ];
    Command::one_of("warpline run", models)
}
