//! Which frames a connector listens to, and which of its parts each goes to.

use core::time::Duration;

use mme::{Frame, Header, MAX_FRAME_LEN, MacAddr, Message, MmType, Mmv, SlacMatchReq};

use super::Connector;
use super::context::{Handled, require};
use super::matching::{Source, flaw};
use super::modem::News;
use super::session::user_data;
use crate::layer::Received;
use crate::{DropCause, Reason, Run, State};

/// The pilot reaches us by another way than frames do, and may be this much later.
const PILOT_LAG: Duration = Duration::from_millis(30);

impl Connector {
    pub(super) fn receive(&mut self, bytes: &[u8]) -> Handled {
        let header = Header::parse(bytes).map_err(|_| DropCause::Malformed)?;
        let Header { destination, source, mmtype, .. } = header;
        require(self.modem.is_online() && source != self.cx.address, DropCause::NotForUs)?;
        // Linux takes the tag off before a socket sees the frame, so a missing one is no mismatch.
        let tagged = header.vlan.map(|tag| tag.id()).filter(|&id| id != 0);
        let ours = self.cx.config.vlan.map(|vlan| vlan.id).filter(|&id| id != 0);
        require(tagged.zip(ours).is_none_or(|(tagged, ours)| tagged == ours), DropCause::NotForUs)?;
        require(source.is_unicast() && !source.is_zero(), DropCause::BadField)?;
        if destination != self.cx.address && !destination.is_broadcast() {
            self.overhear(mmtype, bytes);
            return Err(DropCause::NotForUs);
        }

        let is_profile = matches!(mmtype, MmType::ATTEN_PROFILE_IND | MmType::QCA_ATTEN_PROFILE_IND);
        if !is_profile && !mmtype.is_slac() {
            return self.receive_other(decode(bytes)?);
        }
        if mmtype == MmType::SLAC_PARM_REQ && !self.pilot.shows_car() {
            self.early_request = Some((self.cx.now, bytes[..bytes.len().min(MAX_FRAME_LEN + 1)].to_vec()));
            return Err(DropCause::Unoccupied);
        }
        require(self.pilot.is_steady(), DropCause::Unoccupied)?;
        if is_profile {
            require(self.modem.may_be(source), DropCause::ForeignModem)?;
        } else {
            require(header.mmv != Mmv::AV_1_0, DropCause::Unsupported)?;
            let matched_car = self.session.as_ref().map(|session| session.run.pev_mac);
            require(matched_car.is_none_or(|car| car == source), DropCause::AlreadyMatched)?;
        }
        match self.cx.screen(bytes) {
            Received::Plain => self.receive_slac(decode(bytes)?, false),
            Received::Secure(verified) => self.receive_slac(decode(&verified)?, true),
            Received::Taken => Ok(()),
        }
    }

    /// Answers a request that overtook the report of its car's plug-in.
    pub(super) fn receive_early_request(&mut self) {
        if self.pilot.shows_car()
            && let Some((at, frame)) = self.early_request.take()
            && self.cx.now - at <= PILOT_LAG
        {
            // It has been counted as dropped already.
            let _ = self.receive(&frame);
        }
    }

    fn receive_slac(&mut self, frame: Frame, secure: bool) -> Handled {
        let Self { cx, matching, modem, .. } = self;
        let car = frame.source;
        let unproven = (!modem.address_is_known()).then_some(frame.source);
        match frame.message {
            Message::SlacParmReq(request) => {
                self.admit_request(secure)?;
                self.slac_init.hear_a_car();
                self.matching.handle_request(
                    &mut self.cx,
                    Run { pev_mac: car, run_id: request.run_id },
                    secure,
                )
            }
            Message::StartAttenCharInd(start) => matching.handle_start(cx, car, &start, secure),
            Message::MnbcSoundInd(sound) => matching.handle_sound(cx, car, &sound, secure),
            Message::AttenProfileInd(it) => {
                matching.handle_profile(cx, it.pev_mac, &it.groups, Source::Standard, unproven, secure)
            }
            Message::QcaAttenProfileInd(it) => {
                matching.handle_profile(cx, it.pev_mac, &it.groups, Source::Vendor, unproven, secure)
            }
            Message::AttenCharRsp(response) => matching.handle_acknowledgement(cx, car, &response, secure),
            Message::ValidateReq(request) => {
                matching.handle_validation(cx, car, &request, frame.destination == cx.address)
            }
            Message::SlacMatchReq(request) => self.receive_match_request(car, &request, secure),
            Message::SlacUserDataReq(request) => {
                let run = self.session.as_ref().map(|session| session.run).or(matching.measured_run(car));
                user_data::receive(cx, run.ok_or(DropCause::UnknownRun)?, request);
                Ok(())
            }
            message => match &mut self.session {
                Some(session) => session.handle_message(cx, &mut self.modem, message),
                None => Err(DropCause::Unsupported),
            },
        }
    }

    /// Whether a car may begin a run now. If one is matched, only that car gets this far.
    fn admit_request(&self, secure: bool) -> Handled {
        let config = &self.cx.config;
        let Some(session) = &self.session else {
            return require(!(config.strict && self.slac_init.ran_out()), DropCause::GaveUp);
        };
        let may_start_over = session.state() != State::Linked || config.restart_while_linked;
        require(may_start_over && !config.strict, DropCause::AlreadyMatched)?;
        require(secure || !session.secure, DropCause::Unverified)
    }

    fn receive_match_request(&mut self, car: MacAddr, request: &SlacMatchReq, secure: bool) -> Handled {
        let run = Run { pev_mac: car, run_id: request.run_id };
        let handled = self.matching.handle_match_request(&mut self.cx, run, request, secure);
        match &self.session {
            Some(session) if handled == Err(DropCause::UnknownRun) && session.run == run => {
                require(session.secure == secure, DropCause::Unverified)?;
                require(flaw(&self.cx, run, request).is_none(), DropCause::BadField)?;
                require(self.pilot.shows_car(), DropCause::Unoccupied)?;
                session.repeat_key(&mut self.cx, &mut self.modem)
            }
            _ => handled,
        }
    }

    /// Takes what is not SLAC: the matched car's amplitude map, and all that the modem says.
    fn receive_other(&mut self, Frame { source, message, .. }: Frame) -> Handled {
        let linked = self.is_linked();
        let Self { cx, modem, session, .. } = self;
        if let Some(session) = session.as_mut().filter(|session| session.run.pev_mac == source) {
            return session.handle_message(cx, modem, message);
        }
        let news = modem.handle_message(cx, source, &message, linked)?;
        let Some(session) = session else { return Ok(()) };
        let outcome = match news {
            News::None => Ok(()),
            News::Link(is_up) => session.handle_link(cx, is_up),
            News::Stations(stations) => {
                let stands_in = !modem.tells_link();
                let outcome = if stands_in { session.handle_link(cx, !stations.is_empty()) } else { Ok(()) };
                session.handle_stations(cx, stations);
                outcome
            }
            News::Restarted => Err(Reason::ModemRestarted),
        };
        if let Err(reason) = outcome {
            self.lose_match(reason);
        }
        Ok(())
    }

    /// Modems also pass on what a car says to a neighbour, which tells us that it chose that one.
    fn overhear(&mut self, mmtype: MmType, bytes: &[u8]) {
        if mmtype == MmType::SLAC_MATCH_REQ
            && let Ok(Frame { source, message: Message::SlacMatchReq(request), .. }) = Frame::decode(bytes)
            && request.evse_mac != self.cx.address
        {
            self.matching
                .overhear_match_request(&mut self.cx, Run { pev_mac: source, run_id: request.run_id });
        }
    }
}

fn decode(bytes: &[u8]) -> Result<Frame, DropCause> {
    Frame::decode(bytes).map_err(|_| DropCause::Malformed)
}
