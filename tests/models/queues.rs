use std::collections::VecDeque;

use warpline::models::Queues;

use crate::{assert_near, assert_refused, sequential};

#[test]
fn utilization_and_throughput_are_those_of_the_product_form_solution() {
    for (servers, clients, expected) in
        [(20, 20, 20.0 / 39.0), (10, 40, 40.0 / 49.0), (12, 5, 5.0 / 16.0), (1, 3, 1.0)]
    {
        let (model, until) = (Queues::new(servers, clients).unwrap(), 400_000.0 / f64::from(servers));
        let run = sequential(&model, until);
        assert_near(model.utilization(&run.states, until), expected, 0.01);
        assert_near(run.outputs.len() as f64 / 400_000.0, expected, 0.01);
        assert_near(model.expected_utilization(), expected, 1e-12);
    }
}

/// Plays the departures through explicit queues, and measures the busy time from those.
#[test]
fn clients_leave_in_the_order_they_came_and_servers_are_busy_while_any_wait() {
    let model = Queues::new(7, 12).unwrap();
    let run = sequential(&model, 300.0);
    let mut queues: Vec<VecDeque<u32>> = (0..7).map(|server| (server..12).step_by(7).collect()).collect();
    let occupied = |queues: &[VecDeque<u32>]| queues.iter().filter(|queue| !queue.is_empty()).count() as f64;
    let (mut busy, mut last) = (0.0, 0.0);
    for &(time, lp, departure) in &run.outputs {
        busy += (time - last) * occupied(&queues);
        last = time;
        assert_eq!(queues[departure.from as usize].pop_front(), Some(departure.client));
        assert_eq!(departure.to, lp);
        queues[lp as usize].push_back(departure.client);
    }
    busy += (300.0 - last) * occupied(&queues);
    assert!(run.outputs.len() > 1000);
    assert_near(model.utilization(&run.states, 300.0), busy / 7.0 / 300.0, 1e-9);
}

#[test]
fn a_network_needs_a_server_but_no_client() {
    assert_refused(Queues::new(0, 5), "servers");
    let empty = Queues::new(1, 0).unwrap();
    assert_eq!(empty.utilization(&sequential(&empty, 10.0).states, 10.0), 0.0);
    assert_eq!(empty.expected_utilization(), 0.0);
}
