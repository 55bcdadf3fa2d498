//! Reading what is left of a frame that the capture cut, or that its sender left short.

use mme::{Frame, Header, Message, MmType, Nmk};

/// More than any plain message takes.
const PADDED_LEN: usize = 400;
/// Where the fields end that are read from a cut message, in bytes from the start of its body.
const PROFILE_GROUPS_START: usize = 8;
const VENDOR_PROFILE_GROUPS_START: usize = 19;
const SOUND_RUN_ID_END: usize = 28;
const REPORT_RUN_ID_END: usize = 16;
const REPORT_GROUPS_START: usize = 52;
const MATCH_EVSE_MAC_END: usize = 50;
const MATCH_RUN_ID_END: usize = 58;

/// What is known of a frame that the capture cut.
#[derive(Clone, Copy)]
pub(super) struct Cut {
    pub(super) has_run_id: bool,
    pub(super) is_signed: bool,
}

/// The frame with the fields that were captured. The others are zero or empty.
pub(super) fn cut_frame(bytes: &[u8], header: &Header<'_>) -> Option<(Frame, Cut)> {
    let is_signable = matches!(
        header.mmtype,
        MmType::START_ATTEN_CHAR_IND
            | MmType::MNBC_SOUND_IND
            | MmType::ATTEN_CHAR_IND
            | MmType::ATTEN_CHAR_RSP
            | MmType::SLAC_MATCH_REQ
            | MmType::SLAC_MATCH_CNF
    );
    if is_signable && header.fragment_index == 0 && header.body.get(1) == Some(&1) {
        return Some((signed(header)?, Cut { has_run_id: false, is_signed: true }));
    }
    let mut frame = padded(bytes)?;
    let kept = header.body.len();
    let run_id_end = match &mut frame.message {
        Message::MnbcSoundInd(_) => SOUND_RUN_ID_END,
        Message::AttenCharRsp(_) => REPORT_RUN_ID_END,
        Message::AttenProfileInd(profile) => {
            profile.groups.truncate(kept.checked_sub(PROFILE_GROUPS_START)?);
            0
        }
        Message::QcaAttenProfileInd(profile) => {
            profile.groups.truncate(kept.checked_sub(VENDOR_PROFILE_GROUPS_START)?);
            0
        }
        Message::AttenCharInd(report) => {
            report.groups.truncate(kept.saturating_sub(REPORT_GROUPS_START));
            REPORT_RUN_ID_END
        }
        Message::SlacMatchReq(request) => {
            if kept < MATCH_EVSE_MAC_END {
                request.evse_mac = header.destination;
            }
            MATCH_RUN_ID_END
        }
        Message::SlacMatchCnf(answer) => {
            answer.nmk = Nmk::new([0; 16]);
            MATCH_RUN_ID_END
        }
        _ => return None,
    };
    Some((frame, Cut { has_run_id: kept >= run_id_end, is_signed: false }))
}

/// A report that its charger ended before the groups did, as one without a measurement.
pub(super) fn short_report(bytes: &[u8], header: &Header<'_>) -> Option<Frame> {
    if header.mmtype != MmType::ATTEN_CHAR_IND || bytes.len() < mme::MIN_FRAME_LEN {
        return None;
    }
    let mut frame = padded(bytes)?;
    let Message::AttenCharInd(report) = &mut frame.message else { return None };
    report.groups.clear();
    Some(frame)
}

fn padded(bytes: &[u8]) -> Option<Frame> {
    let mut padded = bytes.to_vec();
    padded.resize(bytes.len().max(PADDED_LEN), 0);
    Frame::decode(&padded).ok()
}

/// The fields of a signed message lie too deep to survive a cut, so only its type and addresses are known.
fn signed(header: &Header<'_>) -> Option<Frame> {
    let &Header { source, destination, vlan, .. } = header;
    let run_id = mme::RunId::default();
    let message: Message = match header.mmtype {
        MmType::START_ATTEN_CHAR_IND => {
            mme::StartAttenCharInd { num_sounds: 10, timeout: 6, ..Default::default() }.into()
        }
        MmType::MNBC_SOUND_IND => mme::MnbcSoundInd::default().into(),
        MmType::ATTEN_CHAR_IND => mme::AttenCharInd::default().into(),
        MmType::ATTEN_CHAR_RSP => mme::AttenCharRsp::default().into(),
        MmType::SLAC_MATCH_REQ => mme::SlacMatchReq::new(source, destination, run_id).into(),
        MmType::SLAC_MATCH_CNF => {
            let nmk = Nmk::new([0; 16]);
            let nid = nmk.nid(mme::SecurityLevel::SimpleConnect);
            mme::SlacMatchCnf::new(destination, source, run_id, nid, nmk).into()
        }
        _ => return None,
    };
    Some(Frame::new(destination, source, message).with_vlan(vlan))
}
