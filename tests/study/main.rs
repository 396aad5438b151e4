//! Statistics and the resource against queueing theory, and studies against single runs. One model serves all, so that the
//! engine is compiled once.

mod clinic;
mod replications;
mod theory;
