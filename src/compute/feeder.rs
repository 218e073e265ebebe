//! Keeps a device fed from many threads. Two launches are under way at a time, so that one is on the bus while the other
//! runs. Those that arrive meanwhile, from whichever unit, go together as the next.

use std::collections::HashMap;
use std::sync::{Condvar, Mutex, PoisonError};

use super::launch::{Launch, Records};
use crate::error::Result;

const UNDER_WAY: usize = 2;

/// Launches are joined up to these sizes. The first is within the limit on a dispatch's workgroups.
const MOST_ITEMS: usize = 1 << 15;
const MOST_BYTES: usize = 32 << 20;

#[derive(Default)]
struct Queue {
    next_ticket: u64,
    under_way: usize,
    waiting: Vec<(u64, Launch)>,
    answers: HashMap<u64, Result<Records>>,
}

#[derive(Default)]
pub(super) struct Feeder {
    queue: Mutex<Queue>,
    changed: Condvar,
}

impl Feeder {
    /// Has `execute` run the launch, on this thread or with another thread's. `execute` must not panic.
    pub fn run(&self, launch: Launch, execute: &dyn Fn(&Launch) -> Result<Records>) -> Result<Records> {
        let mut queue = self.queue.lock().unwrap_or_else(PoisonError::into_inner);
        let ticket = queue.next_ticket;
        queue.next_ticket += 1;
        queue.waiting.push((ticket, launch));
        let position = loop {
            if let Some(answer) = queue.answers.remove(&ticket) {
                return answer;
            }
            match queue.waiting.iter().position(|waiting| waiting.0 == ticket) {
                Some(position) if queue.under_way < UNDER_WAY => break position,
                _ => queue = self.changed.wait(queue).unwrap_or_else(PoisonError::into_inner),
            }
        };
        let (_, mut launch) = queue.waiting.remove(position);
        let (mut items, mut bytes) = (launch.items(), launch.bytes());
        let joins = |(_, other): &mut (u64, Launch)| {
            let fits =
                launch.is_like(other) && items + other.items() <= MOST_ITEMS && bytes + other.bytes() <= MOST_BYTES;
            (items, bytes) = if fits { (items + other.items(), bytes + other.bytes()) } else { (items, bytes) };
            fits
        };
        let others: Vec<(u64, Launch)> = queue.waiting.extract_if(.., joins).collect();
        queue.under_way += 1;
        drop(queue);

        others.iter().for_each(|(_, other)| launch.jobs.extend(&other.jobs));
        let mut answer = execute(&launch);
        let share = |(ticket, other): &(u64, Launch)| {
            (*ticket, answer.as_mut().map(|all| all.split_off(other.items())).map_err(|error| error.clone()))
        };
        let shares: Vec<_> = others.iter().rev().map(share).collect();
        let mut queue = self.queue.lock().unwrap_or_else(PoisonError::into_inner);
        queue.under_way -= 1;
        queue.answers.extend(shares);
        self.changed.notify_all();
        answer
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use super::*;
    use crate::compute::launch::Shader;

    #[test]
    fn launches_that_wait_go_together_and_each_gets_its_own_answer() {
        let (feeder, executed) = (Feeder::default(), AtomicUsize::new(0));
        let echo = |launch: &Launch| {
            executed.fetch_add(1, SeqCst);
            while feeder.queue.lock().unwrap().next_ticket < 10 {
                std::thread::yield_now();
            }
            Ok(Records { words: launch.jobs.iter().flat_map(|&word| [0.0, word]).collect(), record_words: 2 })
        };
        std::thread::scope(|scope| {
            for number in 1..=10_u8 {
                let (feeder, echo) = (&feeder, &echo);
                scope.spawn(move || {
                    let (shader, jobs) = (
                        Shader { name: "", sources: &[], constants: Vec::new() },
                        vec![f32::from(number); number.into()],
                    );
                    let launch = Launch {
                        shader,
                        tables: Vec::new(),
                        passes: Vec::new(),
                        jobs: jobs.clone(),
                        job_words: 1,
                        scratch_words: 0,
                        output_words: 1,
                    };
                    assert_eq!(
                        feeder.run(launch, echo).unwrap().iter().map(|record| record[0]).collect::<Vec<_>>(),
                        jobs
                    );
                });
            }
        });
        assert_eq!(executed.into_inner(), UNDER_WAY + 1);
    }
}
