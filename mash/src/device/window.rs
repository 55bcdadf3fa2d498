//! The commissioning window, and the brake on guessing the setup code.

use std::time::Duration;

use tokio::time::Instant;

use crate::pki::ZoneType;

const COOLDOWN: Duration = Duration::from_millis(500);
const DISPLAY_TIME: Duration = Duration::from_secs(120);

/// Its `Duration`s are points on the steady clock.
#[derive(Default)]
pub(super) struct Window {
    pub(super) closes: Option<Duration>,
    /// The user has opened it for this type of zone alone.
    pub(super) only: Option<ZoneType>,
    pub(super) code_hides: Option<Duration>,
    /// Exchanges begun since the last one that succeeded. An abandoned one may have been a guess too.
    pub(super) attempts: u32,
    /// The connection whose exchange is running.
    pub(super) turn: Option<u64>,
    cool_at: Option<Instant>,
}

/// Why an exchange cannot begin now.
pub(super) enum Busy {
    Running,
    Cooling(Duration),
}

impl Window {
    pub(super) fn is_open(&self) -> bool {
        self.closes.is_some()
    }

    /// Opens it for any zone unless it is open already. The back-off stays, since no user has asked.
    pub(super) fn open_unasked(&mut self, now: Duration, seconds: u32) {
        self.closes.get_or_insert(now + Duration::from_secs(seconds.into()));
    }

    pub(super) fn open(&mut self, now: Duration, seconds: u32, only: Option<ZoneType>) {
        self.closes = Some(now + Duration::from_secs(seconds.into()));
        (self.only, self.attempts, self.cool_at) = (only, 0, None);
    }

    /// Also voids the exchange that is running.
    pub(super) fn close(&mut self) {
        (self.closes, self.only, self.code_hides, self.turn) = (None, None, None, None);
    }

    pub(super) fn show_code(&mut self, now: Duration) {
        self.code_hides = Some(now + DISPLAY_TIME);
    }

    pub(super) fn pass_time(&mut self, now: Duration) {
        if self.closes.is_some_and(|closes| closes <= now) {
            self.close();
        }
        self.code_hides.take_if(|hides| *hides <= now);
    }

    /// Gives `connection` the turn, and says how long to keep it waiting.
    pub(super) fn begin(&mut self, connection: u64) -> Result<Duration, Busy> {
        if self.turn.is_some() {
            return Err(Busy::Running);
        }
        if let Some(left) = self.cool_at.and_then(|at| at.checked_duration_since(Instant::now())) {
            return Err(Busy::Cooling(left));
        }
        self.turn = Some(connection);
        self.attempts = self.attempts.saturating_add(1);
        Ok(Duration::from_secs(match self.attempts {
            ..=3 => 0,
            4..=6 => 1,
            7..=10 => 3,
            _ => 10,
        }))
    }

    pub(super) fn end(&mut self, connection: u64) {
        if self.turn.take_if(|turn| *turn == connection).is_some() {
            self.cool_at = Some(Instant::now() + COOLDOWN);
        }
    }
}
