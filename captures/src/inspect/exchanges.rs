//! Following key provisioning, and opening what the known keys open.

use std::collections::VecDeque;

use mme::{
    EncryptedPayloadInd, Frame, HashKey, Key, KeyMaterial, KeyType, MacAddr, Message, MmType, Nid, Nmk,
    OpenError, Peks, Pid, ProtocolStep, Tek,
};

/// Further exchanges are counted, and left out.
const MAX_EXCHANGES: usize = 1024;
/// A good exchange has four. Further ones are left out.
const MAX_MESSAGES: usize = 12;
/// Of the network keys that the recording gave away, this many of the latest are tried.
const MAX_LEARNT: usize = 16;
/// A key comes several times in a row, so only this many of the latest are compared with it.
const RECENT: usize = 4;

/// One run of a key protocol between two stations.
#[derive(Clone, Debug)]
pub(crate) struct Exchange {
    pub(crate) pid: Pid,
    pub(crate) prn: u16,
    pub(crate) from: MacAddr,
    /// Broadcast until somebody answers.
    pub(crate) to: MacAddr,
    pub(crate) messages: Vec<Step>,
    /// The network key that travelled.
    pub(crate) key: Option<(Nid, Nmk)>,
    hash_key: Option<HashKey>,
    tek: Option<Key>,
}

/// A message, and its repeats.
#[derive(Clone, Debug)]
pub(crate) struct Step {
    pub(crate) frame: u64,
    pub(crate) times: u64,
    pub(crate) says: Said,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Said {
    pub(crate) source: MacAddr,
    pub(crate) pmn: Option<u8>,
    /// `None` in clear.
    pub(crate) under: Option<Peks>,
    pub(crate) content: Result<Content, OpenError>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Content {
    pub(crate) mmtype: MmType,
    pub(crate) carries: Option<KeyType>,
    pub(crate) refuses: bool,
}

impl Exchange {
    /// A stable name in snake case.
    pub(crate) fn outcome(&self) -> &'static str {
        let said = || self.messages.iter().map(|step| &step.says);
        let mut last = said().filter(|it| it.pmn == Some(ProtocolStep::LAST));
        if last.clone().any(|it| it.content.is_ok_and(|content| !content.refuses)) {
            "confirmed"
        } else if last.any(|it| it.content.is_err()) {
            "unread"
        } else if said().any(|it| it.content.is_ok_and(|content| content.refuses)) {
            "refused"
        } else {
            "unfinished"
        }
    }

    fn learn(&mut self, message: &Message) {
        match message {
            Message::GetKeyReq(request) => self.hash_key = request.hash_key.clone(),
            Message::GetKeyCnf(answer) => match (&self.hash_key, &answer.key) {
                (Some(asked), KeyMaterial::Hash(answered)) => {
                    self.tek = Some(Tek::from_hash_keys(asked, answered).into());
                }
                _ => self.key = answer.nmk().map(|nmk| (answer.nid, nmk)).or(self.key.take()),
            },
            Message::SetKeyReq(request) => match (request.key_type, &request.key) {
                (KeyType::TEK, KeyMaterial::Aes(tek)) => self.tek = Some(tek.clone()),
                _ => self.key = request.nmk().map(|nmk| (request.nid, nmk)).or(self.key.take()),
            },
            _ => {}
        }
    }

    fn note(&mut self, frame: u64, says: Said) {
        if self.to.is_broadcast() && says.source != self.from {
            self.to = says.source;
        }
        if let Some(step) = self.messages.iter_mut().find(|step| step.says == says) {
            step.times += 1;
        } else if self.messages.len() < MAX_MESSAGES {
            self.messages.push(Step { frame, times: 1, says });
        }
    }
}

#[derive(Default)]
pub(super) struct Exchanges {
    pub(super) given: Vec<Key>,
    learnt: VecDeque<Key>,
    pub(super) all: Vec<Exchange>,
    pub(super) frames_left_out: u64,
}

impl Exchanges {
    pub(super) fn take(&mut self, frame: &Frame, number: u64) {
        let (pid, prn, pmn) = match &frame.message {
            Message::EncryptedPayloadInd(EncryptedPayloadInd { step, .. }) => {
                (step.pid, step.prn, Some(step.pmn))
            }
            Message::EncryptedPayloadRsp(complaint) => (complaint.pid, complaint.prn, None),
            Message::GetKeyReq(mme::GetKeyReq { step, .. })
            | Message::GetKeyCnf(mme::GetKeyCnf { step, .. })
                if step.pid == Pid::NMK_BY_UKE =>
            {
                (step.pid, step.prn, Some(step.pmn))
            }
            Message::SetKeyReq(request) => return self.remember(request.nmk()),
            Message::SlacMatchCnf(answer) => return self.remember(Some(answer.nmk.clone())),
            _ => return,
        };
        let Some(index) = self.place_of(frame, pid, prn) else { return self.frames_left_out += 1 };
        let exchange = &mut self.all[index];
        let (under, message) = match &frame.message {
            Message::EncryptedPayloadInd(payload) => (
                Some(payload.peks),
                open(payload, exchange.tek.iter().chain(&self.given).chain(&self.learnt)),
            ),
            clear => (None, Ok(clear.clone())),
        };
        message.iter().for_each(|message| exchange.learn(message));
        exchange
            .note(number, Said { source: frame.source, pmn, under, content: message.map(|it| content(&it)) });
        let key = exchange.key.clone();
        self.remember(key.map(|(_, nmk)| nmk));
    }

    fn place_of(&mut self, &Frame { source, destination, .. }: &Frame, pid: Pid, prn: u16) -> Option<usize> {
        let joins = |it: &Exchange, from, to: MacAddr| {
            it.from == from && (it.to == to || it.to.is_broadcast() || to.is_broadcast())
        };
        let is_it = |it: &Exchange| {
            (it.pid, it.prn) == (pid, prn)
                && (joins(it, source, destination) || joins(it, destination, source))
        };
        self.all.iter().rposition(is_it).or_else(|| {
            (self.all.len() < MAX_EXCHANGES).then(|| {
                let (from, to, messages) = (source, destination, Vec::new());
                self.all.push(Exchange {
                    pid,
                    prn,
                    from,
                    to,
                    messages,
                    key: None,
                    hash_key: None,
                    tek: None,
                });
                self.all.len() - 1
            })
        })
    }

    fn remember(&mut self, nmk: Option<Nmk>) {
        if let Some(key) =
            nmk.map(Key::from).filter(|key| !self.learnt.iter().take(RECENT).any(|it| it == key))
        {
            self.learnt.truncate(MAX_LEARNT - 1);
            self.learnt.push_front(key);
        }
    }
}

/// If no key opens it, a fault other than the key says more.
fn open<'a>(
    payload: &EncryptedPayloadInd,
    keys: impl Iterator<Item = &'a Key>,
) -> Result<Message, OpenError> {
    let mut fault = OpenError::WrongKey;
    for key in keys {
        match payload.open(key) {
            Ok(frame) => return Ok(frame.message),
            Err(OpenError::WrongKey) => {}
            Err(other) => fault = other,
        }
    }
    Err(fault)
}

fn content(message: &Message) -> Content {
    let (carries, result) = match message {
        Message::SetKeyReq(request) => (Some(request.key_type), 0),
        Message::GetKeyReq(request) => (request.hash_key.as_ref().map(|_| KeyType::HASH_KEY), 0),
        Message::GetKeyCnf(answer) => {
            (Some(answer.key_type).filter(|_| answer.key != KeyMaterial::None), answer.result)
        }
        Message::SetKeyCnf(answer) => (None, answer.result),
        Message::EncryptedPayloadRsp(complaint) => (None, complaint.result),
        _ => (None, 0),
    };
    Content { mmtype: message.mmtype(), carries, refuses: result != 0 }
}
