//! An authentication server that is a table of stations, read again whenever its file changes.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::str::FromStr;

use mme::{Dak, MacAddr, ParseHexError, SecurityLevel};
use slac::provision::{AuthenticationServer, NetworkKey};
use textfile::csv::{self, Row};
use zeroize::Zeroizing;

use crate::Failure;

/// Room for 200 000 stations.
const MAX_FILE_BYTES: usize = 32 << 20;
const FAULTS_SHOWN: usize = 20;

const MAC: &[&str] = &["mac", "mac address", "mac addr", "address"];
const DAK: &[&str] = &["dak", "device access key", "device key"];
const DEVICE_PASSWORD: &[&str] = &["device password", "dpw"];
const NMK: &[&str] = &["nmk", "network membership key", "network key"];
const NETWORK_PASSWORD: &[&str] = &["network password", "npw"];

/// What a flow needs of the table beyond addresses.
#[derive(Clone, Copy)]
pub(super) enum Need {
    Nothing,
    DeviceKeys,
    NetworkKeys,
}

pub(super) struct CsvRegister {
    path: PathBuf,
    need: Need,
    read_at: Version,
    stations: Stations,
}

/// Tells one state of a file from the next: its inode, length and time of change.
type Version = Option<(u64, u64, i64, i64)>;
type Stations = HashMap<MacAddr, (usize, Secrets)>;

#[derive(PartialEq)]
struct Secrets {
    device: Option<Secret<Dak>>,
    network: Option<Secret<mme::Nmk>>,
}

/// A password takes a thousand hashes, so it becomes a key only when asked for.
#[derive(PartialEq)]
enum Secret<K> {
    Key(K),
    Password(Zeroizing<String>),
}

impl CsvRegister {
    pub(super) fn open(path: PathBuf, need: Need) -> Result<Self, Failure> {
        Ok(Self { read_at: version(&path), stations: read(&path, need)?, path, need })
    }

    /// While the file is faulty nobody is let in, since the edit may have been meant to shut somebody out.
    fn find(&mut self, station: MacAddr) -> Result<Option<&Secrets>, Failure> {
        if version(&self.path) != self.read_at {
            *self = Self::open(self.path.clone(), self.need)?;
        }
        Ok(self.stations.get(&station).map(|(_, secrets)| secrets))
    }
}

impl AuthenticationServer for CsvRegister {
    type Error = Failure;

    fn device_key(&mut self, station: MacAddr) -> Result<Option<Dak>, Failure> {
        Ok(self.find(station)?.and_then(|it| it.device.as_ref()).map(|secret| secret.key(Dak::from_password)))
    }

    fn may_join(&mut self, station: MacAddr) -> Result<bool, Failure> {
        Ok(self.find(station)?.is_some())
    }

    fn network_key(&mut self, station: MacAddr) -> Result<Option<NetworkKey>, Failure> {
        let secret = self.find(station)?.and_then(|it| it.network.as_ref());
        Ok(secret.map(|secret| NetworkKey::new(secret.key(mme::Nmk::from_password), SecurityLevel::Secure)))
    }
}

impl<K: Clone + FromStr<Err = ParseHexError>> Secret<K> {
    fn read(row: &Row, name: &str, [key, password]: [Option<usize>; 2]) -> Result<Option<Self>, String> {
        let field =
            |column: Option<usize>| column.map(|column| row.get(column)).filter(|text| !text.is_empty());
        match (field(key), field(password)) {
            (Some(key), _) => match key.parse() {
                Ok(key) => Ok(Some(Self::Key(key))),
                Err(error) => Err(format!("the {name} is no key: {error}{}", spreadsheet_hint(key))),
            },
            (None, Some(password)) if !password.is_ascii() => Err(format!(
                "the password for the {name} has characters beyond ASCII; give the {name} in its place"
            )),
            (None, Some(text))
                if text.contains(char::is_control)
                    || password.is_some_and(|column| row.has_tab_or_line_break(column)) =>
            {
                Err(format!(
                    "the password for the {name} has a tab, a line break or another control character; remove it"
                ))
            }
            (None, password) => Ok(password.map(|password| Self::Password(password.to_owned().into()))),
        }
    }

    fn key(&self, derive: fn(&str) -> K) -> K {
        match self {
            Self::Key(key) => key.clone(),
            Self::Password(password) => derive(password),
        }
    }
}

fn version(path: &Path) -> Version {
    path.metadata().ok().map(|file| (file.ino(), file.len(), file.ctime(), file.ctime_nsec()))
}

fn read(path: &Path, need: Need) -> Result<Stations, Failure> {
    let name = path.display();
    let text = textfile::read(path, MAX_FILE_BYTES)
        .map_err(|error| Failure::usage(format_args!("cannot read {name}: {error}")))?;
    parse(&Zeroizing::new(text), need).map_err(|faults| {
        Failure::usage(faults.iter().map(|fault| format!("{name}: {fault}")).collect::<Vec<_>>().join("\n"))
    })
}

fn parse(text: &str, need: Need) -> Result<Stations, Vec<String>> {
    let columns = |header: &Row| {
        let pair = |key, password| [header.position(key), header.position(password)];
        Some((
            header.position(MAC)?,
            pair(DAK, DEVICE_PASSWORD),
            pair(NMK, NETWORK_PASSWORD),
            header.fields().len(),
        ))
    };
    let ((mac, device, network, width), rows) = csv::table(text, columns)
        .map_err(|error| vec![format!("{error}; one column must be called `mac`")])?;
    let missing = match (need, device, network) {
        (Need::DeviceKeys, [None, None], _) => Some("`dak` or `device password`"),
        (Need::NetworkKeys, _, [None, None]) => Some("`nmk` or `network password`"),
        _ => None,
    };
    if let Some(names) = missing {
        return Err(vec![format!("no column is called {names}")]);
    }
    let mut stations = Stations::new();
    let mut add = |row: &Row| {
        let mac = parse_mac(row.get(mac))?;
        if row.fields().len() > width && device[1].or(network[1]).is_some() {
            return Err(
                "there are more columns than in the header; a password may hold a tab or separator".into()
            );
        }
        let secrets = Secrets {
            device: Secret::read(row, "DAK", device)?,
            network: Secret::read(row, "NMK", network)?,
        };
        match stations.entry(mac) {
            Entry::Vacant(place) => drop(place.insert((row.line(), secrets))),
            Entry::Occupied(earlier) if earlier.get().1 == secrets => {}
            Entry::Occupied(earlier) => {
                return Err(format!("{mac} is on line {} too, with other keys", earlier.get().0));
            }
        }
        Ok(())
    };
    let faults = rows.filter_map(|row| match row {
        Ok(row) => add(&row).err().map(|fault| format!("line {}: {fault}", row.line())),
        Err(error) => Some(error.to_string()),
    });
    let faults: Vec<String> = faults.take(FAULTS_SHOWN).collect();
    if faults.is_empty() { Ok(stations) } else { Err(faults) }
}

/// Reads one station's address, in either case and with any separators. The error does not repeat the text,
/// which may be a key from the wrong column.
pub(super) fn parse_mac(text: &str) -> Result<MacAddr, String> {
    crate::net::parse_mac(text).map_err(|problem| problem + spreadsheet_hint(text.trim()))
}

fn spreadsheet_hint(text: &str) -> &'static str {
    match text.replace(',', ".").parse::<f64>() {
        Ok(_) => "; a spreadsheet may have taken it for a number, so format the column as text",
        Err(_) => "",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STATION: MacAddr = MacAddr(2, 0, 0, 0xAB, 0, 1);
    /// The DAK of "DAK_Password" in Green PHY's table 13-3.
    const KEY: &str = "EE7F5788E2A021C999469AC52AF30A06";

    #[test]
    fn an_address_is_read_in_any_spelling() {
        for text in [
            "02:00:00:AB:00:01",
            "02-00-00-ab-00-01",
            "0200.00ab.0001",
            "020000AB0001",
            "2:0:0:ab:0:1",
            " 02 00 00 ab 00 01",
            "0x020000ab0001",
            "020000-AB0001",
        ] {
            assert_eq!(parse_mac(text), Ok(STATION), "{text}");
        }
        for text in
            ["", "02:00:00:ab:00", "02:00:00:ab:00:001", "02:00:00:ab:00:é", "ff:ff:ff:ff:ff:ff", "2,00E+10"]
        {
            assert!(parse_mac(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_table_is_read_as_a_spreadsheet_saves_it_and_again_when_it_changes() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("stations.csv");
        let text = "\u{feff}Delivery 7;;\r\n\r\nNote;Device Password;MAC Address\r\n;;\r\nBay 1;DAK_Password;0200.00AB.0001\r\n";
        std::fs::write(&path, text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<u8>>()).unwrap();
        let mut register = CsvRegister::open(path.clone(), Need::Nothing).unwrap();
        assert_eq!(register.device_key(STATION).unwrap(), KEY.parse().ok());
        assert_eq!(register.network_key(STATION).unwrap(), None);
        assert!(!register.may_join(MacAddr(2, 0, 0, 0, 0, 2)).unwrap());

        std::fs::write(&path, "mac\nwithdrawn\n").unwrap();
        assert!(register.may_join(STATION).is_err() && register.may_join(STATION).is_err());
        std::fs::write(&path, "mac\n").unwrap();
        assert!(!register.may_join(STATION).unwrap());
    }

    #[test]
    fn each_bad_row_is_named_by_its_line_without_its_key() {
        let text = format!(
            "mac,dak\n{STATION},{KEY}\n{STATION},{KEY}\n\n{KEY},{STATION}\n02:00:00:00:00:02,1.2E+31\n{STATION},\n\"open\n"
        );
        let faults = parse(&text, Need::DeviceKeys).err().unwrap();
        let expected =
            ["line 5: expected a MAC", "line 6: the DAK", "line 7: 02:00:00:ab:00:01 is on line 2", "line 8"];
        assert_eq!(faults.len(), expected.len(), "{faults:?}");
        assert!(faults.iter().zip(expected).all(|(fault, start)| fault.starts_with(start)), "{faults:?}");
        assert!(faults[1].contains("format the column as text") && !faults.concat().contains(KEY));
    }

    #[test]
    fn a_password_with_a_tab_or_line_break_is_refused() {
        for (separator, password) in [
            (',', "DAK\tPassword"),
            (',', "\"DAK\nPassword\""),
            (',', "\"DAK_Password\n\""),
            (',', "\"\tDAK_Password\""),
            (',', "DAK\u{7f}Password"),
            ('\t', "DAK\tPassword"),
        ] {
            let text = format!("mac{separator}dpw\n{STATION}{separator}{password}\n");
            let faults = parse(&text, Need::DeviceKeys).err().expect(password);
            assert!(faults[0].starts_with("line 2") && faults[0].contains("a tab"), "{faults:?}");
            assert!(!faults[0].contains("Password"));
        }
    }

    #[test]
    fn a_missing_column_is_named() {
        for (header, need, name) in [
            ("serial,dak", Need::Nothing, "`mac`"),
            ("mac,password,nmk", Need::DeviceKeys, "`dak`"),
            ("mac,dak", Need::NetworkKeys, "`nmk`"),
        ] {
            assert!(parse(header, need).err().is_some_and(|faults| faults[0].contains(name)), "{header}");
        }
    }
}
