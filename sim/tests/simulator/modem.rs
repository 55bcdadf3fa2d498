//! The modem models, asked directly.

use mme::{
    BROADCAST, Frame, LOCAL_MODEM, LumissilVersionReq, Message, MnbcSoundInd, Nid, Nmk, QcaModuleReadReq,
    SetKeyReq,
};
use sim::{ModemConfig, ModemFault, Role, Simulation, Station};
use slac::ModemKind;

use crate::{millis, received};

struct Pair {
    sim: Simulation,
    charger: Station,
    car: Station,
}

impl Pair {
    fn new(modem: ModemConfig) -> Self {
        let mut sim = Simulation::new(1);
        let [charger, car] = [modem, ModemConfig::new(Role::Car)].map(|modem| sim.add_station(modem));
        sim.couple(charger, car, 30);
        Self { sim, charger, car }
    }

    fn qualcomm() -> Self {
        Self::new(ModemConfig::new(Role::Charger))
    }

    fn ask(&mut self, station: Station, request: impl Into<Message>) -> Option<Message> {
        self.sim.send(
            station,
            millis(0),
            Frame::new(LOCAL_MODEM, self.sim.address(station), request).encode(),
        );
        received(&self.sim.run_for(millis(200)), station).pop()
    }

    fn set_key(&mut self, station: Station, byte: u8) -> Option<u8> {
        match self.ask(station, SetKeyReq::load_nmk(Nmk::new([byte; 16]), Nid([1; 7]), [0xAA; 4]))? {
            Message::SetKeyCnf(answer) if (answer.your_nonce, answer.step.pmn) == ([0xAA; 4], 0xFF) => {
                Some(answer.result)
            }
            other => panic!("{other:?}"),
        }
    }

    fn has_link(&mut self) -> bool {
        matches!(self.ask(self.charger, Message::QcaLinkStatusReq), Some(Message::QcaLinkStatusCnf(status)) if status.link == 1)
    }

    fn version(&mut self) -> Option<String> {
        let Message::QcaSwVerCnf(answer) = self.ask(self.charger, Message::QcaSwVerReq)? else { return None };
        Some(answer.version)
    }

    fn hear_a_sound(&mut self) -> Vec<Message> {
        let sound = Frame::new(BROADCAST, self.sim.address(self.car), MnbcSoundInd::default());
        self.sim.send(self.car, millis(0), sound.encode());
        received(&self.sim.run_for(millis(10)), self.charger)
    }
}

#[test]
fn a_link_forms_only_while_both_keys_agree() {
    let mut pair = Pair::qualcomm();
    assert!(!pair.has_link());
    assert_eq!((pair.set_key(pair.charger, 1), pair.set_key(pair.car, 2)), (Some(1), Some(1)));
    assert!(!pair.has_link());
    pair.set_key(pair.car, 1);
    assert!(pair.has_link());
    pair.sim.decouple(pair.car, pair.charger);
    assert!(!pair.has_link());
}

#[test]
fn keys_are_missed_and_refused_as_often_as_asked() {
    let mut pair = Pair::qualcomm();
    pair.sim.break_modem(pair.charger, ModemFault::MissKeys(1));
    pair.sim.break_modem(pair.charger, ModemFault::RefuseKeys(1));
    assert_eq!([1, 2].map(|key| pair.set_key(pair.charger, key)), [None, Some(0)]);
    assert_eq!(pair.sim.modem(pair.charger).key(), None);
    assert_eq!(pair.set_key(pair.charger, 3), Some(1));
}

#[test]
fn a_reset_ends_the_bootloader_after_the_boot_time_and_leaves_no_key() {
    let mut pair = Pair::qualcomm();
    pair.set_key(pair.charger, 1);
    pair.sim.break_modem(pair.charger, ModemFault::Bootloader);
    assert_eq!(pair.version().as_deref(), Some("BootLoader"));
    assert_eq!(pair.set_key(pair.charger, 2), None);
    assert!(matches!(
        received(&pair.sim.run_for(millis(200)), pair.charger)[..],
        [Message::QcaHostActionInd(_)]
    ));

    assert!(matches!(pair.ask(pair.charger, Message::QcaResetReq), Some(Message::QcaResetCnf(_))));
    assert_eq!(pair.version(), None);
    pair.sim.run_for(millis(700));
    assert!(pair.version().is_some_and(|version| version.starts_with("MAC-QCA7000")));
    assert_eq!(pair.sim.modem(pair.charger).key(), None);
}

#[test]
fn a_lumissil_modem_speaks_only_its_own_dialect() {
    let mut modem = ModemConfig::new(Role::Charger);
    modem.kind = ModemKind::Lumissil;
    let mut pair = Pair::new(modem);
    assert_eq!(pair.version(), None);
    assert!(matches!(
        pair.ask(pair.charger, LumissilVersionReq::default()),
        Some(Message::LumissilVersionCnf(_))
    ));
    assert_eq!(pair.set_key(pair.charger, 1), Some(0));
}

#[test]
fn a_home_adapter_measures_nothing_and_some_firmware_reports_twice() {
    let heard = Pair::new(ModemConfig::new(Role::Home)).hear_a_sound();
    assert!(matches!(&heard[..], [_, Message::AttenProfileInd(profile)] if profile.groups.is_empty()));

    let mut modem = ModemConfig::new(Role::Charger);
    modem.vendor_profiles = true;
    let heard = Pair::new(modem).hear_a_sound();
    let [_, Message::QcaAttenProfileInd(first), Message::AttenProfileInd(second)] = &heard[..] else {
        panic!("{heard:?}")
    };
    assert_eq!((first.groups.len(), &first.groups), (58, &second.groups));
}

#[test]
fn a_read_beyond_the_parameters_is_refused() {
    let mut pair = Pair::qualcomm();
    let answer = pair.ask(pair.charger, QcaModuleReadReq::parameters(u32::MAX, 100));
    assert!(matches!(answer, Some(Message::QcaModuleReadCnf(answer)) if answer.status != 0));
}
