//! Questions to the local modems, one at a time, and a record of every frame.

use std::time::Duration;

use mme::{Frame, LOCAL_MODEM, LumissilHeader, MacAddr, Message, Mmv, VlanTag};
use tokio::time::{Instant, timeout_at};

use super::report::{Direction, Transcript};
use crate::net::{FRAME_BUFFER_LEN, PacketSocket};

pub(super) const TRIES: usize = 3;
pub(super) const ANSWER_TIME: Duration = Duration::from_millis(500);

/// The interface, and the modem on it that is being examined.
pub(super) struct Modem<'a> {
    socket: PacketSocket,
    vlan: Option<u16>,
    transcript: &'a mut Transcript,
    /// Where questions go. Unless it is the alias, only answers from there count.
    pub(super) address: MacAddr,
}

impl<'a> Modem<'a> {
    pub(super) fn new(socket: PacketSocket, vlan: Option<u16>, transcript: &'a mut Transcript) -> Self {
        Self { socket, vlan, transcript, address: LOCAL_MODEM }
    }

    pub(super) fn host(&self) -> MacAddr {
        self.socket.mac()
    }

    pub(super) fn question(&self, message: impl Into<Message>) -> Frame {
        Frame::new(self.address, self.host(), message)
    }

    /// A Lumissil request in its maker's form, and in EVerest's.
    pub(super) fn lumissil_questions(&self, request: fn(LumissilHeader) -> Message) -> [Frame; 2] {
        [
            Frame { mmv: Mmv::AV_1_1, ..self.question(request(LumissilHeader::MAKERS)) },
            self.question(request(LumissilHeader::default())),
        ]
    }

    /// Sends the questions until `pick` accepts an answer.
    pub(super) async fn ask<T>(
        &mut self,
        questions: &[Frame],
        pick: impl Fn(Message) -> Option<T>,
    ) -> Option<T> {
        for _ in 0..TRIES {
            self.send(questions);
            let deadline = Instant::now() + ANSWER_TIME;
            while let Some(frame) = self.receive(deadline).await {
                if let Some(answer) = pick(frame.message) {
                    return Some(answer);
                }
            }
        }
        None
    }

    pub(super) fn send(&mut self, questions: &[Frame]) {
        for question in questions {
            let bytes = question.clone().with_vlan(self.vlan.map(VlanTag)).encode();
            self.transcript.add(Direction::Sent, &bytes);
            if let Err(error) = self.socket.send(&bytes) {
                log::debug!("cannot send: {error}");
            }
        }
    }

    /// The modem's next frame, or nothing at the deadline.
    pub(super) async fn receive(&mut self, deadline: Instant) -> Option<Frame> {
        let mut buffer = [0; FRAME_BUFFER_LEN];
        // A flood of frames must not hold up the deadline.
        while Instant::now() < deadline {
            // An error tells of an outage, after which frames come again.
            let Ok(bytes) = timeout_at(deadline, self.socket.recv(&mut buffer)).await.ok()? else { continue };
            self.transcript.add(Direction::Received, bytes);
            if let Ok(frame) = Frame::decode(bytes)
                && (self.address == LOCAL_MODEM || [self.address, LOCAL_MODEM].contains(&frame.source))
            {
                return Some(frame);
            }
        }
        None
    }
}
