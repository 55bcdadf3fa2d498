//! CM_SLAC_USER_DATA, whose bodies the caller sees as bytes.

use alloc::vec::Vec;

use mme::{BROADCAST, Frame, Header, Message, MmType, SlacUserDataCnf, SlacUserDataReq, Unknown};

use super::context::Context;
use crate::{CommandError, Event, Run};

/// What fits in one multi-network broadcast.
const MAX_BODY_LEN: usize = 483;

pub(super) fn parse(body: Vec<u8>) -> Result<SlacUserDataReq, CommandError> {
    let fits = body.len() <= MAX_BODY_LEN;
    let raw = Message::Unknown(Unknown { mmtype: MmType::SLAC_USER_DATA_REQ, body: body.as_slice().into() });
    match Frame::decode(&Frame::new(BROADCAST, BROADCAST, raw).encode_unpadded()) {
        Ok(Frame { message: Message::SlacUserDataReq(request), .. }) if fits => Ok(request),
        _ => Err(CommandError::BadUserData),
    }
}

/// Confirms a car's request and reports it.
pub(super) fn receive(cx: &mut Context, run: Run, request: SlacUserDataReq) {
    cx.send(run.pev_mac, SlacUserDataCnf { data: request.data.clone() });
    let frame = Frame::new(BROADCAST, BROADCAST, request).encode_unpadded();
    let data = Header::parse(&frame).map(|header| header.body.to_vec()).unwrap_or_default();
    cx.report(Event::UserData { run, data });
}
