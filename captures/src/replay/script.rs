//! What the recorded charger heard of an attempt.

use std::time::Duration;

use mme::{AttenCharRsp, Frame, MacAddr, Message, SlacMatchReq, SlacParmReq, StartAttenCharInd};

use crate::inspect::seen::{Seen, Stage, What};
use crate::{Attempt, Outcome};

/// The modem of the connector under test.
pub(super) const MODEM: MacAddr = MacAddr(0x02, 0, 0, 0, 0xC0, 0x02);
/// How long before the frame that proves it a lost frame is supplied.
const LEAD: Duration = Duration::from_millis(1);

/// The car's frames and the measurements of `host`'s own modem, readdressed for the bench, in order.
pub(super) fn heard_by(host: MacAddr, attempt: &Attempt) -> Vec<Seen> {
    let is_answering = attempt.chargers.iter().any(|charger| charger.mac == host);
    let measurement = if is_answering { attempt.measurement_of(host) } else { attempt.measurement() };
    let is_heard = |seen: &&Seen| match seen.what {
        What::Profile { .. } => {
            seen.cut.is_none()
                && measurement.map_or(attempt.measurements.is_empty(), |it| it.modem == seen.source)
        }
        What::Joined { .. } => false,
        _ => seen.source == attempt.pev_mac,
    };
    let heard = attempt.trace.frames.iter().filter(is_heard).filter(|seen| !seen.bytes.is_empty());
    let mut heard: Vec<Seen> = heard.cloned().collect();
    for seen in &mut heard {
        if seen.what.is_from_modem() {
            seen.bytes[..6].copy_from_slice(&mme::BROADCAST.octets());
            seen.bytes[6..12].copy_from_slice(&MODEM.octets());
        } else if seen.destination.is_zero() {
            seen.bytes[..6].copy_from_slice(&attempt.evse_mac.unwrap_or(host).octets());
        }
    }
    if attempt.sight.hears_car
        && (is_answering || attempt.evse_mac == Some(host) || attempt.sight.misses_charger())
    {
        supply_lost_frames(&mut heard, host, attempt);
    }
    heard
}

/// Adds those frames of the car that the capture lost or cut, and that a later step proves.
fn supply_lost_frames(heard: &mut Vec<Seen>, host: MacAddr, attempt: &Attempt) {
    let (pev_mac, run_id) = (attempt.pev_mac, attempt.run_id);
    let reaching = |stage: Stage| attempt.trace.frames.iter().find(|seen| seen.what.stage() >= stage);
    let mut supply = |proof: Option<&Seen>, what: What, destination: MacAddr, message: Message| {
        let kind = std::mem::discriminant(&what);
        let Some(proof) =
            proof.filter(|_| heard.iter().all(|seen| std::mem::discriminant(&seen.what) != kind))
        else {
            return;
        };
        let time = proof.time.saturating_sub(LEAD);
        let place = heard.partition_point(|seen| seen.time <= time && seen.what.stage() <= what.stage());
        let time = heard.get(place).map_or(time, |next| next.time.min(time));
        let bytes = Frame::new(destination, pev_mac, message).encode();
        let (source, run_id) = (pev_mac, Some(run_id));
        heard.insert(
            place,
            Seen { time, source, destination, run_id, cut: None, what, bytes, ..proof.clone() },
        );
    };

    let request = SlacParmReq { run_id, suites: None };
    supply(reaching(Stage::Asking), What::Request, mme::BROADCAST, request.into());
    let (num_sounds, timeout) = (10, 6);
    let start =
        StartAttenCharInd { num_sounds, timeout, response_type: 1, forwarding_station: pev_mac, run_id };
    supply(
        reaching(Stage::Sounding),
        What::Start { sounds: num_sounds, timeout },
        mme::BROADCAST,
        start.into(),
    );

    let is_matched = attempt.outcome == Outcome::Matched;
    let Some(evse_mac) = attempt.evse_mac.filter(|_| is_matched || attempt.trace.match_request().is_some())
    else {
        return;
    };
    let choice = reaching(Stage::Choosing);
    if evse_mac == host && is_matched {
        let acknowledgement = AttenCharRsp { pev_mac, run_id, ..Default::default() };
        supply(choice, What::Acknowledgement, host, acknowledgement.into());
    }
    let asked = attempt.trace.match_request().map(|(request, _)| request).or(reaching(Stage::Matched));
    let request = SlacMatchReq::new(pev_mac, evse_mac, run_id);
    supply(asked, What::MatchRequest { pev_mac, evse_mac }, evse_mac, request.into());
}
