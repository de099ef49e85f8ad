//! Work that is done in parallel, and whose results are taken in order.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rayon::ScopeFifo;

use crate::error::{Error, Result};

struct Queue<Jobs, Made, Take> {
    /// Those not yet begun, each with its place.
    jobs: Jobs,
    /// By place, the results that wait for their turn.
    waiting: BTreeMap<usize, Result<Made>>,
    turn: usize,
    /// `None` while a thread is using it.
    take: Option<Take>,
    error: Option<Error>,
}

/// Runs the `jobs`, and gives their results to `take` in order, up to the first error. A job begins
/// only when an earlier result has been taken, so few are held at once. No thread waits for another.
pub fn in_order<Made: Send>(
    jobs: impl Iterator<Item = impl FnOnce() -> Result<Made> + Send> + Send,
    take: impl FnMut(Made) -> Result<()> + Send,
) -> Result<()> {
    let queue = Mutex::new(Queue {
        jobs: jobs.enumerate(),
        waiting: BTreeMap::new(),
        turn: 0,
        take: Some(take),
        error: None,
    });
    rayon::scope_fifo(|scope| {
        for _ in 0..2 * rayon::current_num_threads() {
            begin_next(&queue, scope);
        }
    });
    locked(&queue).error.take().map_or(Ok(()), Err)
}

fn locked<T>(queue: &Mutex<T>) -> MutexGuard<'_, T> {
    queue.lock().unwrap_or_else(PoisonError::into_inner)
}

fn begin_next<'a, Jobs, Job, Made, Take>(
    queue: &'a Mutex<Queue<Jobs, Made, Take>>,
    scope: &ScopeFifo<'a>,
) where
    Jobs: Iterator<Item = (usize, Job)> + Send,
    Job: FnOnce() -> Result<Made> + Send + 'a,
    Made: Send,
    Take: FnMut(Made) -> Result<()> + Send,
{
    let Some((place, job)) = locked(queue).jobs.next() else { return };
    scope.spawn_fifo(move |scope| {
        let made = job();
        locked(queue).waiting.insert(place, made);
        loop {
            let Some((mut take, made)) = locked(queue).next_in_turn() else { return };
            if let Err(error) = made.and_then(&mut take) {
                locked(queue).error = Some(error);
                return;
            }
            locked(queue).take = Some(take);
            begin_next(queue, scope);
        }
    });
}

impl<Jobs, Made, Take> Queue<Jobs, Made, Take> {
    /// The result whose turn it is, if it is ready and no other is being taken.
    fn next_in_turn(&mut self) -> Option<(Take, Result<Made>)> {
        self.take.as_ref()?;
        let made = self.waiting.remove(&self.turn)?;
        self.turn += 1;
        Some((self.take.take()?, made))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::{AtomicUsize, Ordering};
    use std::time::Duration;

    use super::*;
    use crate::diagnostic::Topic;

    #[test]
    fn results_come_in_order_up_to_the_first_error_and_few_are_held() {
        for threads in [1, 2, 5] {
            let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
            let begun = &AtomicUsize::new(0);
            let job = |number: usize| {
                move || {
                    begun.fetch_add(1, Ordering::SeqCst);
                    std::thread::sleep(Duration::from_micros(number as u64 * 37 % 11 * 50));
                    if number < 60 {
                        return Ok(number);
                    }
                    Err(Error::input(Topic::Writing, format!("job {number}")))
                }
            };
            let mut taken = Vec::new();
            let take = |number: usize| {
                assert!(begun.load(Ordering::SeqCst) <= number + 2 * threads);
                taken.push(number);
                Ok(())
            };
            let error = pool.install(|| in_order((0..100).map(job), take)).unwrap_err();
            assert!(error.to_string().contains("job 60"));
            assert_eq!(taken, (0..60).collect::<Vec<_>>());
        }
    }
}
