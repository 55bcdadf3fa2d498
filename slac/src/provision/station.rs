//! The parts of a station, joined.

use alloc::boxed::Box;
use alloc::vec::Vec;
use core::fmt;
use core::time::Duration;

use mme::{
    Dak, DecodeError, EncryptedPayloadRsp, Frame, GetKeyReq, Header, MacAddr, Message, Nid, Pid,
    ProtocolStep, ScJoinReq, SecurityLevel,
};
use rand_core::CryptoRng;

use super::button::{Decision, Window, offer};
use super::context::{Context, MAX_QUEUED, Sealed, ensure};
use super::giver::{Delivery, Giver};
use super::modem::Loading;
use super::neighbours::Neighbours;
use super::qualcomm::{Firmware, Meeting, Purpose};
use super::server::{Inquiries, ServerReply, Topic};
use super::taker::{Taker, refusal};
use super::{
    Answer, Command, Config, Event, Membership, Method, NetworkKey, Question, Reason, Route, Status,
};
use crate::outbox::Outbox;
use crate::{Instant, KeyResult};

const LONG_PRESS: Duration = Duration::from_secs(5);
const OVERLONG_PRESS: Duration = Duration::from_secs(15);
/// How long the traffic indicator stays on after a frame.
const TRAFFIC_MEMORY: Duration = Duration::from_secs(10);

/// A powerline station's key management. The [module](super) shows how to drive it.
pub struct Station {
    cx: Context,
    giver: Giver,
    taker: Taker,
    window: Option<Window>,
    neighbours: Neighbours,
    inquiries: Inquiries,
    firmware: Firmware,
    loading: Option<Loading>,
    /// A load that waits until the modem has left its network.
    next_load: Option<KeyResult>,
    traffic_until: Option<Instant>,
    shown: Option<Status>,
}

impl Station {
    /// A station with this address. Keys and nonces come from `rng`, so seed it from the system.
    pub fn new(mut config: Config, mac: MacAddr, rng: impl CryptoRng + Send + 'static, now: Instant) -> Self {
        let mut rng = Box::new(rng);
        let key =
            config.key.take().unwrap_or_else(|| NetworkKey::random(SecurityLevel::SimpleConnect, &mut *rng));
        let outbox = Outbox::new(MAX_QUEUED);
        let mut station = Self {
            cx: Context { mac, membership: config.membership, config, key, now, rng, outbox },
            giver: Giver::default(),
            taker: Taker::default(),
            window: None,
            neighbours: Neighbours::default(),
            inquiries: Inquiries::default(),
            firmware: Firmware::default(),
            loading: None,
            next_load: None,
            traffic_until: None,
            shown: None,
        };
        station.handle_timeout(now);
        station
    }

    /// The key in force.
    pub fn key(&self) -> &NetworkKey {
        &self.cx.key
    }

    /// What the device should show.
    pub fn status(&self) -> Status {
        Status {
            traffic: self.traffic_until.is_some(),
            in_network: !self.cx.is_alone(),
            connecting: self.window.is_some() || self.firmware.is_connecting(),
            level: self.key().level(),
            nid: self.key().nid(),
        }
    }

    /// Takes an Ethernet frame of any kind.
    pub fn handle_frame(&mut self, bytes: &[u8], now: Instant) {
        let Ok(header) = Header::parse(bytes) else { return };
        let (peer, is_unicast) = (header.source, header.destination == self.cx.mac);
        self.handle_timeout(now);
        let frame = Frame::decode(bytes);
        if let Ok(frame) = &frame
            && is_unicast
            && self.take_from_modem(frame)
        {
            return self.handle_timeout(now);
        }
        if peer == self.cx.mac || peer.is_multicast() {
            return;
        }
        if !header.mmtype.is_vendor() && !matches!(frame, Ok(Frame { message: Message::SetKeyCnf(_), .. })) {
            self.traffic_until = Some(now + TRAFFIC_MEMORY);
        }
        let outcome = match frame {
            Ok(frame) if is_unicast || frame.destination == mme::BROADCAST => self.take(&frame),
            Err(DecodeError::Cut { .. } | DecodeError::Malformed { .. }) if is_unicast => {
                Err(Reason::Malformed)
            }
            _ => Ok(()),
        };
        // What is broadcast under a key that we lack is meant for somebody else.
        if let Err(reason) = outcome
            && (is_unicast || reason != Reason::WrongKey)
        {
            self.cx.report(Event::Refused { peer, reason });
        }
        self.handle_timeout(now);
    }

    /// Takes a user's command.
    ///
    /// # Errors
    /// If the command cannot be begun. Nothing has changed then.
    pub fn handle_command(&mut self, command: Command, now: Instant) -> Result<(), Reason> {
        self.handle_timeout(now);
        let outcome = self.obey(command);
        self.handle_timeout(now);
        outcome
    }

    /// Takes the authentication server's answer to a question from [`Self::poll_question`].
    pub fn handle_answer(&mut self, answer: Answer, now: Instant) {
        self.handle_timeout(now);
        self.apply(answer);
        self.handle_timeout(now);
    }

    /// Does whatever is due by `now`.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.cx.now = now;
        self.traffic_until.take_if(|until| now >= *until);
        while let Some(decision) = self.window.as_mut().and_then(|window| window.tick(&mut self.cx)) {
            self.carry_out(decision);
        }
        while let Some(question) = self.inquiries.overdue(now) {
            self.apply(question.unanswered());
        }
        if self.loading.take_if(|loading| !loading.request.tick(&mut self.cx)).is_some() {
            self.cx.fail(None, Reason::ModemFailed);
        }
        self.firmware.tick(&mut self.cx);
        if self.uses_firmware() && self.cx.config.dak.is_some() {
            self.firmware.await_key(&mut self.cx);
        }
        if let Some(success) = self.next_load.take_if(|_| !self.firmware.is_leaving()) {
            self.loading = Some(Loading::start(success, &mut self.cx));
        }
        self.giver.tick(&mut self.cx);
        self.taker.tick(now);
        if !self.uses_firmware() {
            self.neighbours.tick(&mut self.cx);
        }
        let status = self.status();
        if self.shown.replace(status) != Some(status) {
            self.cx.report(Event::Status(status));
        }
    }

    /// The next frame to send.
    pub fn poll_transmit(&mut self) -> Option<Vec<u8>> {
        self.cx.outbox.poll_transmit()
    }

    /// The next event. Of more than 256 that wait, the oldest are lost.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.cx.outbox.poll_event()
    }

    /// The next question for the authentication server.
    pub fn poll_question(&mut self) -> Option<Question> {
        self.inquiries.next_question()
    }

    /// When to call [`Self::handle_timeout`].
    pub fn poll_timeout(&self) -> Option<Instant> {
        let deadlines = [
            self.traffic_until,
            self.window.as_ref().map(Window::deadline),
            self.inquiries.deadline(),
            self.loading.as_ref().map(|loading| loading.request.next),
            self.giver.deadline(),
            self.taker.deadline(),
            self.firmware.deadline(),
            self.neighbours.deadline(&self.cx).filter(|_| !self.uses_firmware()),
        ];
        deadlines.into_iter().flatten().min()
    }

    fn obey(&mut self, command: Command) -> Result<(), Reason> {
        match command {
            Command::SetKey(key) => self.enter(key, Method::Entered)?,
            Command::AddDevice { dak, mac } => self.give_by_dak(dak, mac)?,
            Command::Press(held) if held > OVERLONG_PRESS => return Err(Reason::PressTooLong),
            Command::Press(held) if held >= LONG_PRESS => self.obey(Command::Reset)?,
            Command::Press(_) if self.cx.is_alone() => self.obey(Command::Join)?,
            Command::Press(_) => self.obey(Command::Add { chain: self.cx.config.chain })?,
            Command::Join if self.uses_firmware() => self.firmware.press(Purpose::Join, &mut self.cx)?,
            Command::Add { chain } if self.uses_firmware() => {
                self.firmware.press(Purpose::Add { chain }, &mut self.cx)?
            }
            Command::Join => self.set_window(Some(Window::joining(&self.cx)?)),
            Command::Add { chain } => self.set_window(Some(Window::adding(chain, &self.cx)?)),
            Command::SetLevel(level) if level == self.key().level() => {}
            Command::SetLevel(level) => self.generate(level),
            Command::Reset => {
                self.generate(SecurityLevel::SimpleConnect);
                if self.uses_firmware() {
                    self.firmware.leave(&mut self.cx);
                }
            }
            Command::FetchKey => {
                self.inquiries.forget(self.own_key_question());
                ensure(self.inquiries.raise(self.own_key_question(), self.cx.now), Reason::Busy)?;
            }
            Command::LoadModem(success) => self.next_load = Some(success),
        }
        Ok(())
    }

    fn uses_firmware(&self) -> bool {
        self.cx.config.route == Route::Qualcomm
    }

    fn give_by_dak(&mut self, dak: Dak, mac: Option<MacAddr>) -> Result<(), Reason> {
        match self.cx.config.route {
            Route::Host => self.giver.start_by_dak(dak, mac, &mut self.cx),
            Route::Qualcomm => self.firmware.give_key(dak, mac, &mut self.cx),
        }
    }

    /// Returns whether the frame is an answer of the local modem, which may have its host's address.
    fn take_from_modem(&mut self, Frame { source, message, .. }: &Frame) -> bool {
        if ![mme::LOCAL_MODEM, *source].contains(&self.cx.config.modem) {
            return false;
        }
        match message {
            Message::SetKeyCnf(answer)
                if self.loading.as_ref().is_some_and(|it| it.is_confirmed_by(answer)) =>
            {
                self.loading = None;
                self.cx.report(Event::ModemLoaded);
            }
            Message::GetKeyCnf(answer) if answer.step.pid != Pid::HOST => return false,
            Message::QcaSetKeyCnf(_)
            | Message::QcaPushButtonCnf(_)
            | Message::QcaNwInfoCnf(_)
            | Message::GetKeyCnf(_) => {
                if let Some(meeting) = self.firmware.take(message, &mut self.cx) {
                    self.meet(meeting);
                }
            }
            _ => return false,
        }
        true
    }

    fn meet(&mut self, Meeting { peer, purpose, key }: Meeting) {
        let method = if purpose == Purpose::AwaitKey { Method::Dak } else { Method::Uke };
        let chain = self.firmware.end_press();
        let has_given = key.is_none() || matches!(purpose, Purpose::Add { .. });
        if let Some(key) = key {
            self.adopt(key, method, Some(peer));
            self.cx.membership = Membership::Member;
        }
        if has_given {
            self.cx.note_founded();
            self.cx.report(Event::Added { peer, method });
        }
        self.firmware.go_on(purpose, chain, &mut self.cx);
    }

    fn take(&mut self, frame: &Frame) -> Result<(), Reason> {
        let (peer, cx) = (frame.source, &mut self.cx);
        match &frame.message {
            Message::UnassociatedStaInd(it) if it.nid == cx.key.nid() => self.neighbours.challenge(peer, cx),
            Message::UnassociatedStaInd(_) if cx.config.authorise_by_dak => {
                self.inquiries.raise(Question { topic: Topic::DeviceKey, station: peer }, cx.now);
            }
            Message::ScJoinReq(call) => self.take_call(peer, call),
            Message::EncryptedPayloadInd(payload) => {
                self.take_sealed(&Sealed { source: peer, destination: frame.destination, payload })?;
            }
            _ if frame.destination == mme::BROADCAST => {}
            Message::ScJoinCnf(it) if self.window.is_some() => self.take_offer(peer, it.nid)?,
            Message::GetKeyReq(request) if request.step.pid == Pid::NMK_BY_UKE => {
                self.take_uke_request(peer, request)?
            }
            Message::GetKeyCnf(answer) if answer.step.pid == Pid::NMK_BY_UKE => {
                self.giver.take_hash_key(peer, answer, cx)?;
            }
            Message::EncryptedPayloadRsp(complaint) => self.giver.take_complaint(peer, complaint),
            // A key in clear, which anyone could have sent.
            Message::SetKeyReq(_) => return Err(Reason::Malformed),
            _ => {}
        }
        Ok(())
    }

    fn take_sealed(&mut self, sealed: &Sealed<'_>) -> Result<(), Reason> {
        let ProtocolStep { pid, prn, pmn } = sealed.payload.step;
        let outcome = match (pid, pmn) {
            (Pid::AUTHENTICATION, _) => self.neighbours.take(sealed, &mut self.cx),
            (Pid::NMK_BY_DAK, 1) => self.taker.take_temporary_key(sealed, &mut self.cx),
            (Pid::NMK_BY_DAK | Pid::NMK_BY_UKE, 3) => self.take_key(sealed),
            (Pid::NMK_BY_DAK | Pid::NMK_BY_UKE, _) => self.take_confirmation(sealed),
            _ => Ok(()),
        };
        if matches!(outcome, Err(Reason::WrongKey | Reason::BadCrc)) && sealed.destination == self.cx.mac {
            self.cx.send(sealed.source, EncryptedPayloadRsp { result: 1, pid, prn });
        }
        outcome
    }

    fn take_key(&mut self, sealed: &Sealed<'_>) -> Result<(), Reason> {
        if let Some(receipt) = self.taker.take_key(sealed, &mut self.cx)? {
            let method = if sealed.payload.step.pid == Pid::NMK_BY_DAK { Method::Dak } else { Method::Uke };
            self.adopt(receipt.key.clone(), method, Some(sealed.source));
            self.cx.membership = Membership::Member;
            self.taker.confirm(receipt, &mut self.cx);
        }
        Ok(())
    }

    fn take_confirmation(&mut self, sealed: &Sealed<'_>) -> Result<(), Reason> {
        let Some(Delivery { peer, key, method }) = self.giver.take_confirmation(sealed, &mut self.cx)? else {
            return Ok(());
        };
        if key != self.cx.key {
            self.adopt(key, Method::Generated, Some(peer));
        }
        self.cx.note_founded();
        if let (Some(window), Method::Uke) = (&mut self.window, method) {
            window.note_added(&self.cx);
        }
        self.cx.report(Event::Added { peer, method });
        Ok(())
    }

    fn take_call(&mut self, peer: MacAddr, call: &ScJoinReq) {
        if let Some(key) = self.giver.key_for(peer, Pid::NMK_BY_UKE) {
            return offer(peer, key.nid(), &mut self.cx);
        }
        let Some(window) = &mut self.window else { return };
        let question = Question { topic: Topic::MayJoin, station: peer };
        if window.is_adding() && self.cx.config.authorise_button && !self.inquiries.is_approved(question) {
            self.inquiries.raise(question, self.cx.now);
        } else {
            window.take_call(peer, call, &mut self.cx);
        }
    }

    fn take_offer(&mut self, peer: MacAddr, nid: Nid) -> Result<(), Reason> {
        let outcome = self.window.as_mut().ok_or(Reason::NotJoining)?.take_offer(peer, nid);
        if outcome == Err(Reason::Overlap) {
            self.carry_out(Decision::Close(Some(Reason::Overlap)));
        }
        outcome
    }

    /// The request counts as an offer too, since the offer may have been lost.
    fn take_uke_request(&mut self, peer: MacAddr, request: &GetKeyReq) -> Result<(), Reason> {
        if self.taker.repeat_first(peer, request.step, &mut self.cx)? {
            return Ok(());
        }
        let outcome = self
            .take_offer(peer, request.nid)
            .and_then(|()| self.taker.take_hash_key(peer, request, &mut self.cx));
        if outcome.is_err() {
            self.cx.send(peer, refusal(request));
        }
        outcome
    }

    fn carry_out(&mut self, decision: Decision) {
        let (peer, failure, closes) = match decision {
            Decision::Give { key, peer, last } => {
                (Some(peer), self.giver.start_by_uke(key, peer, &mut self.cx).err(), last)
            }
            Decision::Close(reason) => (None, reason, true),
        };
        if closes {
            self.set_window(None);
        }
        if let Some(reason) = failure {
            self.cx.fail(peer, reason);
        }
    }

    fn apply(&mut self, answer: Answer) {
        if !self.inquiries.settle(&answer, self.cx.now) {
            return;
        }
        let peer = answer.question.station;
        let outcome = match answer.reply {
            ServerReply::DeviceKey(dak) => self.give_by_dak(dak, Some(peer)),
            // The station's next call is answered.
            ServerReply::MayJoin => Ok(()),
            ServerReply::NetworkKey(key) => self.enter(key, Method::Server),
            ServerReply::No => Err(Reason::NotAuthorised),
            ServerReply::Unavailable => Err(Reason::ServerUnavailable),
        };
        match outcome {
            Err(reason) if answer.question == self.own_key_question() => self.cx.fail(None, reason),
            Err(reason) => self.cx.report(Event::Refused { peer, reason }),
            Ok(()) => {}
        }
    }

    fn own_key_question(&self) -> Question {
        Question { topic: Topic::NetworkKey, station: self.cx.mac }
    }

    fn set_window(&mut self, window: Option<Window>) {
        self.window = window;
        self.taker.forget_unfinished_uke();
    }

    fn enter(&mut self, key: NetworkKey, method: Method) -> Result<(), Reason> {
        ensure(!self.key().is_relabelled_by(&key), Reason::SameKey)?;
        self.adopt(key, method, None);
        Ok(())
    }

    fn generate(&mut self, level: SecurityLevel) {
        let key = NetworkKey::random(level, &mut *self.cx.rng);
        self.adopt(key, Method::Generated, None);
    }

    /// Nothing that was begun under the old key may finish under the new one.
    fn adopt(&mut self, key: NetworkKey, method: Method, peer: Option<MacAddr>) {
        self.giver.cancel(&mut self.cx);
        self.firmware.cancel(&mut self.cx);
        if self.loading.take().is_some() | self.next_load.take().is_some() {
            self.cx.fail(None, Reason::Cancelled);
        }
        self.inquiries.forget(self.own_key_question());
        (self.taker, self.window, self.neighbours) = Default::default();
        self.cx.membership = Membership::Alone;
        self.cx.key = key.clone();
        self.cx.report(Event::KeyChanged { key, method, peer });
    }
}

impl fmt::Debug for Station {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Station")
            .field("mac", &self.cx.mac)
            .field("status", &self.status())
            .finish_non_exhaustive()
    }
}
