//! Works out the pilot from what EVerest says, and turns its SLAC commands into a connector's. Free of I/O.
//!
//! The SLAC API says only that the pilot has entered or left B, C and D, and says it once. So after a restart of
//! either side the pilot is unknown, and a `leave_bcd` may be an unplug or an E/F step. The EVSE manager's session
//! and the board's events fill those gaps, but never overrule an `enter_bcd` or `leave_bcd`: they come from other
//! processes, and so in no fixed order.

use std::time::Duration;

use slac::{Command, Pilot, State};
use tokio::time::Instant;

use super::session::{Phase, Session};

/// An E/F step lasts 4 s, after up to 3 s of X1. A car that is not back in this time was unplugged.
const STEP_TIME: Duration = Duration::from_secs(15);
/// After an unplug, a `reset` or the end of the session follows `leave_bcd` within milliseconds.
const UNPLUG_NEWS_TIME: Duration = Duration::from_millis(500);
/// How long the EVSE manager may take to answer, before we ask by way of the error routine.
const ANSWER_TIME: Duration = Duration::from_secs(2);
/// A paused car may wake at any time and never ask, so we ask this often while nothing else can tell us of it.
const PROBE_INTERVAL: Duration = Duration::from_secs(30);
/// A car that was here before a restart may hold a dead key, or have given up. It has this long to ask by itself.
const WAKE_UP_TIME: Duration = Duration::from_secs(10);

#[derive(Clone, Debug)]
pub(super) enum Input {
    Reset {
        listen: bool,
    },
    EnterBcd,
    LeaveBcd {
        /// EVerest follows an unplug with a `reset`, unless it takes us for UNMATCHED.
        unplug_brings_reset: bool,
    },
    Terminate,
    Error,
    Pause,
    /// What the board saw.
    Board(Pilot),
    Session(Session),
    /// EVerest has started. It knows of no car and no match.
    Started,
    /// The broker is lost, or EVerest has fallen silent.
    OutOfTouch {
        /// A match that EVerest never saw may be a stranger's.
        keeps_match: bool,
    },
    /// EVerest is heard, and may have said things that we missed.
    InTouch,
    /// EVerest is heard again, and we have missed nothing.
    Resumed,
    /// The connector has turned a request away, because it has no car or has another.
    TurnedAway,
    /// The connector has asked for an E/F step.
    StepRequested,
    /// The connector has matched a car, or has stopped waiting for one.
    WaitEnded,
    /// The deadline has come, or the connector's state has changed.
    Review,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Action {
    Command(Command),
    ForgetPilot,
    /// EVerest runs the routine only for a car that waits to charge, and then says `enter_bcd` again.
    RequestErrorRoutine,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Presence {
    #[default]
    Unknown,
    /// Known from the session alone, and follows it until the SLAC API speaks.
    Inferred,
    Entered,
    /// Told not to listen, until the next `enter_bcd`.
    Stopped,
    /// Has left B, C and D. Unless news of an unplug comes by this time, it is in F.
    Leaving(Instant),
    /// In E or F. Unless the session still has a car at this time, it was unplugged.
    Interrupted(Option<Instant>),
    Empty,
}

/// What we knew when we lost touch, or when EVerest restarted.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Past {
    #[default]
    Nothing,
    HadCar,
    /// A car asked and got no answer. It may be a neighbour's.
    HeardCar,
    /// We heard EVerest start, so it will tell us of a car. With a time, one may have been here when it did.
    SawStart(Option<Instant>),
}

#[derive(Default)]
pub(super) struct PilotTracker {
    wakes_cars: bool,
    presence: Presence,
    past: Past,
    board: Option<Pilot>,
    session: Option<Session>,
    /// A match has outlasted a time out of touch, in which its car may have left.
    unconfirmed: bool,
    awaits_match: bool,
    /// Until when a `leave_bcd` is taken for an E/F step.
    step_expected: Option<Instant>,
    /// When to ask for the error routine, if the pilot is still unknown.
    next_probe: Option<Instant>,
    last_probe: Option<Instant>,
    /// When to ask for the error routine, if the car is still silent.
    wake_up: Option<Instant>,
    actions: Vec<Action>,
}

impl PilotTracker {
    pub(super) fn new(wakes_cars: bool) -> Self {
        Self { wakes_cars, ..Self::default() }
    }

    /// `state` is the connector's.
    pub(super) fn handle(&mut self, input: Input, state: State, now: Instant) -> Vec<Action> {
        match input {
            Input::EnterBcd => self.enter(state, now),
            Input::LeaveBcd { unplug_brings_reset } => {
                self.leave(unplug_brings_reset || self.session_has_car(), now)
            }
            Input::Reset { listen: true } => self.restart_matching(),
            Input::Reset { listen: false } => self.stop(now),
            Input::Terminate => self.end_link(Command::Terminate),
            Input::Error => {
                self.step_expected = Some(now + STEP_TIME);
                self.end_link(Command::Error);
            }
            Input::Pause => self.command(Command::Pause),
            Input::Board(pilot) => self.follow_board(pilot),
            Input::Session(session) => self.follow_session(session, state, now),
            Input::Started => self.follow_start(state, now),
            // Ending a link would end a charge. No other car can match while it stands.
            Input::OutOfTouch { keeps_match: true } if state.is_matched() => self.unconfirmed = true,
            Input::OutOfTouch { .. } => self.forget(state),
            Input::InTouch => self.next_probe = Some(now + ANSWER_TIME),
            Input::Resumed => self.resume(),
            Input::TurnedAway => self.follow_refusal(now),
            Input::StepRequested => self.step_expected = Some(now + STEP_TIME),
            Input::WaitEnded => {
                self.awaits_match = false;
                self.wake_up = None;
            }
            Input::Review => self.review(state, now),
        }
        std::mem::take(&mut self.actions)
    }

    /// When [`Input::Review`] is due.
    pub(super) fn deadline(&self) -> Option<Instant> {
        let presence = match self.presence {
            Presence::Leaving(time) | Presence::Interrupted(Some(time)) => Some(time),
            _ => None,
        };
        [presence, self.next_probe, self.wake_up].into_iter().flatten().min()
    }

    /// Whether a car has come and is expected to match, which is what EvseSlac calls MATCHING.
    pub(super) fn awaits_match(&self) -> bool {
        self.awaits_match
    }

    /// Whether EVerest has a car at our cable, so that one that matches can be taken for it.
    pub(super) fn vouches_for_car(&self) -> bool {
        !self.unconfirmed && self.is_entered()
    }

    pub(super) fn wants_session(&self) -> bool {
        self.session.is_none() || self.unconfirmed
    }

    fn enter(&mut self, state: State, now: Instant) {
        if self.is_entered() {
            // Said twice, it wakes a link that was paused or ended.
            self.show_car();
            self.wake(state);
            self.awaits_match = !state.is_matched();
        } else {
            self.admit_car(state);
            self.awaits_match = true;
        }
        let was_here_before = matches!(self.past, Past::SawStart(Some(time)) if now < time + STEP_TIME);
        self.wake_up = was_here_before.then_some(now + WAKE_UP_TIME);
        self.past = Past::Nothing;
        self.presence = Presence::Entered;
        self.step_expected = None;
        self.unconfirmed = false;
    }

    fn leave(&mut self, unplug_brings_news: bool, now: Instant) {
        // The second in a row is an unplug during a step.
        let has_left =
            matches!(self.presence, Presence::Leaving(_) | Presence::Interrupted(_) | Presence::Empty);
        self.awaits_match = false;
        self.unconfirmed = false;
        match self.board {
            Some(pilot @ (Pilot::E | Pilot::F)) => self.interrupt(pilot, None),
            Some(Pilot::A) => self.unplug(),
            _ if has_left => self.unplug(),
            _ if self.expects_step(now) => self.interrupt(Pilot::F, Some(now + STEP_TIME)),
            _ if unplug_brings_news => self.presence = Presence::Leaving(now + UNPLUG_NEWS_TIME),
            _ => self.unplug(),
        }
    }

    fn stop(&mut self, now: Instant) {
        self.awaits_match = false;
        match self.presence {
            // For a step, the reset comes before `leave_bcd`. For an unplug it comes after.
            Presence::Leaving(_) | Presence::Interrupted(Some(_)) => self.unplug(),
            _ if self.is_entered() => {
                self.presence = Presence::Stopped;
                self.unconfirmed = false;
                // A reset would also forget how many steps this car has had.
                self.command(if self.expects_step(now) { Command::Error } else { Command::Reset });
                self.command(Command::Pilot(Pilot::F));
            }
            _ => {}
        }
    }

    fn restart_matching(&mut self) {
        self.end_link(Command::Reset);
        if self.presence == Presence::Stopped {
            self.presence = Presence::Entered;
            self.show_car();
        }
    }

    fn end_link(&mut self, command: Command) {
        self.awaits_match = false;
        self.command(command);
    }

    fn follow_board(&mut self, pilot: Pilot) {
        self.board = Some(pilot);
        match self.presence {
            _ if pilot == Pilot::A => self.unplug(),
            Presence::Stopped if pilot.is_connected() => {}
            Presence::Leaving(_) | Presence::Interrupted(_) => self.interrupt(pilot, None),
            _ => self.command(Command::Pilot(pilot)),
        }
    }

    fn follow_session(&mut self, session: Session, state: State, now: Instant) {
        if self.unconfirmed {
            let is_same = match &self.session {
                Some(known) => known.started == session.started,
                // A link that is up shows that its car is still there.
                None => state == State::Linked,
            };
            if session.has_car() && is_same {
                self.unconfirmed = false;
            } else {
                self.forget(state);
            }
        }
        let had_car = self.is_entered();
        let phase = session.phase;
        let before = self.session.replace(session).map(|session| session.phase);
        if before == Some(phase) {
            return;
        }
        match (self.presence, phase) {
            (Presence::Unknown | Presence::Inferred, Phase::NoCar) => {
                self.unplug();
                self.presence = Presence::Inferred;
            }
            (Presence::Leaving(_) | Presence::Interrupted(_), Phase::NoCar) => self.unplug(),
            (Presence::Unknown | Presence::Inferred, _) if !had_car => {
                self.presence = Presence::Inferred;
                self.awaits_match = phase == Phase::Waiting;
                self.admit_car(state);
            }
            // EVerest sends no `enter_bcd` when the pilot goes from F straight to C.
            (Presence::Interrupted(_), Phase::Charging) => {
                self.presence = Presence::Entered;
                self.show_car();
            }
            _ if had_car => {
                self.show_car();
                // A pause has ended, of which the SLAC API says nothing.
                if (before, phase) == (Some(Phase::Resting), Phase::Waiting) {
                    self.wake(state);
                }
            }
            _ => {}
        }
        if self.presence == Presence::Inferred {
            self.wake_up = (phase == Phase::Waiting).then_some(now + WAKE_UP_TIME);
        }
    }

    fn follow_start(&mut self, state: State, now: Instant) {
        let had_entered = self.presence == Presence::Entered;
        self.forget(state);
        if had_entered {
            // That `enter_bcd` may have been the new EVerest's, which will not say it again.
            self.next_probe = Some(now + WAKE_UP_TIME);
        }
        self.past = Past::SawStart((self.past != Past::Nothing).then_some(now));
    }

    fn follow_refusal(&mut self, now: Instant) {
        if self.presence == Presence::Unknown && self.past == Past::Nothing {
            self.past = Past::HeardCar;
        }
        if self.last_probe.is_none_or(|last| last + STEP_TIME <= now) && !self.awaits_answer(now) {
            self.next_probe = Some(now);
        }
    }

    fn resume(&mut self) {
        self.unconfirmed = false;
        if self.presence == Presence::Unknown && self.past == Past::HadCar {
            self.presence = Presence::Entered;
            self.show_car();
        }
    }

    fn review(&mut self, state: State, now: Instant) {
        if self.unconfirmed && !state.is_matched() {
            self.forget(state);
        }
        match self.presence {
            Presence::Leaving(time) if time <= now => self.interrupt(Pilot::F, Some(now + STEP_TIME)),
            Presence::Interrupted(Some(time)) if time <= now && self.session_has_car() => {
                self.presence = Presence::Interrupted(None);
            }
            Presence::Interrupted(Some(time)) if time <= now => self.unplug(),
            _ => {}
        }
        let probes = self.next_probe.take_if(|time| *time <= now).is_some() && self.may_overlook_car(state);
        let has_silent_car = self.wakes_cars && self.is_entered() && state == State::Unmatched;
        let wakes = self.wake_up.take_if(|time| *time <= now).is_some() && has_silent_car;
        if probes {
            self.next_probe = Some(now + PROBE_INTERVAL);
        }
        if probes || wakes {
            self.last_probe = Some(now);
            self.step_expected = Some(now + STEP_TIME);
            self.actions.push(Action::RequestErrorRoutine);
        }
    }

    fn awaits_answer(&self, now: Instant) -> bool {
        self.next_probe.is_some_and(|time| time <= now + ANSWER_TIME)
    }

    fn may_overlook_car(&self, state: State) -> bool {
        let has_heard_all = self.past == Past::SawStart(None);
        self.presence == Presence::Unknown && !has_heard_all || self.unconfirmed && state != State::Linked
    }

    fn forget(&mut self, state: State) {
        let past = match self.past {
            _ if self.is_entered() => Past::HadCar,
            past @ (Past::HadCar | Past::HeardCar) if self.presence == Presence::Unknown => past,
            _ => Past::Nothing,
        };
        *self = Self {
            past,
            last_probe: self.last_probe,
            actions: std::mem::take(&mut self.actions),
            ..Self::new(self.wakes_cars)
        };
        self.actions.push(Action::ForgetPilot);
        // The connector would overlook a state A that the next `enter_bcd` ends at once.
        if state != State::Unoccupied {
            self.command(Command::Reset);
        }
    }

    /// However short the gap, the next car must not inherit the key.
    fn admit_car(&mut self, state: State) {
        if state.is_matched() {
            self.command(Command::Reset);
        }
        self.show_car();
    }

    fn show_car(&mut self) {
        let is_charging = self.session.as_ref().is_some_and(|session| session.phase == Phase::Charging);
        let by_session = if is_charging { Pilot::C } else { Pilot::B };
        self.command(Command::Pilot(self.board.filter(|pilot| pilot.is_connected()).unwrap_or(by_session)));
    }

    fn wake(&mut self, state: State) {
        match state {
            State::Paused => self.command(Command::Resume),
            State::Unmatched => self.command(Command::Reset),
            _ => {}
        }
    }

    fn interrupt(&mut self, pilot: Pilot, until: Option<Instant>) {
        self.presence = Presence::Interrupted(until);
        self.command(Command::Pilot(pilot));
    }

    fn unplug(&mut self) {
        self.presence = Presence::Empty;
        self.awaits_match = false;
        self.unconfirmed = false;
        self.step_expected = None;
        self.command(Command::Pilot(Pilot::A));
    }

    fn is_entered(&self) -> bool {
        self.presence == Presence::Entered || self.presence == Presence::Inferred && self.session_has_car()
    }

    fn session_has_car(&self) -> bool {
        self.session.as_ref().is_some_and(Session::has_car)
    }

    fn expects_step(&self, now: Instant) -> bool {
        self.step_expected.is_some_and(|until| now < until)
    }

    fn command(&mut self, command: Command) {
        self.actions.push(Action::Command(command));
    }
}
