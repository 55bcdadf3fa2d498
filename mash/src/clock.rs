//! Wall-clock time that a test can replace.

use std::sync::Arc;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use tokio::sync::watch;

/// One day in seconds.
pub const DAY: u64 = 86_400;

/// The system clock can be stepped while we sleep, so a long sleep looks at it this often.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// The source of Unix time, in seconds, for certificates and every long timer. Clones share one time.
#[derive(Clone, Debug, Default)]
pub struct Clock {
    manual: Option<Arc<watch::Sender<u64>>>,
}

impl Clock {
    /// The operating system's clock.
    pub fn system() -> Self {
        Self::default()
    }

    /// A clock that stands at `now` until [`advance`](Self::advance) moves it.
    pub fn manual(now: u64) -> Self {
        Self { manual: Some(Arc::new(watch::Sender::new(now))) }
    }

    /// Seconds since 1970.
    pub fn now(&self) -> u64 {
        match &self.manual {
            Some(time) => *time.borrow(),
            None => since_epoch().as_secs(),
        }
    }

    /// Moves a manual clock forward and wakes its sleepers. The system clock is not moved.
    pub fn advance(&self, seconds: u64) {
        if let Some(time) = &self.manual {
            time.send_modify(|now| *now = now.saturating_add(seconds));
        }
    }

    /// Returns once [`now`](Self::now) has reached `deadline`.
    pub(crate) async fn sleep_until(&self, deadline: u64) {
        if let Some(time) = &self.manual {
            // `self` holds the sender, so the channel cannot close.
            let _ = time.subscribe().wait_for(|now| *now >= deadline).await;
            return;
        }
        loop {
            let left = Duration::from_secs(deadline).saturating_sub(since_epoch());
            if left.is_zero() {
                return;
            }
            tokio::time::sleep(left.min(LONGEST_SLEEP)).await;
        }
    }

    /// Time from an arbitrary start. Setting the system's clock does not move it, so it ends no limit early.
    #[cfg(feature = "device")]
    pub(crate) fn steady(&self) -> Duration {
        static START: std::sync::LazyLock<std::time::Instant> =
            std::sync::LazyLock::new(std::time::Instant::now);
        if self.manual.is_some() { Duration::from_secs(self.now()) } else { START.elapsed() }
    }

    /// Returns once [`steady`](Self::steady) has reached `deadline`.
    #[cfg(feature = "device")]
    pub(crate) async fn sleep_until_steady(&self, deadline: Duration) {
        match self.manual {
            Some(_) => self.sleep_until(deadline.as_secs()).await,
            None => tokio::time::sleep(deadline.saturating_sub(self.steady())).await,
        }
    }
}

fn since_epoch() -> Duration {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use std::pin::pin;
    use std::task::{Context, Waker};

    use super::*;

    #[test]
    fn a_sleeper_wakes_when_a_clone_reaches_its_deadline() {
        let clock = Clock::manual(100);
        let mut sleep = pin!(clock.sleep_until(110));
        let mut context = Context::from_waker(Waker::noop());
        clock.clone().advance(9);
        assert!(sleep.as_mut().poll(&mut context).is_pending());
        clock.clone().advance(1);
        assert!(sleep.as_mut().poll(&mut context).is_ready());
    }
}
