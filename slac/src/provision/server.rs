//! The third party that decides who belongs to a managed network.

use alloc::vec::Vec;
use core::time::Duration;

use mme::{Dak, MacAddr};

use super::NetworkKey;
use crate::Instant;

/// How long the server may take.
const ANSWER_TIME: Duration = Duration::from_secs(75);
/// How long its word holds before the same question is asked again.
const MEMORY: Duration = Duration::from_secs(10);
/// Further stations must announce themselves again later, as they do.
const MAX_INQUIRIES: usize = 256;

/// A register of stations. Its methods may block: a [`Station`](super::Station) never calls them itself,
/// but hands out [`Question`]s.
pub trait AuthenticationServer {
    /// Why the server could not be asked.
    type Error;

    /// The DAK of a registered station.
    fn device_key(&mut self, station: MacAddr) -> Result<Option<Dak>, Self::Error>;

    /// Whether a station may join at the push of its button.
    fn may_join(&mut self, station: MacAddr) -> Result<bool, Self::Error>;

    /// The key of the network that a station belongs in.
    fn network_key(&mut self, station: MacAddr) -> Result<Option<NetworkKey>, Self::Error>;
}

/// What a station wants to know from the server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Question {
    pub(super) topic: Topic,
    pub(super) station: MacAddr,
}

/// The server's word on a [`Question`], for [`Station::handle_answer`](super::Station::handle_answer).
#[derive(Clone, Debug)]
pub struct Answer {
    pub(super) question: Question,
    pub(super) reply: ServerReply,
}

impl Question {
    /// Puts the question to a server. If that fails, tell the station with [`Self::unanswered`].
    pub fn ask<S: AuthenticationServer + ?Sized>(self, server: &mut S) -> Result<Answer, S::Error> {
        let reply = match self.topic {
            Topic::DeviceKey => server.device_key(self.station)?.map(ServerReply::DeviceKey),
            Topic::MayJoin => server.may_join(self.station)?.then_some(ServerReply::MayJoin),
            Topic::NetworkKey => server.network_key(self.station)?.map(ServerReply::NetworkKey),
        };
        Ok(Answer { question: self, reply: reply.unwrap_or(ServerReply::No) })
    }

    /// The answer that says that the server could not be asked.
    pub fn unanswered(self) -> Answer {
        Answer { question: self, reply: ServerReply::Unavailable }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Topic {
    DeviceKey,
    MayJoin,
    NetworkKey,
}

#[derive(Clone, Debug)]
pub(super) enum ServerReply {
    DeviceKey(Dak),
    MayJoin,
    NetworkKey(NetworkKey),
    No,
    Unavailable,
}

/// The questions of the last while, so that a station which keeps calling costs the server only one.
#[derive(Default)]
pub(super) struct Inquiries(Vec<Inquiry>);

struct Inquiry {
    question: Question,
    stage: Stage,
    until: Instant,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    New,
    Asked,
    Approved,
    Settled,
}

impl Inquiries {
    /// Raises the question unless it is known already, and says whether there was room for it.
    pub(super) fn raise(&mut self, question: Question, now: Instant) -> bool {
        let is_known = self.0.iter().any(|inquiry| inquiry.question == question);
        let has_room = self.0.len() < MAX_INQUIRIES;
        if !is_known && has_room {
            self.0.push(Inquiry { question, stage: Stage::New, until: now + ANSWER_TIME });
        }
        is_known || has_room
    }

    pub(super) fn is_approved(&self, question: Question) -> bool {
        self.0.iter().any(|inquiry| (inquiry.question, inquiry.stage) == (question, Stage::Approved))
    }

    pub(super) fn forget(&mut self, question: Question) {
        self.0.retain(|inquiry| inquiry.question != question);
    }

    pub(super) fn next_question(&mut self) -> Option<Question> {
        let inquiry = self.0.iter_mut().find(|inquiry| inquiry.stage == Stage::New)?;
        inquiry.stage = Stage::Asked;
        Some(inquiry.question)
    }

    /// Notes an answer, and says whether one was awaited.
    pub(super) fn settle(&mut self, answer: &Answer, now: Instant) -> bool {
        let awaits = |inquiry: &&mut Inquiry| inquiry.question == answer.question && inquiry.is_open();
        let Some(inquiry) = self.0.iter_mut().find(awaits) else { return false };
        inquiry.stage =
            if matches!(answer.reply, ServerReply::MayJoin) { Stage::Approved } else { Stage::Settled };
        inquiry.until = now + MEMORY;
        true
    }

    /// Forgets old answers, and returns a question that has waited too long.
    pub(super) fn overdue(&mut self, now: Instant) -> Option<Question> {
        self.0.retain(|inquiry| inquiry.is_open() || now < inquiry.until);
        self.0.iter().find(|inquiry| now >= inquiry.until).map(|inquiry| inquiry.question)
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        self.0.iter().filter(|inquiry| inquiry.is_open()).map(|inquiry| inquiry.until).min()
    }
}

impl Inquiry {
    fn is_open(&self) -> bool {
        matches!(self.stage, Stage::New | Stage::Asked)
    }
}
