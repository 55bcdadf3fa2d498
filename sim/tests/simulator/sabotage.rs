//! The campaign must be able to fail: each test plants one fault in the charger, and names the rule that
//! has to catch it.

use mme::{BROADCAST, Frame, LOCAL_MODEM, MacAddr, Message, Nmk, RunId, SecurityLevel, SlacMatchReq};
use sim::Charger;
use sim::campaign::{self, Rule};
use slac::{Command, CommandError, Connector, Event, Instant, Pilot, Reason, Status};

const SEEDS: u64 = 50;

#[derive(Clone, Copy, PartialEq)]
enum Bug {
    TrustsAnyModem,
    IgnoresWhoWasChosen,
    TakesRefusalForSuccess,
    KeepsOneKey,
    MissesUnplug,
    NeverForgetsRequests,
    DeafAfterLinkLoss,
    NeverResetsTheModem,
    IgnoresLouderCars,
    ReportsEachLostCarrier,
    ResetsWhenTheNetworkIsMissing,
    RepeatsTheKeyWhileACarJoins,
}

struct Sabotaged {
    connector: Connector,
    bug: Bug,
    requests: usize,
    deaf: bool,
    measured: Vec<MacAddr>,
    last_key: Option<Frame>,
    extra_frame: Option<Frame>,
    extra_event: Option<Event>,
}

impl Sabotaged {
    fn misread(&mut self, mut frame: Frame) -> Option<Frame> {
        match (self.bug, &mut frame.message) {
            (_, Message::SlacParmReq(_)) if self.deaf => return None,
            (Bug::NeverForgetsRequests, Message::SlacParmReq(_)) => self.requests += 1,
            (Bug::TrustsAnyModem, Message::AttenProfileInd(_)) => {
                frame.source = self.connector.status().modem.mac.unwrap_or(LOCAL_MODEM);
            }
            (Bug::IgnoresWhoWasChosen, Message::SlacMatchReq(request)) if frame.destination != BROADCAST => {
                request.evse_mac = frame.destination;
            }
            (Bug::ResetsWhenTheNetworkIsMissing, Message::QcaNwInfoCnf(answer))
                if answer.networks.is_empty() =>
            {
                self.extra_frame = Some(Frame::new(frame.source, frame.destination, Message::QcaResetReq));
            }
            (Bug::RepeatsTheKeyWhileACarJoins, Message::QcaLinkStatusCnf(answer))
                if answer.link == 0 && self.connector.state() == slac::State::Matched =>
            {
                self.extra_frame = self.last_key.take();
            }
            (Bug::TakesRefusalForSuccess, Message::SetKeyCnf(answer)) => answer.result = 1,
            _ => {}
        }
        Some(frame)
    }

    /// Makes the connector believe that every measured car has gone to another charger.
    fn write_off_measured_cars(&mut self, now: Instant) {
        const ELSEWHERE: MacAddr = MacAddr(2, 0xEE, 0, 0, 0, 1);
        for car in self.measured.drain(..) {
            let choice = SlacMatchReq::new(car, ELSEWHERE, RunId([0xEE; 8]));
            self.connector.handle_frame(&Frame::new(ELSEWHERE, car, choice).encode(), now);
        }
    }

    fn missend(&mut self, mut frame: Frame) -> Option<Frame> {
        let key = Nmk::new([frame.source.5; 16]);
        let nid = key.nid(SecurityLevel::SimpleConnect);
        match (self.bug, &mut frame.message) {
            (Bug::KeepsOneKey, Message::SlacMatchCnf(grant)) => (grant.nmk, grant.nid) = (key, nid),
            (Bug::KeepsOneKey, Message::SetKeyReq(request)) => {
                (request.key, request.nid) = (mme::KeyMaterial::Aes(key.into()), nid);
            }
            (_, Message::SetKeyReq(_)) => self.last_key = Some(frame.clone()),
            (Bug::NeverResetsTheModem, Message::QcaResetReq | Message::LumissilResetReq(_)) => return None,
            _ => {}
        }
        Some(frame)
    }
}

impl Charger for Sabotaged {
    fn handle_frame(&mut self, frame: &[u8], now: Instant) {
        self.write_off_measured_cars(now);
        if let Some(frame) = Frame::decode(frame).ok().and_then(|frame| self.misread(frame)) {
            self.connector.handle_frame(&frame.encode(), now);
        }
    }

    fn handle_command(&mut self, command: Command, now: Instant) -> Result<(), CommandError> {
        if self.bug == Bug::ReportsEachLostCarrier && command == Command::InterfaceDown {
            self.extra_event = Some(Event::ModemFault(Reason::InterfaceDown));
        }
        if command == Command::Pilot(Pilot::A) {
            self.deaf = false;
            if self.bug == Bug::MissesUnplug {
                return self.connector.handle_command(Command::Terminate, now);
            }
        }
        self.connector.handle_command(command, now)
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.connector.handle_timeout(now);
    }

    fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        if let Some(frame) = self.extra_frame.take() {
            return Some(frame.encode());
        }
        loop {
            if let Some(frame) =
                self.connector.poll_transmit().map(|frame| self.missend(Frame::decode(&frame).ok()?))?
            {
                return Some(frame.encode());
            }
        }
    }

    fn poll_event(&mut self) -> Option<Event> {
        let event = self.extra_event.take().or_else(|| self.connector.poll_event())?;
        self.deaf |= self.bug == Bug::DeafAfterLinkLoss && event.reason() == Some(Reason::LinkLost);
        if let (Bug::IgnoresLouderCars, Event::Measured { run, .. }) = (self.bug, &event) {
            self.measured.push(run.pev_mac);
        }
        Some(event)
    }

    fn poll_timeout(&self) -> Option<Instant> {
        self.connector.poll_timeout()
    }

    fn status(&self) -> Status {
        let mut status = self.connector.status();
        status.requests = status.requests.max(self.requests);
        status
    }
}

#[track_caller]
fn assert_caught(bug: Bug, rule: Rule) {
    let plant = |connector| Sabotaged {
        connector,
        bug,
        requests: 0,
        deaf: false,
        measured: Vec::new(),
        last_key: None,
        extra_frame: None,
        extra_event: None,
    };
    let mut broken = (0..SEEDS).filter_map(|seed| campaign::run_with(seed, plant, |_| {}).err());
    assert!(broken.any(|violation| violation.rule == rule), "the campaign never found that {rule}");
}

#[test]
fn a_charger_that_trusts_a_forged_profile_is_caught() {
    assert_caught(Bug::TrustsAnyModem, Rule::KeyOnlyIfMeasured);
}

#[test]
fn a_charger_that_ignores_who_was_chosen_is_caught() {
    assert_caught(Bug::IgnoresWhoWasChosen, Rule::KeyOnlyIfChosen);
}

#[test]
fn a_charger_that_takes_a_refusal_for_success_is_caught() {
    assert_caught(Bug::TakesRefusalForSuccess, Rule::KeyIsTheModems);
}

#[test]
fn a_charger_that_keeps_one_key_is_caught() {
    assert_caught(Bug::KeepsOneKey, Rule::KeyServesOnce);
}

#[test]
fn a_charger_that_listens_on_after_an_unplug_is_caught() {
    assert_caught(Bug::MissesUnplug, Rule::SilentWhileUnoccupied);
}

#[test]
fn a_charger_that_never_forgets_a_request_is_caught() {
    assert_caught(Bug::NeverForgetsRequests, Rule::TablesAreBounded);
}

#[test]
fn a_charger_that_needs_a_replug_after_a_lost_link_is_caught() {
    assert_caught(Bug::DeafAfterLinkLoss, Rule::NextAttemptMatches);
}

#[test]
fn a_charger_that_never_resets_its_modem_is_caught() {
    assert_caught(Bug::NeverResetsTheModem, Rule::RecoversByItself);
}

#[test]
fn a_charger_that_serves_the_first_car_to_ask_is_caught() {
    assert_caught(Bug::IgnoresLouderCars, Rule::KeyWaitsForLouderCar);
}

#[test]
fn a_charger_that_reports_the_carrier_of_a_restarting_modem_is_caught() {
    assert_caught(Bug::ReportsEachLostCarrier, Rule::HealthyModemIsLeftAlone);
}

#[test]
fn a_charger_that_resets_a_settling_modem_is_caught() {
    assert_caught(Bug::ResetsWhenTheNetworkIsMissing, Rule::HealthyModemIsLeftAlone);
}

#[test]
fn a_charger_that_repeats_the_key_while_a_car_joins_is_caught() {
    assert_caught(Bug::RepeatsTheKeyWhileACarJoins, Rule::NoKeyWhileJoining);
}
