//! Waits for the matched car to join the network, and then watches that it stays.

use core::time::Duration;

use crate::connector::context::Context;
use crate::connector::modem::Modem;
use crate::{Event, Instant, Reason, Run, State};

const JOIN_POLL: Duration = Duration::from_millis(100);
/// While the car sleeps, or the modem does not say.
const SLOW_POLL: Duration = Duration::from_secs(1);
/// The lower bound of TP_link_ready_notification, which only strict mode waits for.
const STRICT_NOTICE: Duration = Duration::from_millis(200);
/// Questions in a row without any answer, after which the modem counts as silent.
const SILENT_POLLS: u8 = 12;
/// Questions without an answer, after which a modem is asked in other words too.
const POLLS_BEFORE_INSISTING: u8 = 2;
/// While a car is joining, how often a modem that can tell is asked whether it still has the key.
const KEY_CHECK: Duration = Duration::from_secs(1);
const STATIONS_POLL: Duration = Duration::from_secs(5);

pub(super) struct Link {
    run: Run,
    phase: Phase,
    next_poll: Option<Instant>,
    /// The next question besides that about the link: for the key or, once linked, for the stations.
    next_check: Instant,
    unanswered: u8,
    /// Whether `LinkUp` was reported, so that `LinkDown` is owed.
    pub(super) was_up: bool,
}

#[derive(Clone, Copy)]
enum Phase {
    Joining {
        until: Instant,
        after_pause: bool,
        answered: bool,
        seen_up: Option<Instant>,
    },
    /// The modem answers no question about the link.
    Unknown,
    Up {
        denials: u8,
    },
    Paused {
        seen_down: bool,
    },
}

impl Link {
    pub(super) fn new(cx: &Context, modem: &Modem, run: Run) -> Self {
        let (phase, next_check) = (Phase::Unknown, cx.now);
        let mut link = Self { run, phase, next_poll: None, next_check, unanswered: 0, was_up: false };
        link.await_car(cx, modem, false);
        link
    }

    pub(super) fn state(&self) -> State {
        match self.phase {
            Phase::Joining { .. } | Phase::Unknown => State::Matched,
            Phase::Up { .. } => State::Linked,
            Phase::Paused { .. } => State::Paused,
        }
    }

    pub(super) fn pause(&mut self, cx: &mut Context) {
        if self.state() != State::Paused {
            (self.phase, self.unanswered) = (Phase::Paused { seen_down: false }, 0);
            self.next_poll = Some(cx.now + SLOW_POLL);
            cx.report(Event::Paused);
        }
    }

    pub(super) fn resume(&mut self, cx: &Context, modem: &mut Modem) {
        if self.state() == State::Paused {
            if modem.checks_by_asking() {
                modem.check_key(cx);
            }
            self.await_car(cx, modem, true);
        }
    }

    /// Takes the modem's word on the link. Returns whether the link has just come up.
    pub(super) fn handle_answer(&mut self, cx: &mut Context, is_up: bool) -> Result<bool, Reason> {
        // An answer to no question is a copy, or from before this match.
        if core::mem::take(&mut self.unanswered) == 0 {
            return Ok(false);
        }
        let has_joined = match &mut self.phase {
            Phase::Joining { answered, seen_up, .. } => {
                *answered = true;
                *seen_up = is_up.then(|| seen_up.unwrap_or(cx.now));
                seen_up.is_some_and(|since| !cx.config.strict || cx.now - since >= STRICT_NOTICE)
            }
            Phase::Unknown if is_up => true,
            Phase::Unknown => return Err(Reason::LinkTimeout),
            Phase::Up { denials } => {
                *denials = if is_up { 0 } else { *denials + 1 };
                return if *denials < cx.config.link.loss_polls { Ok(false) } else { Err(Reason::LinkLost) };
            }
            Phase::Paused { seen_down } => {
                *seen_down |= !is_up;
                is_up && *seen_down
            }
        };
        if has_joined {
            (self.phase, self.was_up, self.next_check) = (Phase::Up { denials: 0 }, true, cx.now);
            self.next_poll = Some(cx.now + cx.config.link.poll_interval);
            cx.report(Event::LinkUp(self.run));
        }
        Ok(has_joined)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.next_poll
    }

    pub(super) fn handle_timeout(&mut self, cx: &mut Context, modem: &mut Modem) -> Result<(), Reason> {
        if !cx.is_due(self.next_poll) {
            return Ok(());
        }
        let is_check_due = self.next_check <= cx.now;
        let pause = match self.phase {
            Phase::Joining { until, after_pause, answered, .. } if until <= cx.now => {
                // Leaving the network on a guess would end a charge. On a bench, nothing else ever would.
                if answered || modem.tells_link() || !modem.has_key() || !cx.config.has_pilot {
                    return Err(if after_pause { Reason::NoWakeUp } else { Reason::LinkTimeout });
                }
                self.phase = Phase::Unknown;
                cx.report(Event::LinkUnknown(self.run));
                SLOW_POLL
            }
            Phase::Joining { until, .. } => {
                if is_check_due {
                    modem.check_key(cx);
                    self.next_check = if modem.checks_by_asking() { cx.now + KEY_CHECK } else { until };
                }
                JOIN_POLL
            }
            Phase::Up { .. } if self.unanswered >= SILENT_POLLS => return Err(Reason::ModemSilent),
            Phase::Up { .. } => {
                if is_check_due {
                    modem.ask_stations(cx);
                    self.next_check = cx.now + STATIONS_POLL;
                }
                if !cx.config.link.supervise {
                    self.next_poll = None;
                    return Ok(());
                }
                cx.config.link.poll_interval
            }
            // A modem is not restarted under a match, so this one must end.
            Phase::Unknown => modem.fault().map_or(Ok(SLOW_POLL), Err)?,
            Phase::Paused { .. } => SLOW_POLL,
        };
        modem.ask_link(cx, self.was_up || self.unanswered >= POLLS_BEFORE_INSISTING);
        self.unanswered = self.unanswered.saturating_add(1);
        self.next_poll = Some(cx.now + pause);
        Ok(())
    }

    fn await_car(&mut self, cx: &Context, modem: &Modem, after_pause: bool) {
        let join_time = cx.config.timers.match_join;
        self.phase =
            Phase::Joining { until: cx.now + join_time, after_pause, answered: false, seen_up: None };
        (self.next_poll, self.unanswered) = (Some(cx.now + JOIN_POLL), 0);
        // Loading the key again might disturb a join, so that waits until most cars are in.
        self.next_check = cx.now + if modem.checks_by_asking() { KEY_CHECK } else { join_time / 2 };
    }
}
