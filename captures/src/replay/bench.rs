//! One connector on virtual time, with a pilot and a modem that always work.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use mme::{Frame, MacAddr, Message, QcaLinkStatusCnf, QcaSwVerCnf, RunId, SetKeyCnf};
use slac::{Attenuation, Command, Config, Connector, Event, Instant, Pilot, Reason};

use super::script::{MODEM, heard_by};
use crate::Attempt;
use crate::inspect::limits::TT_EV_ATTEN_RESULTS;
use crate::inspect::seen::{Seen, What};

/// Time for the connector to take in a change of the pilot and load its key.
const SETTLE: Duration = Duration::from_millis(500);

/// A recorded attempt and what the connector has made of it so far.
pub(super) struct Part {
    pub(super) attempt: Attempt,
    pub(super) answers: Vec<Frame>,
    pub(super) attenuation: Option<Attenuation>,
    pub(super) is_matched: bool,
    pub(super) failure: Option<Reason>,
    /// Whether a match stood when the attempt began.
    pub(super) found_occupied: bool,
    has_begun: bool,
    sounding_since: Option<Instant>,
}

impl Part {
    pub(super) fn new(attempt: Attempt) -> Self {
        Self {
            attempt,
            answers: Vec::new(),
            attenuation: None,
            is_matched: false,
            failure: None,
            found_occupied: false,
            has_begun: false,
            sounding_since: None,
        }
    }

    fn run(&self) -> (MacAddr, RunId) {
        (self.attempt.pev_mac, self.attempt.run_id)
    }
}

pub(super) struct Bench<'a> {
    connector: Connector,
    config: Config,
    host: MacAddr,
    now: Instant,
    is_linked: bool,
    parts: &'a mut [Part],
    /// The part that each run's events belong to.
    by_run: BTreeMap<(MacAddr, RunId), usize>,
    /// The part that answers to each car belong to.
    by_car: BTreeMap<MacAddr, usize>,
    /// Cars that lack the required Secure SLAC. The connector says so only now and then.
    turned_away: BTreeSet<MacAddr>,
}

impl<'a> Bench<'a> {
    /// Plays `parts` to a new connector with the address `host`.
    pub(super) fn play(connector: Connector, config: Config, host: MacAddr, parts: &'a mut [Part]) {
        let mut script: Vec<(usize, Seen)> = Vec::new();
        for (index, part) in parts.iter().enumerate() {
            script.extend(heard_by(host, &part.attempt).into_iter().map(|seen| (index, seen)));
        }
        script.sort_by_key(|(_, seen)| seen.time);

        let (by_run, by_car, turned_away) = Default::default();
        let mut bench = Self {
            connector,
            config,
            host,
            now: Instant::ZERO,
            is_linked: false,
            parts,
            by_run,
            by_car,
            turned_away,
        };
        bench.set_pilot(Pilot::B);
        let mut recorded_time = script.first().map_or(Duration::ZERO, |(_, seen)| seen.time);
        for (index, seen) in script {
            bench.pace(index, &seen, seen.time.saturating_sub(recorded_time));
            recorded_time = seen.time;
            bench.deliver(index, &seen);
        }
        let timers = &bench.config.timers;
        bench.wait(timers.sounding + bench.config.report_delay + timers.match_session + TT_EV_ATTEN_RESULTS);
    }

    /// Lets the recorded `pause` before `seen` pass, as a car would that answers us and not the
    /// recorded charger.
    fn pace(&mut self, index: usize, seen: &Seen, pause: Duration) {
        let part = &self.parts[index];
        match (&seen.what, part.sounding_since) {
            (What::Start { .. }, None) => {
                let confirmation = part.attempt.frames(|what| matches!(what, What::Confirmation { .. }));
                let reaction = confirmation.filter_map(|it| seen.time.checked_sub(it.time)).next_back();
                self.wait(reaction.map_or(pause, |reaction| reaction.min(pause)));
                self.parts[index].sounding_since = Some(self.now);
                // Earlier requests of the attempt may have timed out, which no longer matters.
                self.parts[index].failure = None;
            }
            (What::Acknowledgement | What::ValidateRequest | What::MatchRequest { .. }, Some(since)) => {
                self.wait(pause);
                // No report comes for a car that we never answered, and waiting would make every other car late.
                let is_pending = |part: &Part| {
                    !part.answers.is_empty() && part.attenuation.is_none() && part.failure.is_none()
                };
                while is_pending(&self.parts[index]) && self.fire_timer(since + TT_EV_ATTEN_RESULTS) {}
            }
            _ => self.wait(pause),
        }
    }

    fn deliver(&mut self, index: usize, seen: &Seen) {
        let (car, run_id) = self.parts[index].run();
        let is_first = !std::mem::replace(&mut self.parts[index].has_begun, true);
        let was_answered = self.parts[index].attempt.chargers.iter().any(|charger| charger.mac == self.host);
        self.by_car.insert(car, index);
        if is_first && was_answered && self.connector.state().is_matched() {
            self.set_pilot(Pilot::A);
            self.set_pilot(Pilot::B);
        }
        if is_first {
            self.parts[index].found_occupied = self.connector.state().is_matched();
        }
        // A failure that the first frame causes is that of the run's earlier attempt.
        self.receive(&seen.bytes);
        self.by_run.insert((car, run_id), index);
        if self.turned_away.contains(&car) {
            self.parts[index].failure = Some(Reason::SecurityRequired);
        }
    }

    fn set_pilot(&mut self, pilot: Pilot) {
        self.connector
            .handle_command(Command::Pilot(pilot), self.now)
            .expect("a pilot state is never refused");
        self.drain();
        self.wait(SETTLE + self.config.timers.unplug);
    }

    fn wait(&mut self, duration: Duration) {
        let until = self.now + duration;
        while self.fire_timer(until) {}
        self.now = until;
    }

    /// Moves on to the next deadline, if there is one by `until`.
    fn fire_timer(&mut self, until: Instant) -> bool {
        let Some(deadline) = self.connector.poll_timeout().filter(|&deadline| deadline <= until) else {
            return false;
        };
        self.now = self.now.max(deadline);
        self.connector.handle_timeout(self.now);
        self.drain();
        true
    }

    fn receive(&mut self, bytes: &[u8]) {
        self.connector.handle_frame(bytes, self.now);
        self.drain();
    }

    fn drain(&mut self) {
        while let Some(bytes) = self.connector.poll_transmit() {
            let Ok(frame) = Frame::decode(&bytes) else { continue };
            if let Some(answer) = self.modem_answer(&frame.message) {
                self.connector.handle_frame(&Frame::new(self.host, MODEM, answer).encode(), self.now);
            } else if let Some(&index) = self.by_car.get(&frame.destination) {
                self.is_linked |= matches!(frame.message, Message::SlacMatchCnf(_));
                self.parts[index].answers.push(frame);
            }
        }
        while let Some(event) = self.connector.poll_event() {
            if let Event::Failed { run: Some(run), reason: Reason::SecurityRequired, .. } = event {
                self.turned_away.insert(run.pev_mac);
            }
            let Some(&index) = event.run().and_then(|run| self.by_run.get(&(run.pev_mac, run.run_id))) else {
                continue;
            };
            let part = &mut self.parts[index];
            match event {
                Event::Measured { attenuation, .. } => part.attenuation = Some(attenuation),
                Event::Matched { .. } => part.is_matched = true,
                Event::Failed { reason, .. } => part.failure = Some(reason),
                _ => {}
            }
        }
    }

    fn modem_answer(&mut self, request: &Message) -> Option<Message> {
        Some(match request {
            Message::SetKeyReq(request) => {
                self.is_linked = false;
                // Qualcomm's modems say 1 for success.
                let (your_nonce, step) = (request.my_nonce, request.step);
                SetKeyCnf { result: 1, my_nonce: [0; 4], your_nonce, step, cco_capability: 0 }.into()
            }
            Message::QcaSwVerReq => {
                QcaSwVerCnf { status: 0, device_class: 0x22, version: "replay".to_owned() }.into()
            }
            Message::QcaLinkStatusReq => QcaLinkStatusCnf { status: 0, link: self.is_linked.into() }.into(),
            _ => return None,
        })
    }
}
