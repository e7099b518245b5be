//! Keeps any number of open pages from eating the monitor.
//!
//! Those who ask the same get the same answer for a while. Different questions take turns, with a
//! rest after each. Both times grow with what an answer costs, so a large fleet's page updates less
//! often and takes no more of a core.

use std::{sync::Arc, time::Duration};

use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::task::join;

/// The rest after an answer is this many times as long as it took.
const REST: u32 = 3;

/// An answer is good for this many times as long as it took, and at least for [`MIN_LIFE`].
const LIFE: u32 = 10;
const MIN_LIFE: Duration = Duration::from_millis(500);

/// An answer that took longer was held up by a stall or the disk, which no rest makes up for.
const MAX_COST: Duration = Duration::from_secs(1);

/// How many answers are kept.
const KEPT: usize = 32;

#[derive(Debug)]
pub(super) struct AnswerCache<Q, A> {
    turn: Arc<tokio::sync::Mutex<()>>,
    /// Oldest first.
    kept: Mutex<Vec<Kept<Q, A>>>,
}

#[derive(Debug)]
struct Kept<Q, A> {
    question: Q,
    answer: Arc<A>,
    good_until: Instant,
}

impl<Q, A> Default for AnswerCache<Q, A> {
    fn default() -> Self {
        Self { turn: Arc::default(), kept: Mutex::default() }
    }
}

impl<Q: PartialEq + Send + 'static, A: Send + Sync + 'static> AnswerCache<Q, A> {
    /// A recent answer to `question`, or else the one that `work` gives in its turn.
    pub(super) async fn get(
        self: Arc<Self>,
        question: Q,
        work: impl Future<Output = A> + Send + 'static,
    ) -> Arc<A> {
        let asked = Instant::now();
        if let Some(answer) = self.find(&question, asked) {
            return answer;
        }
        let turn = self.turn.clone().lock_owned().await;
        if let Some(answer) = self.find(&question, asked) {
            return answer;
        }
        // In a task of its own, so that a caller who hangs up does not skip the rest.
        let task = tokio::spawn(async move {
            let began = Instant::now();
            let answer = Arc::new(work.await);
            let cost = began.elapsed().min(MAX_COST);
            self.keep(question, answer.clone(), MIN_LIFE.max(cost * LIFE));
            tokio::spawn(async move {
                sleep(cost * REST).await;
                drop(turn);
            });
            answer
        });
        join(task).await
    }

    fn find(&self, question: &Q, asked: Instant) -> Option<Arc<A>> {
        let kept = self.kept.lock();
        let found = kept.iter().find(|one| one.question == *question && asked < one.good_until);
        found.map(|one| one.answer.clone())
    }

    fn keep(&self, question: Q, answer: Arc<A>, life: Duration) {
        let mut kept = self.kept.lock();
        kept.retain(|one| one.question != question);
        if kept.len() == KEPT {
            kept.remove(0);
        }
        kept.push(Kept { question, answer, good_until: Instant::now() + life });
    }
}

#[cfg(test)]
mod tests {
    use futures_util::future::join_all;
    use tokio::time::timeout;

    use super::*;

    const COST: Duration = Duration::from_millis(100);

    /// Each answer is the time at which work on it began.
    async fn ask(cache: &Arc<AnswerCache<u32, Instant>>, question: u32) -> Instant {
        let work = async {
            let began = Instant::now();
            sleep(COST).await;
            began
        };
        *cache.clone().get(question, work).await
    }

    #[tokio::test(start_paused = true)]
    async fn one_answer_serves_all_who_ask_the_same_until_it_is_old() {
        let (cache, start) = (Arc::default(), Instant::now());
        assert_eq!(join_all((0..20).map(|_| ask(&cache, 1))).await, [start; 20]);
        assert_eq!(ask(&cache, 1).await, start);
        sleep(COST * LIFE).await;
        assert!(ask(&cache, 1).await > start);
    }

    #[tokio::test(start_paused = true)]
    async fn other_questions_wait_out_the_rest_even_if_the_caller_hung_up() {
        let (cache, start) = (Arc::default(), Instant::now());
        timeout(COST / 2, ask(&cache, 1)).await.unwrap_err();
        assert_eq!(ask(&cache, 2).await, start + COST * (1 + REST));
    }

    #[tokio::test(start_paused = true)]
    async fn only_so_many_answers_are_kept() {
        let cache = Arc::default();
        join_all((0..100).map(|question| ask(&cache, question))).await;
        assert_eq!(cache.kept.lock().len(), KEPT);
    }
}
