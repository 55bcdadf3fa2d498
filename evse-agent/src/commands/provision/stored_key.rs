//! The station's network key, sealed in the state folder.
//!
//! | Bytes | Content |
//! |---|---|
//! | 1 | version: 1 |
//! | 16 | NMK |
//! | 7 | NID, which holds the level |
//! | 1 | 1 if another station was found to hold the key |

use std::path::PathBuf;

use mme::{Nid, Nmk};
use slac::provision::NetworkKey;
use zeroize::Zeroizing;

use crate::config::Config;
use crate::{Failure, Outcome};

const FOLDER: &str = "provision";
const RECORD: &str = "network";
const VERSION: u8 = 1;

pub(super) struct KeyStore(keystore::Store);

impl KeyStore {
    pub(super) fn open(state_dir: PathBuf, storage_key: Option<PathBuf>) -> Result<Self, Failure> {
        let mut config = Config::default();
        (config.state_dir, config.storage_key) = (Some(state_dir), storage_key);
        config.open_store(FOLDER).map(Self)
    }

    /// The key, and whether the station was in a network with it.
    pub(super) fn load(&self) -> Result<Option<(NetworkKey, bool)>, Failure> {
        let Some(record) = self.0.read(RECORD)? else { return Ok(None) };
        let dir = self.0.dir().display();
        let unknown =
            || Failure::new(format_args!("{dir} was written by a newer evse-agent, and is left alone"));
        decode(&record).map(Some).ok_or_else(unknown)
    }

    pub(super) fn save(&self, key: &NetworkKey, in_network: bool) -> Outcome {
        Ok(self.0.write(RECORD, &encode(key, in_network)).map(drop)?)
    }
}

fn encode(key: &NetworkKey, in_network: bool) -> Zeroizing<Vec<u8>> {
    Zeroizing::new([&[VERSION][..], key.nmk().expose(), &key.nid().0, &[in_network.into()]].concat())
}

fn decode(record: &[u8]) -> Option<(NetworkKey, bool)> {
    let [VERSION, key @ .., in_network] = record else { return None };
    let (nmk, nid) = key.split_first_chunk()?;
    Some((NetworkKey::with_nid(Nmk::new(*nmk), Nid(nid.try_into().ok()?))?, *in_network == 1))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_is_read_and_written_and_no_other() {
        let mut record =
            hex::decode("01 50D3E4933F855B7040784DF815AA8DB7 B0F2E695666B13 01".replace(' ', "")).unwrap();
        let key = NetworkKey::from_password("HomePlugAV");
        assert_eq!(*encode(&key, true), record);
        assert_eq!(decode(&record), Some((key, true)));
        assert_eq!(decode(&record[..24]), None);
        record[0] = 2;
        assert_eq!(decode(&record), None);
    }
}
