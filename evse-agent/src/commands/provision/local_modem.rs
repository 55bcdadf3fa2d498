//! Finds out which modem is behind the interface, since Qualcomm's must be asked to run the exchanges itself.

use std::time::Duration;

use mme::{Frame, LOCAL_MODEM, MacAddr, Message};
use tokio::time::{Instant, timeout_at};

use crate::Failure;
use crate::net::{FRAME_BUFFER_LEN, PacketSocket};

const TRIES: usize = 3;
const ANSWER_TIME: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum LocalModem {
    /// Nothing answers, as on a bench or on plain Ethernet.
    None,
    Qualcomm,
    Other,
}

/// Asks the modem at `address`, which may be the alias.
pub(super) async fn find(socket: &PacketSocket, address: MacAddr) -> Result<LocalModem, Failure> {
    let mut buffer = [0; FRAME_BUFFER_LEN];
    let (mut found, mut senders) = (LocalModem::None, Vec::new());
    for _ in 0..TRIES {
        for question in [Message::QcaSwVerReq, Message::NwInfoReq] {
            if let Err(error) = socket.send(&Frame::new(address, socket.mac(), question).encode()) {
                log::debug!("cannot send: {error}");
            }
        }
        let deadline = Instant::now() + ANSWER_TIME;
        while Instant::now() < deadline
            && let Ok(received) = timeout_at(deadline, socket.recv(&mut buffer)).await
        {
            let Some(frame) = received.ok().and_then(|bytes| Frame::decode(bytes).ok()) else { continue };
            found = match frame.message {
                _ if address != LOCAL_MODEM && frame.source != address => continue,
                Message::QcaSwVerCnf(_) => LocalModem::Qualcomm,
                Message::NwInfoCnf(_) if found == LocalModem::None => LocalModem::Other,
                Message::NwInfoCnf(_) => found,
                _ => continue,
            };
            if !senders.contains(&frame.source) {
                senders.push(frame.source);
            }
            if let [one, other] = senders[..] {
                return Err(Failure::new(format_args!(
                    "two modems answer, {one} and {other}, and both would obey; name one with --modem MAC"
                )));
            }
        }
        if found != LocalModem::None {
            break;
        }
    }
    Ok(found)
}
