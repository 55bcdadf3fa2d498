//! Questions to the local modem, one at a time.

use std::time::Duration;

use mme::{Frame, MacAddr, Message, VlanTag};

use crate::net::{FRAME_BUFFER_LEN, PacketSocket};

const TRIES: usize = 3;
const ANSWER_TIME: Duration = Duration::from_millis(500);

pub(super) struct Modem {
    pub(super) socket: PacketSocket,
    pub(super) vlan: Option<u16>,
}

impl Modem {
    /// Sends the requests until `pick` accepts an answer, and returns that with its sender.
    pub(super) async fn ask<T>(
        &self,
        requests: &[Message],
        pick: impl Fn(Message) -> Option<T>,
    ) -> Option<(MacAddr, T)> {
        for _ in 0..TRIES {
            for request in requests {
                let frame = Frame::new(mme::LOCAL_MODEM, self.socket.mac(), request.clone());
                if let Err(error) = self.socket.send(&frame.with_vlan(self.vlan.map(VlanTag)).encode()) {
                    log::warn!("cannot send: {error}");
                }
            }
            if let Ok(answer) = tokio::time::timeout(ANSWER_TIME, self.listen(&pick)).await {
                return Some(answer);
            }
        }
        None
    }

    async fn listen<T>(&self, pick: impl Fn(Message) -> Option<T>) -> (MacAddr, T) {
        let mut buffer = [0; FRAME_BUFFER_LEN];
        loop {
            if let Ok(bytes) = self.socket.recv(&mut buffer).await
                && let Ok(frame) = Frame::decode(bytes)
                && let Some(answer) = pick(frame.message)
            {
                return (frame.source, answer);
            }
        }
    }
}
