//! Wall-clock time that a test can replace.

use std::ops::Range;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use rustix::time::{ClockId, clock_gettime};
use tokio::sync::watch;
#[cfg(feature = "simulation")]
use tokio::time::Instant;

/// One day in seconds.
pub const DAY: u64 = 86_400;

/// The system clock can be stepped while we sleep, so a long sleep looks at it this often.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

/// How soon a step of the system clock is noticed by those who wait for one.
const STEP_POLL: Duration = Duration::from_secs(2);

/// The source of Unix time, in seconds, for certificates and every long timer. Clones share one time.
#[derive(Clone, Debug, Default)]
pub struct Clock(Source);

#[derive(Clone, Debug, Default)]
enum Source {
    #[default]
    System,
    Manual(Arc<watch::Sender<Reading>>),
    /// The reading at some moment of Tokio's time, from which it runs on.
    #[cfg(feature = "simulation")]
    Simulated(Arc<watch::Sender<(Reading, Instant)>>),
}

#[derive(Clone, Copy, Debug)]
struct Reading {
    date: Duration,
    steady: Duration,
    /// Tells one boot from another.
    boot: u64,
}

impl Reading {
    fn at_boot(date: u64) -> Self {
        Self { date: Duration::from_secs(date), steady: Duration::ZERO, boot: new_boot() }
    }

    fn after(self, time: Duration) -> Self {
        Self { date: self.date.saturating_add(time), steady: self.steady.saturating_add(time), ..self }
    }
}

impl Clock {
    /// The operating system's clock.
    pub fn system() -> Self {
        Self::default()
    }

    /// A clock that stands at `now` until [`advance`](Self::advance) moves it.
    pub fn manual(now: u64) -> Self {
        Self(Source::Manual(Arc::new(watch::Sender::new(Reading::at_boot(now)))))
    }

    /// The clock of a board that has just booted and believes it is `now`. It runs on Tokio's time, which a
    /// test can pause.
    #[cfg(feature = "simulation")]
    pub fn simulated(now: u64) -> Self {
        Self(Source::Simulated(Arc::new(watch::Sender::new((Reading::at_boot(now), Instant::now())))))
    }

    /// Seconds since 1970.
    pub fn now(&self) -> u64 {
        self.date().as_secs()
    }

    /// Lets time pass on a manual clock and wakes its sleepers. No other clock is moved.
    pub fn advance(&self, seconds: u64) {
        if let Source::Manual(reading) = &self.0 {
            reading.send_modify(|reading| *reading = reading.after(Duration::from_secs(seconds)));
        }
    }

    /// Steps the date without any time passing, as NTP would. The system clock is not moved.
    pub fn set(&self, now: u64) {
        self.change(|reading| reading.date = Duration::from_secs(now));
    }

    /// Starts the time since boot again from zero, as a power cut would. The system clock is not moved.
    pub fn reboot(&self) {
        self.change(|reading| *reading = Reading { steady: Duration::ZERO, boot: new_boot(), ..*reading });
    }

    fn change(&self, change: impl FnOnce(&mut Reading)) {
        match &self.0 {
            Source::System => {}
            Source::Manual(reading) => reading.send_modify(change),
            #[cfg(feature = "simulation")]
            Source::Simulated(origin) => origin.send_modify(|(reading, at)| {
                (*reading, *at) = (reading.after(at.elapsed()), Instant::now());
                change(reading);
            }),
        }
    }

    /// `None` for the system's clock.
    fn test_reading(&self) -> Option<Reading> {
        match &self.0 {
            Source::System => None,
            Source::Manual(reading) => Some(*reading.borrow()),
            #[cfg(feature = "simulation")]
            Source::Simulated(origin) => {
                let (reading, at) = *origin.borrow();
                Some(reading.after(at.elapsed()))
            }
        }
    }

    /// The time since 1970, with fractions of a second.
    pub fn date(&self) -> Duration {
        self.test_reading().map_or_else(since_epoch, |reading| reading.date)
    }

    /// Time since boot. Setting the date does not move it, so it ends no limit early.
    pub fn steady(&self) -> Duration {
        self.test_reading().map_or_else(since_boot, |reading| reading.steady)
    }

    /// Names this boot, if the system tells. Only within one boot can readings of the steady clock be compared.
    pub(crate) fn boot(&self) -> Option<String> {
        static SYSTEM: LazyLock<Option<String>> = LazyLock::new(|| {
            Some(std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?.trim().into())
        });
        self.test_reading().map_or_else(|| SYSTEM.clone(), |reading| Some(reading.boot.to_string()))
    }

    /// Returns when the date may have been stepped.
    pub(crate) async fn maybe_stepped(&self) {
        // `self` holds the sender, so neither channel can close.
        match &self.0 {
            Source::System => tokio::time::sleep(STEP_POLL).await,
            Source::Manual(reading) => drop(reading.subscribe().changed().await),
            #[cfg(feature = "simulation")]
            Source::Simulated(origin) => drop(origin.subscribe().changed().await),
        }
    }

    /// Returns once [`now`](Self::now) has reached `deadline`.
    pub(crate) async fn sleep_until(&self, deadline: u64) {
        self.sleep_during(0..deadline).await;
    }

    /// Returns once [`now`](Self::now) has left `dates`, which a step can make it do at either end.
    pub(crate) async fn sleep_during(&self, dates: Range<u64>) {
        if let Source::Manual(reading) = &self.0 {
            // `self` holds the sender, so the channel cannot close.
            let _ = reading.subscribe().wait_for(|reading| !dates.contains(&reading.date.as_secs())).await;
            return;
        }
        while dates.contains(&self.now()) {
            let left = Duration::from_secs(dates.end).saturating_sub(self.date());
            if let Source::System = self.0 {
                tokio::time::sleep(left.min(LONGEST_SLEEP)).await;
            } else {
                let _ = tokio::time::timeout(left, self.maybe_stepped()).await;
            }
        }
    }

    /// Returns once [`steady`](Self::steady) has reached `deadline`.
    pub async fn sleep_until_steady(&self, deadline: Duration) {
        if let Source::Manual(reading) = &self.0 {
            let _ = reading.subscribe().wait_for(|reading| reading.steady >= deadline).await;
            return;
        }
        tokio::time::sleep(deadline.saturating_sub(self.steady())).await;
    }
}

fn new_boot() -> u64 {
    u64::from_le_bytes(crate::random::bytes())
}

/// Runs on with the clock of Tokio's timers, so that the two never disagree.
fn since_boot() -> Duration {
    static ORIGIN: LazyLock<(Duration, std::time::Instant)> = LazyLock::new(|| {
        (clock_gettime(ClockId::Monotonic).try_into().unwrap_or_default(), std::time::Instant::now())
    });
    ORIGIN.0 + ORIGIN.1.elapsed()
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

    #[test]
    fn setting_the_date_passes_no_time_and_a_reboot_keeps_the_date() {
        let clock = Clock::manual(100);
        clock.advance(5);
        clock.set(9000);
        assert_eq!((clock.now(), clock.steady().as_secs()), (9000, 5));
        clock.reboot();
        assert_eq!((clock.now(), clock.steady().as_secs()), (9000, 0));
    }
}
