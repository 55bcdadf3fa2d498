//! `evse-agent key`.

use std::io::Write;

use mme::{Dak, Key, Nmk};
use rand_core::Rng;

use crate::secrets::{self, Level};
use crate::{Failure, Outcome};

/// Thirty-two characters, without those that are mistaken for each other on a label.
const ALPHABET: &[u8; 32] = b"23456789ABCDEFGHJKLMNPQRSTUVWXYZ";
/// Seven groups of four hold 140 bits, more than the key that is made of them.
const GROUPS: usize = 7;

#[derive(clap::Subcommand)]
pub(crate) enum Args {
    /// Print the network membership key of a network password
    Nmk {
        /// Left out or `-`, it is asked for, or read from standard input
        #[arg(allow_hyphen_values = true)]
        password: Option<String>,
    },
    /// Print the device access key of a device password
    Dak {
        /// Left out or `-`, it is asked for, or read from standard input
        #[arg(allow_hyphen_values = true)]
        password: Option<String>,
    },
    /// Print the identifier of the network that a key makes
    Nid {
        /// 32 hex digits. Left out or `-`, it is asked for, or read from standard input
        nmk: Option<String>,
        /// The network's security level
        #[arg(long, default_value = "0")]
        level: Level,
    },
    /// Print a random key or password
    Random {
        /// What to make
        #[arg(default_value = "key")]
        kind: Kind,
    },
}

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Kind {
    /// 32 hex digits, for an NMK or a DAK
    #[value(alias = "nmk", alias = "dak")]
    Key,
    /// A network or device password
    Password,
}

pub(crate) fn run(args: Args) -> Outcome {
    let text = match args {
        Args::Nmk { password } => {
            hex::encode_upper(Nmk::from_password(&secrets::password(password, "network password")?).expose())
        }
        Args::Dak { password } => {
            hex::encode_upper(Dak::from_password(&secrets::password(password, "device password")?).expose())
        }
        Args::Nid { nmk, level } => format!("{:X}", secrets::key::<Nmk>(nmk, "NMK")?.nid(level.into())),
        Args::Random { kind: Kind::Key } => {
            hex::encode_upper(Key::random(&mut crate::key_generator()?).expose())
        }
        Args::Random { kind: Kind::Password } => random_password()?,
    };
    Ok(writeln!(std::io::stdout(), "{text}")?)
}

fn random_password() -> Result<String, Failure> {
    let mut rng = crate::key_generator()?;
    let mut group = || -> String {
        rng.next_u32()
            .to_le_bytes()
            .iter()
            .map(|&byte| char::from(ALPHABET[usize::from(byte) % 32]))
            .collect()
    };
    Ok((0..GROUPS).map(|_| group()).collect::<Vec<_>>().join("-"))
}
