//! Modems as awkward as the real ones, each with the evidence that it rests on.

use std::time::Duration;

use slac::ModemKind;

use super::{Attachment, ModemConfig, Role, Storage};

/// A charger's modem with a name.
///
/// ```
/// let model = sim::ModemModel::named("settling").expect("a known model");
/// let mut sim = sim::Simulation::new(1);
/// let charger = sim.add_charger_with(slac::Config::default(), model.config)?;
/// # Ok::<(), slac::ConfigError>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct ModemModel {
    /// A short name in lower case.
    pub name: &'static str,
    /// What it does, for people.
    pub title: &'static str,
    /// What of that is recorded, read in a source, or guessed.
    pub evidence: &'static str,
    /// Its settings.
    pub config: ModemConfig,
}

impl ModemModel {
    /// Every model, the default first.
    pub fn all() -> impl Iterator<Item = Self> {
        MODELS.iter().copied()
    }

    /// The model of this [`name`](Self::name).
    pub fn named(name: &str) -> Option<Self> {
        Self::all().find(|model| model.name == name)
    }
}

impl Default for ModemModel {
    fn default() -> Self {
        MODELS[0]
    }
}

const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

const PROMPT: ModemConfig = ModemConfig::new(Role::Charger);
const FLASH: ModemConfig = ModemConfig { storage: Storage::Flash, ..PROMPT };
const SETTLING: ModemConfig = ModemConfig { settle_time: millis(5900), ..FLASH };
const RESTARTING: ModemConfig =
    ModemConfig { restart_after_key: Some(millis(3200)), boot_time: millis(1400), ..FLASH };

const MODELS: &[ModemModel] = &[
    ModemModel {
        name: "qualcomm",
        title: "A QCA7000 that uses a key at once, and forgets it at a restart",
        evidence: "Its answers are recorded. No recorded modem is known to be this quick.",
        config: PROMPT,
    },
    ModemModel {
        name: "lumissil",
        title: "A CG5317 as EVerest addresses it, which confirms a key with 0",
        evidence: "The messages are read in EVerest. The result is guessed from the standard.",
        config: ModemConfig { kind: ModemKind::Lumissil, ..PROMPT },
    },
    ModemModel {
        name: "flash",
        title: "A QCA7000 that keeps its key over a restart",
        evidence: "Recorded: no gap after 132 keys. That flash keeps the key is read in open-plc-utils.",
        config: FLASH,
    },
    ModemModel {
        name: "settling",
        title: "Names no network for 6 s after a key",
        evidence: "Recorded: none at 5 s, the new one at 6 or 7 s. That the same key does it too is guessed.",
        config: SETTLING,
    },
    ModemModel {
        name: "settling-old-network",
        title: "Names its old network for 7 s after a key",
        evidence: "Recorded: the old one at 5 s, 20 times of 21. The 7 s are guessed.",
        config: ModemConfig { settle_time: millis(7000), names_old_network: true, ..FLASH },
    },
    ModemModel {
        name: "no-flash",
        title: "Settles for 6 s, and forgets its key at a restart without a word",
        evidence: "The settling is recorded. The silent loss is guessed, as the worst case.",
        config: ModemConfig { storage: Storage::FirmwareOnly, ..SETTLING },
    },
    ModemModel {
        name: "restarting",
        title: "Uses a key at once, restarts 3.2 s later, and is then silent for 1.4 s",
        evidence: "Recorded on a QCA7420: it answers at 2.9 s, not at 3.6 to 4.2 s, and again at 4.8 s.",
        config: RESTARTING,
    },
    ModemModel {
        name: "restarting-old-network",
        title: "The same, but it names its old network until that restart",
        evidence: "Recorded on another QCA7420.",
        config: ModemConfig { settle_time: millis(3200), names_old_network: true, ..RESTARTING },
    },
    ModemModel {
        name: "qcaspi",
        title: "Settles and restarts behind Linux's SPI driver, which drops the carrier for 1 s",
        evidence: "The times are inferred from one recording of a QCA7005. The driver's part is read in Linux.",
        config: ModemConfig {
            restart_after_key: Some(millis(3200)),
            attachment: Attachment::Qcaspi,
            ..SETTLING
        },
    },
    ModemModel {
        name: "ethernet-phy",
        title: "Restarts after a key behind an Ethernet PHY, whose carrier drops meanwhile",
        evidence: "The restart is recorded. That the carrier is gone for just as long is guessed.",
        config: ModemConfig { attachment: Attachment::EthernetPhy, ..RESTARTING },
    },
    ModemModel {
        name: "host-booted",
        title: "Gets its firmware from its host, and keeps asking it to store its parameters",
        evidence: "Read in open-plc-utils. The loader's 2 s are guessed.",
        config: ModemConfig { storage: Storage::Host, ..PROMPT },
    },
    ModemModel {
        name: "refusing",
        title: "Refuses a key for 5 s after a car has joined",
        evidence: "Read in an EVerest report on a QCA7005. The 5 s are guessed.",
        config: ModemConfig { refusal_time: millis(5000), ..FLASH },
    },
    ModemModel {
        name: "shared-address",
        title: "Has its host's address",
        evidence: "Recorded: some chargers send SLAC, profiles and the modem's version from one address.",
        config: ModemConfig { shares_address: true, ..FLASH },
    },
    ModemModel {
        name: "cg5317",
        title: "A Lumissil CG5317 as its maker addresses it, which reports its link unasked",
        evidence: "Result 1 and the reports are recorded, the requests read. Refusing with 0 is guessed.",
        config: ModemConfig { kind: ModemKind::Lumissil, makers_dialect: true, ..FLASH },
    },
    ModemModel {
        name: "mse102x",
        title: "A Vertexcom MSE102x, which answers no question about its link or network",
        evidence: "Its alias and version are read in its maker's tool. The silence and result 0 are guessed.",
        config: ModemConfig { kind: ModemKind::Vertexcom, ..FLASH },
    },
];
