//! A match: the run that has the key, and the messages that its car exchanges with us besides SLAC itself.

use alloc::vec::Vec;

use mme::{AmpMapCnf, AmpMapReq, MacAddr, Message, MmType};

use super::context::{Context, Handled, require};
use super::modem::{MapOutcome, Modem};
use super::run::{ActiveRun, Input};
use super::timers::Timer;
use super::user_data;
use crate::config::MAX_CARRIERS;
use crate::layer::Security;
use crate::retry::Retry;
use crate::{CommandError, DropCause, Event, Reason, Run, State};

/// The results in CM_AMP_MAP.CNF.
const MAP_ACCEPTED: u8 = 0;
const MAP_REFUSED: u8 = 1;
/// Further maps get no answer while this many wait for the modem.
const MAX_OPEN_MAPS: u8 = 8;

pub(super) struct Session {
    pub(super) run: ActiveRun,
    stations: Vec<MacAddr>,
    amp_map_req: Option<Unconfirmed>,
    /// How many CM_AMP_MAP.REQ of the car wait for the modem to take the map.
    open_maps: u8,
    user_data_req: Option<Unconfirmed>,
    /// The car's new CM_SLAC_PARM.REQ, while the modem is asked about the link.
    restart: Option<(Run, Security)>,
}

/// A message to the car that awaits its confirmation.
struct Unconfirmed {
    message: Message,
    retry: Retry,
}

impl Session {
    pub(super) fn new(run: ActiveRun) -> Self {
        Self {
            run,
            stations: Vec::new(),
            amp_map_req: None,
            open_maps: 0,
            user_data_req: None,
            restart: None,
        }
    }

    pub(super) fn car(&self) -> MacAddr {
        self.run.id.pev_mac
    }

    /// Tells the layer above that the link is gone, if it was told of one.
    pub(super) fn end(self, reason: Reason, cx: &mut Context) -> ActiveRun {
        cx.log_step(self.run.id, self.run.step_name(), reason.code());
        cx.timers.stop(Timer::TtAmpMapExchange);
        cx.timers.stop(Timer::CarAmpMapReq);
        cx.timers.stop(Timer::UserDataCnf);
        cx.timers.stop(Timer::LinkBeforeRestart);
        if self.run.reported.link_up {
            cx.report(Event::LinkDown { run: self.run.id, reason });
        }
        self.run
    }

    pub(super) fn handle_link_status(&mut self, is_up: bool, cx: &mut Context, modem: &mut Modem) {
        if !self.run.accepts_link_status() {
            return;
        }
        let had_link = self.run.has_link();
        let _ = self.run.handle(Input::LinkStatus { is_up }, cx, modem);
        if !had_link {
            self.offer_amplitude_map(cx);
        }
        if self.restart.is_some() {
            cx.timers.set(Timer::LinkBeforeRestart, cx.now);
        }
    }

    /// The link may have formed since the modem was last asked, and then the car must get no answer
    /// (PLCLinkStatus 003).
    pub(super) fn hold_restart(&mut self, id: Run, security: Security, cx: &mut Context, modem: &mut Modem) {
        if self.restart.replace((id, security)).is_none() {
            let _ = self.run.handle(Input::CheckLink, cx, modem);
            cx.start(Timer::LinkBeforeRestart);
        }
    }

    /// The request to answer, once the modem has denied the link or has stayed silent.
    pub(super) fn release_restart(&mut self, cx: &mut Context) -> Option<(Run, Security)> {
        if !cx.has_expired(Timer::LinkBeforeRestart) {
            return None;
        }
        let restart = self.restart.take()?;
        if self.run.has_link() {
            cx.note_dropped_message(MmType::SLAC_PARM_REQ, self.car(), DropCause::AlreadyMatched);
            return None;
        }
        Some(restart)
    }

    pub(super) fn handle_stations(&mut self, stations: Vec<MacAddr>, cx: &mut Context) {
        if self.run.state() == State::Linked && stations != self.stations && !stations.is_empty() {
            self.stations.clone_from(&stations);
            cx.report(Event::Stations(stations));
        }
    }

    /// Takes CM_AMP_MAP and CM_SLAC_USER_DATA.CNF from the matched car.
    pub(super) fn handle_message(
        &mut self,
        message: Message,
        cx: &mut Context,
        modem: &mut Modem,
    ) -> Handled {
        match message {
            Message::AmpMapReq(AmpMapReq { amplitudes }) => {
                require(!amplitudes.is_empty(), DropCause::BadField)?;
                if amplitudes.len() > MAX_CARRIERS {
                    cx.send(self.car(), AmpMapCnf { result: MAP_REFUSED });
                    return Err(DropCause::BadField);
                }
                require(self.open_maps < MAX_OPEN_MAPS, DropCause::Overflow)?;
                if self.open_maps == 0 {
                    cx.start(Timer::CarAmpMapReq);
                }
                self.open_maps += 1;
                modem.set_cars_amplitude_map(amplitudes, cx);
            }
            Message::AmpMapCnf(answer) => {
                // Any other result is ignored, and the map is sent again (CmAmpMap 004).
                require(matches!(answer.result, MAP_ACCEPTED | MAP_REFUSED), DropCause::BadField)?;
                self.amp_map_req.take().ok_or(DropCause::UnknownRun)?;
                cx.timers.stop(Timer::TtAmpMapExchange);
                if answer.result != MAP_ACCEPTED {
                    cx.fail(Some(self.run.id), Reason::AmplitudeMapFailed);
                }
            }
            Message::SlacUserDataCnf(_) => {
                self.user_data_req.take().ok_or(DropCause::UnknownRun)?;
                cx.timers.stop(Timer::UserDataCnf);
            }
            _ => return Err(DropCause::Unsupported),
        }
        Ok(())
    }

    /// Sends the charger's map, if it has one and the link is up.
    pub(super) fn offer_amplitude_map(&mut self, cx: &mut Context) {
        if self.run.has_link()
            && let Some(amplitudes) = cx.config.amplitude_map.clone()
        {
            self.amp_map_req = Some(self.send(AmpMapReq { amplitudes }.into(), Timer::TtAmpMapExchange, cx));
        }
    }

    pub(super) fn send_user_data(&mut self, body: Vec<u8>, cx: &mut Context) -> Result<(), CommandError> {
        let request = user_data::parse(body)?;
        if self.user_data_req.is_some() {
            return Err(CommandError::Busy);
        }
        self.user_data_req = Some(self.send(request.into(), Timer::UserDataCnf, cx));
        Ok(())
    }

    pub(super) fn handle_timeouts(&mut self, cx: &mut Context, modem: &mut Modem) {
        let exchanges = [
            (&mut self.amp_map_req, Timer::TtAmpMapExchange, Reason::AmplitudeMapFailed),
            (&mut self.user_data_req, Timer::UserDataCnf, Reason::UserDataUnanswered),
        ];
        for (slot, timer, failure) in exchanges {
            if cx.has_expired(timer)
                && let Some(request) = slot
            {
                if request.retry.again() {
                    cx.send(self.run.id.pev_mac, request.message.clone());
                    cx.start(timer);
                } else {
                    *slot = None;
                    cx.fail(Some(self.run.id), failure);
                }
            }
        }
        self.answer_amplitude_maps(cx, modem);
        self.run.handle_timeouts(cx, modem);
        if let Some(is_up) = modem.announced_link() {
            self.handle_link_status(is_up, cx, modem);
        }
    }

    /// The car is told of a success only once the modem has confirmed the map.
    fn answer_amplitude_maps(&mut self, cx: &mut Context, modem: &Modem) {
        let result = match modem.amplitude_map_outcome() {
            _ if self.open_maps == 0 => return,
            MapOutcome::Confirmed => MAP_ACCEPTED,
            MapOutcome::Failed => MAP_REFUSED,
            MapOutcome::Open if cx.has_expired(Timer::CarAmpMapReq) => MAP_REFUSED,
            MapOutcome::Open => return,
        };
        cx.timers.stop(Timer::CarAmpMapReq);
        for _ in 0..self.open_maps {
            cx.send(self.car(), AmpMapCnf { result });
        }
        self.open_maps = 0;
    }

    fn send(&self, message: Message, timer: Timer, cx: &mut Context) -> Unconfirmed {
        cx.send(self.car(), message.clone());
        cx.start(timer);
        Unconfirmed { message, retry: Retry::STANDARD }
    }
}
