//! The engine, held against the sequential run, and that against a plain heap.

mod balance;
mod case;
mod chaos;
mod check;
mod faults;
mod flow_control;
mod harness;
mod live;
mod memory;
mod modes;
mod oracle;
mod saving;
mod settings;
mod soak;
mod stopping;
mod timers;
