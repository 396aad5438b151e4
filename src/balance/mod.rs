//! Where LPs are placed, and how a run goes on. Measurements go in and decisions come out: nothing here
//! reads a clock or moves an LP.

#![forbid(unsafe_code)]

mod change_cost;
mod controller;
mod imbalance;
mod initial;
mod migration;
mod partition;
mod rates;
mod sample;
mod strategy;
#[cfg(test)]
mod tests;
mod trials;

pub(crate) use controller::{Controller, Decision};
pub(crate) use initial::assign;
pub(crate) use migration::Survey;
pub(crate) use strategy::{Choices, Layout, Method, Strategy};
