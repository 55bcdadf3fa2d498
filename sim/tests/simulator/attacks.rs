//! Attacks on a car park, each run against plain SLAC and against Secure SLAC.
//!
//! The victim is plugged into its own charger. The thief is plugged into the next one, hears everything, and
//! wants that charger to take the victim for its car.

use std::time::Duration;

use mme::{AttenCharInd, Frame, Header, Message, MmType, Nmk, SlacMatchReq};
use sim::{CarModel, Happening, ModemConfig, Record, Simulation, Station};
use slac::secure::{self, Flaw, Policy, Role, TestPki};
use slac::{Pilot, Reason};

use crate::secure::{add_car, add_charger, matches, refused};

const OWN_CABLE_DB: u8 = 30;
const THIEFS_CABLE_DB: u8 = 8;
const CROSSTALK_DB: u8 = 55;
const SPAN: Duration = Duration::from_secs(5);

struct CarPark {
    sim: Simulation,
    victim: Station,
    own_charger: Station,
    thief: Station,
    thiefs_charger: Station,
    records: Vec<Record>,
}

impl CarPark {
    fn new(policy: Policy) -> Self {
        Self::with_model(policy, &CarModel::default())
    }

    fn with_model(policy: Policy, model: &CarModel) -> Self {
        let mut pki = TestPki::new(1);
        Self::with(&pki.charger(policy), &pki.car(policy), model)
    }

    fn with(chargers: &secure::Config, car: &secure::Config, model: &CarModel) -> Self {
        let mut sim = Simulation::new(1);
        let [own_charger, thiefs_charger] = [(); 2].map(|()| add_charger(&mut sim, Some(chargers)));
        let victim = add_car(&mut sim, Some(car), model);
        let thief = sim.add_station(ModemConfig::new(sim::Role::Home));
        sim.couple(thief, thiefs_charger, THIEFS_CABLE_DB);
        sim.couple(thief, victim, CROSSTALK_DB);
        sim.couple(victim, thiefs_charger, CROSSTALK_DB);
        sim.set_pilot(thiefs_charger, Pilot::B);
        sim.run_for(Duration::from_millis(100));
        Self { sim, victim, own_charger, thief, thiefs_charger, records: Vec::new() }
    }

    /// Plugs the victim in. The thief answers each frame that it hears with what `attack` returns.
    fn play(&mut self, attack: impl FnMut(Frame) -> Vec<Frame>) {
        self.sim.plug(self.victim, self.own_charger, OWN_CABLE_DB);
        self.go_on(attack);
    }

    fn go_on(&mut self, mut attack: impl FnMut(Frame) -> Vec<Frame>) {
        self.records.clear();
        let limit = self.sim.now() + SPAN;
        while let Some(record) = self.sim.step(limit) {
            if let Happening::Received(bytes) = &record.what
                && record.station == self.thief
            {
                for frame in Frame::decode(bytes).map(&mut attack).unwrap_or_default() {
                    self.sim.send(self.thief, Duration::ZERO, frame.encode());
                }
            }
            self.records.push(record);
        }
    }

    /// Lets the victim charge and leave, and returns what it sent and when.
    fn record_a_visit(&mut self) -> Vec<(Duration, Vec<u8>)> {
        let start = self.sim.now();
        self.play(|_| Vec::new());
        let sent = |record: &Record| match &record.what {
            Happening::Sent(frame) if record.station == self.victim => {
                Some((record.time - start, frame.to_vec()))
            }
            _ => None,
        };
        let is_slac =
            |(_, frame): &(Duration, Vec<u8>)| Header::parse(frame).is_ok_and(|it| it.mmtype.is_slac());
        let recording = self.records.iter().filter_map(sent).filter(is_slac).collect();
        self.sim.unplug(self.victim);
        self.sim.run_for(Duration::from_secs(20));
        recording
    }

    fn is_stolen(&self) -> bool {
        !matches(&self.records, self.thiefs_charger).is_empty()
    }

    fn is_served_securely(&self) -> bool {
        self.sim.is_linked(self.victim, self.own_charger)
            && matches(&self.records, self.own_charger) == [true]
    }

    fn keys_overheard(&self) -> Vec<Nmk> {
        let key = |message| if let Message::SlacMatchCnf(grant) = message { Some(grant.nmk) } else { None };
        crate::received(&self.records, self.thief).into_iter().filter_map(key).collect()
    }
}

/// The attack must work without certificates. With them it must fail, and not even cost the victim its charge.
#[track_caller]
fn assert_closed_by_secure_slac(model: &CarModel, attack: impl Fn(&mut CarPark)) {
    let mut park = CarPark::with_model(Policy::Off, model);
    attack(&mut park);
    assert!(park.is_stolen(), "the attack does not work against plain SLAC");
    for policy in [Policy::Preferred, Policy::Required] {
        let mut park = CarPark::with_model(policy, model);
        attack(&mut park);
        assert!(!park.is_stolen(), "the attack works under {policy:?}");
        assert!(park.is_served_securely() && park.keys_overheard().is_empty(), "{policy:?}");
    }
}

/// What anybody can read in a frame, signed or not.
fn content(frame: &Frame) -> Option<Message> {
    match &frame.message {
        Message::Secured(secured) => secure::peek(secured, None),
        message => Some(message.clone()),
    }
}

/// The frame with another content: under its old signature if it had one, and unsigned.
fn forgeries(frame: &Frame, forged: impl Into<Message>) -> Vec<Frame> {
    let forged = forged.into();
    let mut frames = Vec::new();
    if let Message::Secured(secured) = &frame.message {
        let [old, new] =
            [&content(frame).expect("signed"), &forged].map(|it| it.protected_bytes().expect("signable").1);
        let mut cms = secured.cms.to_vec();
        let place = cms.windows(old.len()).position(|window| *window == *old).expect("the content");
        cms[place..place + old.len()].copy_from_slice(&new);
        frames.push(Frame { message: mme::Secured { cms: cms.into(), ..*secured }.into(), ..frame.clone() });
    }
    frames.push(Frame { message: forged, ..frame.clone() });
    frames
}

#[test]
fn forged_sounds() {
    assert_closed_by_secure_slac(&CarModel::default(), |park| {
        park.play(|frame| match content(&frame) {
            Some(Message::MnbcSoundInd(first)) if first.count == 9 => (0..9)
                .rev()
                .flat_map(|count| forgeries(&frame, mme::MnbcSoundInd { count, ..first }))
                .collect(),
            _ => Vec::new(),
        });
    });
}

/// A Tesla gives every run the same name, unless it has certificates.
#[test]
fn sounds_replayed_from_an_earlier_visit() {
    assert_closed_by_secure_slac(&CarModel::named("tesla-y").unwrap(), |park| {
        let recording = park.record_a_visit().into_iter().map(|(_, frame)| Frame::decode(&frame).unwrap());
        let mut sounds: Vec<Frame> =
            recording.filter(|it| it.message.mmtype() == MmType::MNBC_SOUND_IND).collect();
        park.play(|frame| match frame.message.mmtype() {
            MmType::START_ATTEN_CHAR_IND => std::mem::take(&mut sounds),
            _ => Vec::new(),
        });
    });
}

#[test]
fn a_sound_echoed_within_its_run_does_not_count() {
    let mut park = CarPark::new(Policy::Required);
    park.play(|frame| Vec::from_iter((frame.message.mmtype() == MmType::MNBC_SOUND_IND).then_some(frame)));
    let measured = park.records.iter().find_map(|record| match &record.what {
        Happening::Charger(slac::Event::Measured { attenuation, .. })
            if record.station == park.thiefs_charger =>
        {
            Some(attenuation.mean_db().round())
        }
        _ => None,
    });
    assert_eq!(measured, Some(CROSSTALK_DB.into()));
    assert!(park.is_served_securely());
}

#[test]
fn a_forged_report() {
    assert_closed_by_secure_slac(&CarModel::default(), |park| {
        let (pev_mac, charger) = (park.sim.address(park.victim), park.sim.address(park.thiefs_charger));
        park.play(|frame| match content(&frame) {
            Some(Message::MnbcSoundInd(sound)) if sound.count == 1 => {
                let (run_id, groups) = (sound.run_id, vec![THIEFS_CABLE_DB; mme::ATTEN_GROUPS]);
                let report = AttenCharInd { pev_mac, run_id, num_sounds: 10, groups, ..Default::default() };
                vec![Frame::new(pev_mac, charger, report)]
            }
            _ => Vec::new(),
        });
    });
}

#[test]
fn a_report_altered_on_its_way() {
    assert_closed_by_secure_slac(&CarModel::default(), |park| {
        let charger = park.thiefs_charger;
        park.sim.filter_line(move |sender, _, bytes| {
            let frame = Frame::decode(bytes).unwrap();
            if let Some(Message::AttenCharInd(mut report)) = content(&frame).filter(|_| sender == charger) {
                report.groups.fill(THIEFS_CABLE_DB);
                *bytes = forgeries(&frame, report)[0].encode();
            }
            true
        });
        park.play(|_| Vec::new());
    });
}

#[test]
fn a_forged_match_request() {
    assert_closed_by_secure_slac(&CarModel::default(), |park| {
        let charger = park.sim.address(park.thiefs_charger);
        let mut challenge = mme::StationId::default();
        park.play(|frame| match content(&frame) {
            Some(Message::AttenCharInd(report)) if frame.source == charger => {
                challenge = report.responder_id;
                vec![Frame::new(
                    charger,
                    report.pev_mac,
                    SlacMatchReq::new(report.pev_mac, charger, report.run_id),
                )]
            }
            // The victim's own request to its own charger: readdressed, and then rewritten too.
            Some(Message::SlacMatchReq(request)) if frame.destination != charger => {
                let frame = Frame { destination: charger, ..frame };
                let rewritten =
                    forgeries(&frame, SlacMatchReq { evse_mac: charger, evse_id: challenge, ..request });
                [vec![frame], rewritten].concat()
            }
            _ => Vec::new(),
        });
    });
}

#[test]
fn a_plain_run_in_the_victims_name_ends_neither_its_secure_run_nor_its_match() {
    for cue in [MmType::MNBC_SOUND_IND, MmType::ATTEN_CHAR_IND, MmType::SLAC_MATCH_CNF] {
        let mut park = CarPark::new(Policy::Preferred);
        park.sim.couple(park.thief, park.own_charger, THIEFS_CABLE_DB);
        let (pev_mac, charger) = (park.sim.address(park.victim), park.sim.address(park.own_charger));
        let run_id = mme::RunId(*b"a forged");
        let start = mme::StartAttenCharInd {
            num_sounds: 10,
            timeout: 6,
            response_type: 1,
            forwarding_station: pev_mac,
            run_id,
        };
        let sounds =
            (0..10).rev().map(|count| mme::MnbcSoundInd { count, run_id, ..Default::default() }.into());
        let opening: [Message; 2] = [mme::SlacParmReq { run_id, suites: None }.into(), start.into()];
        let mut forged: Vec<_> =
            opening.into_iter().chain(sounds).map(|it| Frame::new(mme::BROADCAST, pev_mac, it)).collect();
        park.play(|frame| {
            let is_cue = frame.message.mmtype() == cue && [pev_mac, charger].contains(&frame.source);
            if is_cue { std::mem::take(&mut forged) } else { Vec::new() }
        });
        assert!(forged.is_empty() && park.is_served_securely(), "{cue}");
        assert!(!refused(&park.records, park.own_charger, Reason::Restarted), "{cue}");
        let is_measured =
            |record: &&Record| matches!(record.what, Happening::Charger(slac::Event::Measured { .. }));
        assert_eq!(
            park.records.iter().filter(is_measured).filter(|it| it.station == park.own_charger).count(),
            1,
            "{cue}"
        );
    }
}

#[test]
fn a_whole_run_replayed_at_the_same_charger_gets_no_key() {
    for (policy, expected) in [(Policy::Off, &[false][..]), (Policy::Required, &[])] {
        let mut park = CarPark::new(policy);
        let recording = park.record_a_visit();
        park.sim.couple(park.thief, park.own_charger, THIEFS_CABLE_DB);
        park.sim.set_pilot(park.own_charger, Pilot::B);
        recording.into_iter().for_each(|(delay, frame)| park.sim.send(park.thief, delay, frame));
        park.go_on(|_| Vec::new());
        assert_eq!(matches(&park.records, park.own_charger), expected);
        assert_eq!(refused(&park.records, park.own_charger, Reason::Replayed), policy == Policy::Required);
    }
}

#[test]
fn a_downgrade_works_unless_either_side_requires_security() {
    use Policy::{Preferred, Required};
    for (chargers, car) in
        [(Preferred, Preferred), (Required, Preferred), (Preferred, Required), (Required, Required)]
    {
        let mut pki = TestPki::new(1);
        let mut park = CarPark::with(&pki.charger(chargers), &pki.car(car), &CarModel::default());
        park.sim.couple(park.thief, park.own_charger, CROSSTALK_DB);
        park.sim.filter_line(|_, _, bytes| {
            let mut frame = Frame::decode(bytes).unwrap();
            if let Message::SlacParmReq(request) = &mut frame.message {
                request.suites = None;
                *bytes = frame.encode();
            }
            true
        });
        park.play(|_| Vec::new());
        if (chargers, car) == (Preferred, Preferred) {
            assert_eq!(matches(&park.records, park.own_charger), [false]);
            assert_eq!(park.keys_overheard().first(), park.sim.modem(park.own_charger).key());
        } else {
            let insisting = if chargers == Required { park.own_charger } else { park.victim };
            assert!(refused(&park.records, insisting, Reason::SecurityRequired));
            assert!(matches(&park.records, park.own_charger).is_empty() && park.keys_overheard().is_empty());
        }
    }
}

#[test]
fn a_certificate_for_the_other_role_or_expired_or_from_a_foreign_root() {
    for (flaw, reason) in [
        (Flaw::WrongRole, Reason::CertificateUnfit),
        (Flaw::Expired, Reason::CertificateExpired),
        (Flaw::ForeignRoot, Reason::CertificateUntrusted),
    ] {
        for impostor in [Role::Charger, Role::Car] {
            for policy in [Policy::Off, Policy::Required] {
                let mut pki = TestPki::new(1);
                let flawed = pki.flawed(impostor, flaw);
                let mut park = match impostor {
                    Role::Charger => CarPark::with(&flawed, &pki.car(policy), &CarModel::default()),
                    Role::Car => CarPark::with(&pki.charger(policy), &flawed, &CarModel::default()),
                };
                park.play(|_| Vec::new());
                let judge = if impostor == Role::Car { park.own_charger } else { park.victim };
                let case = format!("{flaw:?} {impostor} against {policy:?}");
                assert_eq!(
                    park.sim.is_linked(park.victim, park.own_charger),
                    policy == Policy::Off,
                    "{case}"
                );
                assert_eq!(refused(&park.records, judge, reason), policy == Policy::Required, "{case}");
            }
        }
    }
}

/// Signatures say who spoke, and not from where. The manual lists this among what remains possible.
#[test]
fn a_live_relay_to_a_charger_out_of_earshot_still_works_but_learns_no_key() {
    let mut park = CarPark::new(Policy::Required);
    park.sim.decouple(park.victim, park.thiefs_charger);
    park.play(|frame| match &frame.message {
        Message::AttenProfileInd(_) => Vec::new(),
        _ => vec![frame],
    });
    assert!(park.is_stolen() && park.keys_overheard().is_empty());
}
