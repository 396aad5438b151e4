//! What the borrow checker allows with the public types. Like the auto traits, it follows from private fields.
//!
//! All of it is only compiled.

use std::marker::PhantomData;

use warpline::cli::Setup;
use warpline::stats::{Request, Resource};
use warpline::study::Study;
use warpline::topology::{Edge, Link, Topology};
use warpline::{Error, Simulation};

use crate::auto_traits::{Borrowing, Holding};

fn _types_are_covariant<'short>(
    _scope: &'short (),
    resource: Resource<&'static str>,
    request: Request<&'static str>,
    topology: Topology<&'static str, &'static str>,
    link: Link<&'static str>,
    edge: Edge<&'static str>,
    study: Study<Borrowing<'static>>,
) {
    let _shorter: Resource<&'short str> = resource;
    let _shorter: Request<&'short str> = request;
    let _shorter: Topology<&'short str, &'short str> = topology;
    let _shorter: Link<&'short str> = link;
    let _shorter: Edge<&'short str> = edge;
    let _shorter: Study<Borrowing<'short>> = study;
}

fn _values_may_be_dropped_after_what_they_borrow() -> Result<(), Error> {
    // Variables are dropped in reverse order, so `name` goes first. A `Drop` of one of these types, or a trait object
    // in it that may borrow, would forbid that.
    let (mut resources, mut topology) = (Vec::new(), Topology::<&str>::new());
    let (_study, _setup, _simulation, _outcome);
    let name = String::new();

    fn resource_for<J>(_job: J) -> Resource<J> {
        Resource::new(1)
    }
    let model = || Holding::<&str, u64>(&name, PhantomData);
    resources.push(resource_for(name.as_str()));
    topology.add(&name, 0);
    _study = Study::new(model());
    _setup = Setup::new(model());
    _simulation = Simulation::new(model());
    _outcome = Simulation::new(model()).run()?;
    Ok(())
}
