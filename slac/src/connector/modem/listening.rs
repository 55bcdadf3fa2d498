//! What the supervisor makes of the modem's messages.

use alloc::string::String;
use alloc::vec::Vec;

use mme::{LOCAL_MODEM, MacAddr, Message, Nid};

use super::dialect::Answer;
use super::{Modem, Symptom, Task};
use crate::connector::context::{Context, require};
use crate::{DropCause, Event, ModemKind, Reason};

/// What a message from the modem means for a match.
pub(in crate::connector) enum News {
    None,
    Link(bool),
    Stations(Vec<MacAddr>),
    /// The modem is in its bootloader, so any link is gone.
    Restarted,
}

impl Modem {
    pub(in crate::connector) fn handle_message(
        &mut self,
        cx: &mut Context,
        sender: MacAddr,
        message: &Message,
        linked: bool,
    ) -> Result<News, DropCause> {
        let answer = Answer::read(message, self.key.nid()).ok_or(DropCause::Unsupported)?;
        require(self.may_be(sender), DropCause::ForeignModem)?;
        match answer {
            Answer::Key { result } => self.take_key_answer(cx, sender, result),
            Answer::Version { kind, firmware } => self.take_version(cx, kind, firmware),
            Answer::Bootloader => {
                self.dialect.kind.get_or_insert(ModemKind::Qualcomm);
                self.suspect_restart(cx, Symptom::Bootloader);
                return Ok(News::Restarted);
            }
            // Any modem on the segment may send this, and the questions about the link will tell.
            Answer::HostAction { .. } if linked => {}
            Answer::HostAction { needs_firmware: true } => self.suspect_restart(cx, Symptom::Bootloader),
            Answer::HostAction { needs_firmware: false } => self.suspect_restart(cx, Symptom::Silence),
            Answer::Link(is_up) => {
                self.dialect.tells_link = true;
                return Ok(News::Link(is_up));
            }
            Answer::Network { nid, stations } => {
                self.take_network(cx, nid, linked);
                return Ok(stations.map_or(News::None, News::Stations));
            }
            Answer::Stations(stations) => return Ok(News::Stations(stations)),
            Answer::AmplitudeMap { accepted } => self.amplitude_map.handle_answer(cx, accepted),
            Answer::Resetting if matches!(self.task, Task::Loading { tries: 0, .. }) => {
                self.key.expect_no_answers()
            }
            Answer::Resetting | Answer::Other => {}
        }
        Ok(News::None)
    }

    fn take_key_answer(&mut self, cx: &mut Context, sender: MacAddr, result: u8) {
        let is_current = self.key.take_answer(cx.now);
        let Task::Loading { tries: 1.., .. } = self.task else { return };
        if !is_current {
            return self.key.send(cx);
        }
        if !self.dialect.means_success(cx, result) {
            return self.note(Symptom::RefusedKey);
        }
        if self.mac.is_none() || sender != LOCAL_MODEM {
            self.mac = Some(sender);
        }
        if let Some(layer) = cx.layer.as_mut().filter(|_| sender != LOCAL_MODEM) {
            layer.set_modem(sender);
        }
        if core::mem::take(&mut self.owes_reset) {
            return self.reset(cx, Reason::NewKey);
        }
        let is_new = !core::mem::replace(&mut self.key.is_confirmed, true);
        if is_new {
            self.dialect.claimed_success = Some(result);
        }
        self.fault = None;
        if !core::mem::replace(&mut self.is_announced, true) {
            cx.report(Event::ModemReady(self.info()));
        }
        if is_new && !self.key.is_spent {
            cx.report(Event::KeyLoaded);
        }
        self.amplitude_map.load(cx);
        self.rest(cx);
        if (!self.dialect.tells_network && is_new) || self.key.awaits_answers() {
            self.dialect.ask_network(cx);
        }
    }

    fn take_version(&mut self, cx: &mut Context, kind: ModemKind, firmware: String) {
        let kind = cx.config.modem.kind.unwrap_or(kind);
        let is_new_kind = self.dialect.kind.replace(kind) != Some(kind);
        if is_new_kind || self.firmware.as_ref() != Some(&firmware) {
            self.firmware = Some(firmware);
            cx.report(Event::ModemIdentified(self.info()));
        }
        match self.task {
            // What looked like a refusal may be this make's word for success.
            Task::Loading { symptom: Symptom::RefusedKey, .. }
                if is_new_kind && kind == ModemKind::Lumissil =>
            {
                self.due = cx.now;
            }
            Task::Loading { symptom: Symptom::RefusedKey, .. } => {}
            // It has only just come back, and has missed the earlier tries through no fault of its own.
            Task::Loading { symptom: Symptom::Silence | Symptom::Bootloader, tries, .. } => {
                self.task = Task::Loading { since: cx.now, tries: tries.min(1), symptom: Symptom::MissedKey };
            }
            Task::Checking { for_a_car: false, .. } => self.rest(cx),
            Task::Idle if is_new_kind && !self.dialect.tells_network => self.dialect.ask_network(cx),
            _ => {}
        }
    }

    fn take_network(&mut self, cx: &Context, nid: Option<Nid>, linked: bool) {
        let for_a_car = match self.task {
            Task::Checking { for_a_car, .. } => for_a_car,
            Task::Idle => false,
            Task::Offline | Task::Loading { .. } => return,
        };
        self.key.expect_no_answers();
        let is_ours = nid == Some(self.key.nid());
        // A modem that is alone may list no network, so that is only acted on when it matters.
        let is_lost = self.dialect.tells_network && !is_ours && (nid.is_some() || for_a_car);
        if is_ours {
            self.dialect.note_our_network();
        }
        if is_lost && !linked {
            self.dialect.tells_network = false;
            self.reload(cx);
        } else if matches!(self.task, Task::Checking { .. }) {
            self.rest(cx);
        }
    }

    fn suspect_restart(&mut self, cx: &Context, symptom: Symptom) {
        if !matches!(self.task, Task::Loading { .. }) || self.key.is_confirmed {
            self.reload(cx);
        }
        if symptom == Symptom::Bootloader {
            self.note(symptom);
        }
    }

    fn note(&mut self, seen: Symptom) {
        if let Task::Loading { symptom, .. } = &mut self.task {
            *symptom = seen;
        }
    }
}
