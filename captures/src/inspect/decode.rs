//! From frames to what they say about an attempt.

use std::time::Duration;

use mme::{Frame, MacAddr, Message, RunId, SecuredKind, SlacParmCnf, ValidateResult};

use super::hosts::Hosts;
use super::salvage::Cut;
use super::security::signed_message;
use super::seen::{Key, Proof, Seen, Segment, What, is_station};

/// Whose attempt a frame belongs to.
pub(super) enum Owner {
    Car(MacAddr),
    /// Its sender's or its receiver's, whichever is a car.
    EitherEnd,
    /// The attempt that matched last on its segment.
    Segment,
    /// That of its sender, if that is a car that has asked for the key.
    Asker,
}

/// Where a frame was captured, and how much of it.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub(super) frame: u64,
    pub(super) segment: Segment,
    /// How many bytes the capture kept, and what they still tell.
    pub(super) cut: Option<(u16, Cut)>,
}

/// An IPv6 packet from the first station to the second.
pub(super) fn traffic([source, destination]: [MacAddr; 2], place: Place, time: Duration) -> Seen {
    let (Place { frame, segment, .. }, what) = (place, What::Joined { proof: Proof::Traffic });
    let (tag, run_id, secure, cut, bytes) = Default::default();
    Seen { frame, time, segment, tag, source, destination, run_id, secure, cut, what, bytes }
}

/// What `frame` says about an attempt, if anything. What it says about its sender goes to `hosts`.
pub(super) fn interpret(
    mut frame: Frame,
    place: Place,
    time: Duration,
    hosts: &mut Hosts,
    keep_bytes: bool,
) -> Option<(Owner, Seen)> {
    let cut = place.cut.map(|(_, cut)| cut);
    let tag = frame.vlan.take();
    let secure = remove_security(&mut frame.message) || cut.is_some_and(|cut| cut.is_signed);
    let has_run_id = cut.is_none_or(|cut| cut.has_run_id);
    let is_playable = has_run_id && frame.destination != mme::LOCAL_MODEM;
    let bytes = if keep_bytes && is_playable { frame.encode() } else { Vec::new() };
    let Frame { source, destination, .. } = frame;
    // A charger that gets the car's address wrong in the body still sends to the car.
    let receiver = |named: MacAddr| Owner::Car(if is_station(destination) { destination } else { named });
    let sender = Owner::Car(source);
    let (owner, run_id, what): (_, Option<RunId>, _) = match frame.message {
        Message::SlacParmReq(request) => (sender, Some(request.run_id), What::Request),
        Message::SlacParmCnf(answer) => {
            hosts.answers_car(source, time);
            let fault = confirmation_fault(&answer, destination);
            (receiver(answer.forwarding_station), Some(answer.run_id), What::Confirmation { fault })
        }
        Message::StartAttenCharInd(start) => {
            (sender, Some(start.run_id), What::Start { sounds: start.num_sounds, timeout: start.timeout })
        }
        Message::MnbcSoundInd(sound) => (sender, Some(sound.run_id), What::Sound { count: sound.count }),
        Message::AttenProfileInd(profile) => {
            (Owner::Car(profile.pev_mac), None, What::Profile { groups: profile.groups, vendor: false })
        }
        Message::QcaAttenProfileInd(profile) => {
            (Owner::Car(profile.pev_mac), None, What::Profile { groups: profile.groups, vendor: true })
        }
        Message::AttenCharInd(report) => {
            let what = What::Report { sounds: report.num_sounds, groups: report.groups };
            (receiver(report.pev_mac), Some(report.run_id), what)
        }
        Message::AttenCharRsp(response) => (sender, Some(response.run_id), What::Acknowledgement),
        Message::ValidateReq(_) => (sender, None, What::ValidateRequest),
        Message::ValidateCnf(answer) => {
            let failed = answer.result == ValidateResult::FAILURE;
            (Owner::Car(destination), None, What::ValidateConfirmation { toggles: answer.toggles, failed })
        }
        Message::SlacMatchReq(request) => (
            sender,
            Some(request.run_id),
            What::MatchRequest { pev_mac: request.pev_mac, evse_mac: request.evse_mac },
        ),
        Message::SlacMatchCnf(answer) => {
            let key = unless_blank(answer.nmk).map(|nmk| {
                let doubts = hosts.gives_key(source, answer.pev_mac, &nmk);
                Box::new(Key { nid: answer.nid, nmk, doubts })
            });
            (receiver(answer.pev_mac), Some(answer.run_id), What::MatchConfirmation { key })
        }
        Message::Secured(sealed) => match sealed.kind {
            SecuredKind::SlacMatchCnf => {
                (Owner::Car(destination), None, What::MatchConfirmation { key: None })
            }
            _ => (Owner::EitherEnd, None, What::Aside { name: "unread signed message" }),
        },
        Message::QcaLinkStatusCnf(status) if status.status == 0 => {
            (Owner::Segment, None, What::Link { up: status.link == 1 })
        }
        Message::LumissilLinkStatusCnf(status) => (Owner::Segment, None, What::Link { up: status.link == 1 }),
        Message::SetKeyReq(request) => {
            hosts.loads_key(source, request.nmk().and_then(unless_blank));
            (Owner::Asker, None, What::Joined { proof: Proof::CarLoadedKey })
        }
        Message::PkcsCertInd(offer) => (Owner::EitherEnd, None, What::Certificate { suite: offer.suite }),
        Message::PkcsCertRsp(answer) => {
            (Owner::EitherEnd, None, What::CertificateAnswer { status: answer.status })
        }
        other @ (Message::PkcsCertReq(_)
        | Message::PkcsCertCnf(_)
        | Message::AmpMapReq(_)
        | Message::AmpMapCnf(_)
        | Message::SlacUserDataReq(_)
        | Message::SlacUserDataCnf(_)) => {
            (Owner::EitherEnd, None, What::Aside { name: other.mmtype().name()? })
        }
        _ => return None,
    };
    let (Place { frame, segment, .. }, cut) = (place, place.cut.map(|(bytes, _)| bytes));
    let run_id = run_id.filter(|_| has_run_id);
    Some((owner, Seen { frame, time, segment, tag, source, destination, run_id, secure, cut, what, bytes }))
}

/// Turns a secure message into its plain form where it can be read, and says whether it was one.
/// A request that only offers Secure SLAC does not make its run secure.
fn remove_security(message: &mut Message) -> bool {
    match message {
        Message::SlacParmReq(request) => {
            request.suites = None;
            false
        }
        Message::SlacParmCnf(answer) => answer.suite.take().is_some(),
        Message::Secured(secured) => {
            if let Some(plain) = signed_message(secured) {
                *message = without_identifiers(plain);
            }
            true
        }
        _ => false,
    }
}

/// A secure run fills these with a fingerprint and a challenge, which a strict charger refuses in a plain one.
fn without_identifiers(mut message: Message) -> Message {
    match &mut message {
        Message::AttenCharRsp(it) => (it.source_id, it.responder_id) = Default::default(),
        Message::SlacMatchReq(it) => (it.pev_id, it.evse_id) = Default::default(),
        _ => {}
    }
    message
}

fn confirmation_fault(answer: &SlacParmCnf, destination: MacAddr) -> Option<&'static str> {
    let car = if is_station(destination) { destination } else { answer.forwarding_station };
    let usual = SlacParmCnf::new(car, answer.run_id);
    let faults = [
        (answer.forwarding_station != car, "a forwarding station other than the car"),
        (answer.sound_target != usual.sound_target, "a sound target other than broadcast"),
        (answer.response_type != usual.response_type, "a response type other than 1"),
        (answer.num_sounds != usual.num_sounds, "a number of sounds other than 10"),
        (answer.timeout != usual.timeout, "a time-out other than 600 ms"),
    ];
    faults.into_iter().find_map(|(is_wrong, fault)| is_wrong.then_some(fault))
}

fn unless_blank(key: mme::Nmk) -> Option<mme::Nmk> {
    (key != mme::Nmk::new([0; 16])).then_some(key)
}
