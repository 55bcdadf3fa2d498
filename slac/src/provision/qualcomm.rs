//! Giving and taking keys through Qualcomm's firmware, as `plctool -J` and `plctool -B` do.
//!
//! The firmware runs chapter 13's exchanges itself, and no recording shows it passing them to its host. So we
//! ask it to begin one, and then watch its network for the outcome.

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::time::Duration;

use mme::{
    BROADCAST, ButtonAction, Dak, GetKeyCnf, GetKeyReq, KeyMaterial, KeyType, MacAddr, Message, Nid,
    ProtocolStep, QcaNwInfoCnf, QcaPushButtonReq, QcaSetKeyCnf, QcaSetKeyReq, SecurityLevel,
};

use super::context::{Context, Repeated, ensure};
use super::{Event, Method, NetworkKey, Reason};
use crate::Instant;
use crate::retry::Retry;

/// The firmware confirms a remote key only after its exchange with the other station.
const REMOTE_KEY_TIME: Duration = Duration::from_secs(3);
/// The wait for MS_PB_ENC.CNF. A press is never repeated, since a second one might end the first.
const BUTTON_TIME: Duration = Duration::from_secs(2);
const NETWORK_POLL: Duration = Duration::from_millis(500);
/// More devices than this that wait for the key are refused.
const MAX_WAITING: usize = 64;

#[derive(Default)]
pub(super) struct Firmware {
    /// VS_SET_KEY.CNF names no station, so only the first of these is under way.
    devices: VecDeque<Device>,
    remote_key: Option<(Instant, Retry)>,
    /// A press whose confirmation is due by then.
    press: Option<(ButtonAction, Instant)>,
    watch: Option<Watch>,
}

struct Device {
    mac: Option<MacAddr>,
    dak: Dak,
}

/// Why the modem's network is watched.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Purpose {
    Join,
    Add {
        chain: bool,
    },
    /// Another station may give the modem a key under its DAK, at any time.
    AwaitKey,
}

struct Watch {
    purpose: Purpose,
    until: Option<Instant>,
    next_poll: Instant,
    /// The network and the stations in the modem's first answer, and those that have come since.
    known: Option<(Option<Nid>, Vec<MacAddr>)>,
    has_added: bool,
    /// A station has come, in a network whose key we must fetch from the modem.
    fetching: Option<(MacAddr, Repeated)>,
}

/// A new station in the modem's network.
pub(super) struct Meeting {
    pub(super) peer: MacAddr,
    pub(super) purpose: Purpose,
    /// The modem's key, if it is not ours.
    pub(super) key: Option<NetworkKey>,
}

impl Firmware {
    pub(super) fn is_connecting(&self) -> bool {
        self.watch.as_ref().is_some_and(|watch| watch.purpose != Purpose::AwaitKey)
    }

    pub(super) fn is_leaving(&self) -> bool {
        matches!(self.press, Some((ButtonAction::LEAVE, _)))
    }

    pub(super) fn give_key(
        &mut self,
        dak: Dak,
        mac: Option<MacAddr>,
        cx: &mut Context,
    ) -> Result<(), Reason> {
        ensure(self.devices.len() < MAX_WAITING, Reason::Busy)?;
        self.devices.push_back(Device { mac, dak });
        if self.remote_key.is_none() {
            self.send_remote_key(Retry::STANDARD, cx);
        }
        Ok(())
    }

    /// The firmware has one button for joining and adding, and decides by itself which applies.
    pub(super) fn press(&mut self, purpose: Purpose, cx: &mut Context) -> Result<(), Reason> {
        ensure(cx.key.level() == SecurityLevel::SimpleConnect, Reason::SecureLevel)?;
        ensure(purpose == Purpose::Join || !cx.config.authorise_button, Reason::FirmwareDecides)?;
        self.watch(purpose, cx);
        self.send_press(ButtonAction::JOIN, cx);
        Ok(())
    }

    pub(super) fn leave(&mut self, cx: &mut Context) {
        self.send_press(ButtonAction::LEAVE, cx);
    }

    /// Watches for a key that comes under our DAK, whenever no press is watched.
    pub(super) fn await_key(&mut self, cx: &mut Context) {
        if self.watch.is_none() {
            self.watch(Purpose::AwaitKey, cx);
        }
    }

    fn watch(&mut self, purpose: Purpose, cx: &mut Context) {
        cx.send(cx.config.modem, Message::QcaNwInfoReq);
        let until = (purpose != Purpose::AwaitKey).then(|| cx.now + cx.config.window);
        let next_poll = cx.now + NETWORK_POLL;
        self.watch = Some(Watch { purpose, until, next_poll, known: None, has_added: false, fetching: None });
    }

    /// Ends what was begun under the old key.
    pub(super) fn cancel(&mut self, cx: &mut Context) {
        self.devices.drain(..).for_each(|device| cx.fail(device.mac, Reason::Cancelled));
        self.remote_key = None;
        self.watch.take_if(|watch| watch.purpose != Purpose::AwaitKey);
    }

    /// Takes a message from the modem.
    pub(super) fn take(&mut self, message: &Message, cx: &mut Context) -> Option<Meeting> {
        match message {
            Message::QcaSetKeyCnf(answer) => self.finish_remote_key(
                match answer.status {
                    0 => Ok(()),
                    QcaSetKeyCnf::REMOTE_FAILURE => Err(Reason::NoAnswer),
                    QcaSetKeyCnf::REMOTE_DECRYPTION_FAILED => Err(Reason::Rejected),
                    _ => Err(Reason::ModemRefused),
                },
                cx,
            ),
            Message::QcaPushButtonCnf(answer) => {
                let was_join = matches!(self.press.take(), Some((ButtonAction::JOIN, _)));
                if was_join && answer.status != 0 {
                    self.give_up(None, Reason::ModemRefused, cx);
                }
            }
            Message::QcaNwInfoCnf(answer) => return self.take_network(answer, cx),
            Message::GetKeyCnf(answer) => return self.take_key(answer, cx),
            _ => {}
        }
        None
    }

    /// Goes on after a [`Meeting`]: a chain presses the button again, and any other press is over.
    pub(super) fn go_on(&mut self, purpose: Purpose, earlier: Option<Chain>, cx: &mut Context) {
        if let (Purpose::Add { chain: true }, Some(Chain(mut watch))) = (purpose, earlier) {
            watch.until = Some(cx.now + cx.config.window);
            watch.has_added = true;
            self.watch = Some(watch);
            self.send_press(ButtonAction::JOIN, cx);
        }
    }

    /// Ends the press that led to a [`Meeting`], and returns what a chain needs to go on.
    pub(super) fn end_press(&mut self) -> Option<Chain> {
        self.watch.take_if(|watch| watch.purpose != Purpose::AwaitKey).map(Chain)
    }

    pub(super) fn tick(&mut self, cx: &mut Context) {
        if let Some((_, mut retry)) = self.remote_key.filter(|&(due, _)| due <= cx.now) {
            if retry.again() {
                self.send_remote_key(retry, cx);
            } else {
                self.finish_remote_key(Err(Reason::ModemFailed), cx);
            }
        }
        if let Some((ButtonAction::JOIN, _)) = self.press.take_if(|&mut (_, due)| due <= cx.now) {
            self.give_up(None, Reason::ModemRefused, cx);
        }
        let Some(watch) = &mut self.watch else { return };
        if let Some((peer, _)) = watch.fetching.take_if(|(_, request)| !request.tick(cx)) {
            self.give_up(Some(peer), Reason::KeyUnreadable, cx);
        } else if watch.until.is_some_and(|until| until <= cx.now) {
            match (watch.has_added, &watch.known) {
                (true, _) => self.watch = None,
                (false, Some(_)) => self.give_up(None, Reason::NoPartner, cx),
                (false, None) => self.give_up(None, Reason::Unconfirmed, cx),
            }
        } else if watch.next_poll <= cx.now {
            watch.next_poll = cx.now + NETWORK_POLL;
            cx.send(cx.config.modem, Message::QcaNwInfoReq);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let watch = self.watch.as_ref();
        let deadlines = [
            self.remote_key.map(|(due, _)| due),
            self.press.map(|(_, due)| due),
            watch.map(|watch| watch.next_poll),
            watch.and_then(|watch| watch.until),
            watch.and_then(|watch| Some(watch.fetching.as_ref()?.1.next)),
        ];
        deadlines.into_iter().flatten().min()
    }

    fn send_remote_key(&mut self, retry: Retry, cx: &mut Context) {
        let Some(Device { mac, dak }) = self.devices.front() else { return };
        let request = QcaSetKeyReq::remote(cx.key.nmk().clone(), mac.unwrap_or(BROADCAST), dak.clone());
        cx.send(cx.config.modem, request);
        self.remote_key = Some((cx.now + REMOTE_KEY_TIME, retry));
    }

    fn finish_remote_key(&mut self, outcome: Result<(), Reason>, cx: &mut Context) {
        self.remote_key = None;
        let Some(Device { mac, .. }) = self.devices.pop_front() else { return };
        match outcome {
            Ok(()) => {
                cx.note_founded();
                cx.report(Event::Added { peer: mac.unwrap_or(BROADCAST), method: Method::Dak });
            }
            Err(reason) => cx.fail(mac, reason),
        }
        self.send_remote_key(Retry::STANDARD, cx);
    }

    fn send_press(&mut self, action: ButtonAction, cx: &mut Context) {
        cx.send(cx.config.modem, QcaPushButtonReq { action });
        self.press = Some((action, cx.now + BUTTON_TIME));
    }

    fn give_up(&mut self, peer: Option<MacAddr>, reason: Reason, cx: &mut Context) {
        self.end_press();
        cx.fail(peer, reason);
    }

    fn take_network(&mut self, answer: &QcaNwInfoCnf, cx: &mut Context) -> Option<Meeting> {
        let watch = self.watch.as_mut().filter(|watch| watch.fetching.is_none())?;
        let network = answer.networks.first();
        let nid = network.map(|network| network.nid);
        let stations: Vec<MacAddr> = network.iter().flat_map(|it| &it.stations).map(|it| it.mac).collect();
        let (known_nid, known) = watch.known.get_or_insert_with(|| (nid, stations.clone()));
        let is_new_network = nid != *known_nid;
        let peer = *stations.iter().find(|station| is_new_network || !known.contains(station))?;
        if watch.purpose == Purpose::AwaitKey && !is_new_network {
            return None;
        }
        *known_nid = nid;
        *known = stations;
        let nid = nid?;
        if nid == cx.key.nid() {
            return Some(Meeting { peer, purpose: watch.purpose, key: None });
        }
        // Recorded Qualcomm modems tell their own host the key of a network that it can name.
        let request = GetKeyReq {
            request_type: 0,
            key_type: KeyType::NMK,
            nid,
            my_nonce: cx.random(),
            step: ProtocolStep::HOST,
            hash_key: None,
        };
        watch.fetching = Some((peer, Repeated::start(cx.plain(cx.config.modem, request), cx)));
        None
    }

    fn take_key(&mut self, answer: &GetKeyCnf, cx: &Context) -> Option<Meeting> {
        let watch = self.watch.as_mut()?;
        let is_asked_network = watch.known.as_ref().is_some_and(|&(nid, _)| nid == Some(answer.nid));
        let (KeyMaterial::Aes(key), 0, true) = (&answer.key, answer.result, is_asked_network) else {
            return None;
        };
        let key = NetworkKey::with_nid(mme::Nmk::new(*key.expose()), answer.nid)?;
        let (peer, _) = watch.fetching.take()?;
        Some(Meeting { peer, purpose: watch.purpose, key: Some(key).filter(|key| *key != cx.key) })
    }
}

/// What a chain remembers from one press to the next.
pub(super) struct Chain(Watch);
