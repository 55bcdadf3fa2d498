//! Which frames a connector listens to, and which of its parts each goes to.

use core::time::Duration;

use mme::{Frame, Header, MAX_FRAME_LEN, MacAddr, Message, MmType, Mmv, SlacMatchReq};

use super::Connector;
use super::context::{Handled, require};
use super::matching::AttenProfile;
use super::modem::News;
use super::run::Input;
use super::sounding::ProfileKind;
use super::user_data;
use crate::layer::{Received, Security};
use crate::{DropCause, Pilot, Reason, Run, State};

/// The pilot reaches us by another way than frames do, and may be this much later.
const PILOT_LAG: Duration = Duration::from_millis(30);

impl Connector {
    pub(super) fn receive(&mut self, bytes: &[u8]) -> Handled {
        let header = Header::parse(bytes).map_err(|_| DropCause::Malformed)?;
        let Header { destination, source, mmtype, .. } = header;
        require(self.modem.is_online(), DropCause::NotForUs)?;
        require(self.is_in_our_vlan(&header), DropCause::NotForUs)?;
        require(source.is_unicast() && !source.is_zero(), DropCause::BadField)?;
        if destination != self.cx.address && !destination.is_broadcast() {
            self.overhear(mmtype, bytes);
            return Err(DropCause::NotForUs);
        }

        let is_profile = matches!(mmtype, MmType::ATTEN_PROFILE_IND | MmType::QCA_ATTEN_PROFILE_IND);
        if !is_profile && !mmtype.is_slac() {
            return self.receive_other(decode(bytes)?);
        }
        // Some modems have their host's address, but no car does.
        require(is_profile || source != self.cx.address, DropCause::NotForUs)?;
        if !self.pilot.is_plugged() && self.pilot.state() == Pilot::A {
            self.watch_for_asking_car(mmtype, source);
        }
        if mmtype == MmType::SLAC_PARM_REQ && !self.pilot.shows_car() {
            self.early_request = Some((self.cx.now, bytes[..bytes.len().min(MAX_FRAME_LEN + 1)].to_vec()));
            return Err(DropCause::Unoccupied);
        }
        require(self.pilot.is_steady(), DropCause::Unoccupied)?;
        if is_profile {
            self.modem.check_profile(source, bytes, &mut self.cx)?;
        } else {
            require(header.mmv != Mmv::AV_1_0, DropCause::Unsupported)?;
            require(
                self.session.as_ref().is_none_or(|session| session.car() == source),
                DropCause::AlreadyMatched,
            )?;
        }
        match self.cx.show_to_layer(bytes) {
            Received::Plain => self.receive_slac(decode(bytes)?, Security::Plain),
            Received::Secure(verified) => self.receive_slac(decode(&verified)?, Security::Secure),
            Received::Taken => Ok(()),
            Received::Dropped(cause) => Err(cause),
        }
    }

    fn watch_for_asking_car(&mut self, mmtype: MmType, car: MacAddr) {
        match mmtype {
            MmType::SLAC_PARM_REQ => self.asking_cars.note_request(car, &mut self.cx),
            MmType::START_ATTEN_CHAR_IND | MmType::MNBC_SOUND_IND => self.asking_cars.note_answered(car),
            _ => {}
        }
    }

    /// Answers a CM_SLAC_PARM.REQ that overtook the report of its car's plug-in.
    pub(super) fn receive_early_request(&mut self) {
        if self.pilot.shows_car()
            && let Some((at, frame)) = self.early_request.take()
            && self.cx.now - at <= PILOT_LAG
        {
            // It has been counted as dropped already.
            let _ = self.receive(&frame);
        }
    }

    /// Linux takes the tag off before a socket sees the frame, so a missing one is no mismatch.
    fn is_in_our_vlan(&self, header: &Header<'_>) -> bool {
        match (header.vlan.map(|tag| tag.id()), self.cx.config.vlan.map(|vlan| vlan.id)) {
            (Some(tagged @ 1..), Some(ours @ 1..)) => tagged == ours,
            _ => true,
        }
    }

    fn receive_slac(&mut self, frame: Frame, security: Security) -> Handled {
        let Self { cx, matching, modem, .. } = self;
        let Frame { source, destination, .. } = frame;
        let run = |run_id| Run { pev_mac: source, run_id };
        match frame.message {
            Message::SlacParmReq(request) => self.receive_slac_parm_req(run(request.run_id), security),
            Message::StartAttenCharInd(start) => {
                matching.handle_start_atten_char_ind(source, &start, security, cx, modem)
            }
            Message::MnbcSoundInd(sound) => {
                matching.handle_mnbc_sound_ind(source, &sound, security, cx, modem)
            }
            Message::AttenProfileInd(it) => {
                let profile = AttenProfile {
                    car: it.pev_mac,
                    groups: &it.groups,
                    kind: ProfileKind::Standard,
                    sender: source,
                };
                matching.handle_atten_profile_ind(profile, security, cx, modem)
            }
            Message::QcaAttenProfileInd(it) => {
                let profile = AttenProfile {
                    car: it.pev_mac,
                    groups: &it.groups,
                    kind: ProfileKind::Qualcomm,
                    sender: source,
                };
                matching.handle_atten_profile_ind(profile, security, cx, modem)
            }
            Message::AttenCharRsp(response) => matching.run(run(response.run_id), security)?.handle(
                Input::AttenCharRsp(&response),
                cx,
                modem,
            ),
            Message::ValidateReq(request) => {
                require(self.pilot.shows_car(), DropCause::Unoccupied)?;
                matching.handle_validate_req(source, destination, &request, cx, modem)
            }
            Message::SlacMatchReq(request) => {
                self.receive_slac_match_req(run(request.run_id), &request, security)
            }
            Message::SlacUserDataReq(request) => {
                let matched = self.session.as_ref().map(|session| session.run.id);
                let run = matched.or(matching.measured_run(source)).ok_or(DropCause::UnknownRun)?;
                user_data::receive(cx, run, request);
                Ok(())
            }
            message => {
                self.session.as_mut().ok_or(DropCause::Unsupported)?.handle_message(message, cx, modem)
            }
        }
    }

    /// While a car is matched, only that car's requests get this far.
    fn receive_slac_parm_req(&mut self, id: Run, security: Security) -> Handled {
        let Self { cx, modem, .. } = self;
        let Some(session) = &mut self.session else {
            require(cx.rules.answers_after_slac_init || !self.slac_init.has_expired(), DropCause::GaveUp)?;
            return self.answer_slac_parm_req(id, security);
        };
        let is_downgrade = session.run.security == Security::Secure && security == Security::Plain;
        // The modem's restart has cut the link, and this car will not wait. It may have the same key again,
        // since a new one would only bring the next restart.
        if session.run.has_link() && modem.is_rejoining(cx) && !is_downgrade {
            return self.answer_slac_parm_req(id, security);
        }
        // A key that was held may have come after the car stopped waiting for it.
        require(cx.rules.restart_before_link || session.run.reported.key_held, DropCause::AlreadyMatched)?;
        let link_forbids = !(cx.rules.restart_before_link && cx.config.restart_while_linked);
        require(!(link_forbids && session.run.has_link()), DropCause::AlreadyMatched)?;
        require(!is_downgrade, DropCause::Unverified)?;
        if link_forbids && session.run.awaits_link() {
            session.hold_restart(id, security, cx, modem);
            return Ok(());
        }
        self.answer_slac_parm_req(id, security)
    }

    pub(super) fn answer_held_restart(&mut self) {
        if let Some((id, security)) = self.session.as_mut().and_then(|it| it.release_restart(&mut self.cx))
            && let Err(cause) = self.answer_slac_parm_req(id, security)
        {
            self.cx.note_dropped_message(MmType::SLAC_PARM_REQ, id.pev_mac, cause);
        }
    }

    fn answer_slac_parm_req(&mut self, id: Run, security: Security) -> Handled {
        self.slac_init.note_request();
        self.matching.handle_slac_parm_req(id, security, &mut self.cx, &mut self.modem)
    }

    /// A new run of the matched car may have the name of its match, and then goes first.
    fn receive_slac_match_req(&mut self, id: Run, request: &SlacMatchReq, security: Security) -> Handled {
        let Self { cx, matching, modem, .. } = self;
        let input = Input::SlacMatchReq(request);
        let handled = matching.run(id, security).and_then(|run| run.handle(input, cx, modem));
        match &mut self.session {
            Some(session) if handled == Err(DropCause::UnknownRun) && session.run.id == id => {
                require(session.run.security == security, DropCause::Unverified)?;
                require(self.pilot.shows_car(), DropCause::Unoccupied)?;
                session.run.handle(input, cx, modem)
            }
            _ => handled,
        }
    }

    /// Takes what is not SLAC: the matched car's amplitude map, and all that the modem says.
    fn receive_other(&mut self, frame: Frame) -> Handled {
        let Self { cx, modem, session, .. } = self;
        if let Some(session) = session.as_mut().filter(|session| session.car() == frame.source) {
            return session.handle_message(frame.message, cx, modem);
        }
        let news = modem.handle_frame(&frame, cx)?;
        let Some(session) = session else { return Ok(()) };
        match news {
            News::None => {}
            News::Link(is_up) => session.handle_link_status(is_up, cx, modem),
            News::Stations(stations) => {
                // From a modem that does not tell its link, the list of stations stands in.
                if !modem.tells_link() {
                    session.handle_link_status(!stations.is_empty(), cx, modem);
                }
                session.handle_stations(stations, cx);
            }
            // A car that is still joining can use its key once the modem has it again.
            News::Restarted if session.run.state() == State::Matched => {}
            News::Restarted => self.lose_match(Reason::ModemRestarted),
        }
        self.end_failed_match();
        Ok(())
    }

    /// Modems also pass on what a car says to a neighbour, which tells us that it chose that one.
    fn overhear(&mut self, mmtype: MmType, bytes: &[u8]) {
        if mmtype == MmType::SLAC_MATCH_REQ
            && let Ok(Frame { source, message: Message::SlacMatchReq(request), .. }) = Frame::decode(bytes)
            && request.evse_mac != self.cx.address
        {
            let id = Run { pev_mac: source, run_id: request.run_id };
            self.matching.handle_slac_match_req_elsewhere(id, &mut self.cx, &mut self.modem);
        }
    }
}

fn decode(bytes: &[u8]) -> Result<Frame, DropCause> {
    Frame::decode(bytes).map_err(|_| DropCause::Malformed)
}
