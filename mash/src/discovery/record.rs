//! The four services and their TXT records.

use crate::pki::{DeviceId, ZoneId};
use crate::qr::Discriminator;

/// A DNS label, and so an instance name, holds 63 bytes. Texts are cut to the same, which keeps a whole
/// record under MASH's 400 bytes.
const LONGEST_TEXT: usize = 63;

/// A kind of announcement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Service {
    /// `_mash-comm._tcp`: a device whose commissioning window is open.
    Commissionable,
    /// `_mash._tcp`: a device, once for each of its zones.
    Operational,
    /// `_mashd._udp`: a zone's controller.
    Controller,
    /// `_mashp._udp`: a controller that looks for a device.
    PairingRequest,
}

impl Service {
    pub(super) fn domain(self) -> &'static str {
        match self {
            Self::Commissionable => "_mash-comm._tcp.local.",
            Self::Operational => "_mash._tcp.local.",
            Self::Controller => "_mashd._udp.local.",
            Self::PairingRequest => "_mashp._udp.local.",
        }
    }
}

/// What an announcement says. Anyone on the network can say anything, so this only tells where to try.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Record {
    /// A device that waits to be commissioned.
    Commissionable {
        /// As in its QR code.
        discriminator: Discriminator,
        /// Kinds of device; 3 is e-mobility.
        categories: Vec<u8>,
        /// Its serial number.
        serial: String,
        /// Its maker.
        brand: String,
        /// Its model.
        model: String,
        /// A name for people.
        name: Option<String>,
    },
    /// A member of a zone.
    Operational {
        /// The zone.
        zone: ZoneId,
        /// Its id in that zone.
        device: DeviceId,
        /// Its vendor and product numbers.
        vendor_product: Option<(u16, u16)>,
        /// Its software version.
        firmware: Option<String>,
        /// How many endpoints it has, the root included.
        endpoints: Option<u8>,
        /// How many zones it is in.
        zone_count: Option<u8>,
    },
    /// A zone's controller.
    Controller {
        /// The zone.
        zone: ZoneId,
        /// The zone's name.
        name: String,
        /// How many members it has.
        devices: Option<u32>,
        /// The discriminator in its QR code, while it invites an admin.
        invitation: Option<Discriminator>,
    },
    /// A controller asks a device to open its window.
    PairingRequest {
        /// The zone that asks.
        zone: ZoneId,
        /// The device that is meant.
        discriminator: Discriminator,
        /// The zone's name.
        name: Option<String>,
    },
}

impl Record {
    /// The service under which this is announced.
    pub fn service(&self) -> Service {
        match self {
            Self::Commissionable { .. } => Service::Commissionable,
            Self::Operational { .. } => Service::Operational,
            Self::Controller { .. } => Service::Controller,
            Self::PairingRequest { .. } => Service::PairingRequest,
        }
    }

    pub(super) fn instance(&self) -> String {
        match self {
            Self::Commissionable { discriminator, .. } => format!("MASH-{:04}", discriminator.get()),
            Self::Operational { zone, device, .. } => format!("{zone}-{device}"),
            Self::Controller { name, .. } => cut(name).to_owned(),
            Self::PairingRequest { zone, discriminator, .. } => format!("{zone}-{discriminator}"),
        }
    }

    pub(super) fn txt(&self) -> Vec<(&'static str, String)> {
        fn shown(value: &impl ToString) -> Option<String> {
            Some(value.to_string())
        }
        let entries = match self {
            Self::Commissionable { discriminator, categories, serial, brand, model, name } => vec![
                ("D", shown(discriminator)),
                ("cat", Some(categories.iter().map(u8::to_string).collect::<Vec<_>>().join(","))),
                ("serial", shown(serial)),
                ("brand", shown(brand)),
                ("model", shown(model)),
                ("DN", name.clone()),
            ],
            Self::Operational { zone, device, vendor_product, firmware, endpoints, zone_count } => vec![
                ("ZI", shown(zone)),
                ("DI", shown(device)),
                ("VP", vendor_product.map(|(vendor, product)| format!("{vendor:04x}:{product:04x}"))),
                ("FW", firmware.clone()),
                ("EP", endpoints.as_ref().and_then(shown)),
                ("ZC", zone_count.as_ref().and_then(shown)),
            ],
            Self::Controller { zone, name, devices, invitation } => vec![
                ("ZN", shown(name)),
                ("ZI", shown(zone)),
                ("DC", devices.as_ref().and_then(shown)),
                ("D", invitation.as_ref().and_then(shown)),
            ],
            Self::PairingRequest { zone, discriminator, name } => {
                vec![("D", shown(discriminator)), ("ZI", shown(zone)), ("ZN", name.clone())]
            }
        };
        entries.into_iter().filter_map(|(key, value)| Some((key, cut(&value?).to_owned()))).collect()
    }

    /// `None` if a key that identifies the sender is missing or wrong.
    pub(super) fn from_txt<'a>(service: Service, get: impl Fn(&str) -> Option<&'a str>) -> Option<Self> {
        let text = |key| get(key).map(|value| cut(value).to_owned());
        Some(match service {
            Service::Commissionable => Self::Commissionable {
                discriminator: get("D")?.parse().ok()?,
                categories: text("cat")
                    .unwrap_or_default()
                    .split(',')
                    .filter_map(|n| n.parse().ok())
                    .collect(),
                serial: text("serial").unwrap_or_default(),
                brand: text("brand").unwrap_or_default(),
                model: text("model").unwrap_or_default(),
                name: text("DN"),
            },
            Service::Operational => Self::Operational {
                zone: get("ZI")?.parse().ok()?,
                device: get("DI")?.parse().ok()?,
                vendor_product: get("VP").and_then(|pair| {
                    let (vendor, product) = pair.split_once(':')?;
                    u16::from_str_radix(vendor, 16).ok().zip(u16::from_str_radix(product, 16).ok())
                }),
                firmware: text("FW"),
                endpoints: get("EP").and_then(|count| count.parse().ok()),
                zone_count: get("ZC").and_then(|count| count.parse().ok()),
            },
            Service::Controller => Self::Controller {
                zone: get("ZI")?.parse().ok()?,
                name: text("ZN")?,
                devices: get("DC").and_then(|count| count.parse().ok()),
                invitation: get("D").and_then(|number| number.parse().ok()),
            },
            Service::PairingRequest => Self::PairingRequest {
                zone: get("ZI")?.parse().ok()?,
                discriminator: get("D")?.parse().ok()?,
                name: text("ZN"),
            },
        })
    }
}

fn cut(text: &str) -> &str {
    let end = (0..=LONGEST_TEXT).rev().find(|end| text.is_char_boundary(*end));
    &text[..end.unwrap_or(0)]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(service: Service, txt: &str) -> Option<Record> {
        let get = |key: &str| txt.split(' ').find_map(|entry| entry.strip_prefix(key)?.strip_prefix('='));
        Record::from_txt(service, get)
    }

    #[test]
    fn records_are_read_and_written_alike() {
        for (service, instance, txt) in [
            (Service::Commissionable, "MASH-0007", "D=7 cat=2,3 serial=S1 brand=B model=M DN=Garage"),
            (
                Service::Operational,
                "00112233445566aa-ffeeddccbbaa9988",
                "ZI=00112233445566aa DI=ffeeddccbbaa9988 VP=1234:0001 FW=1.0 EP=2 ZC=1",
            ),
            (Service::Controller, "Home", "ZN=Home ZI=00112233445566aa DC=3"),
            (Service::PairingRequest, "00112233445566aa-7", "D=7 ZI=00112233445566aa"),
        ] {
            let record = read(service, txt).unwrap();
            let written: Vec<_> = record.txt().iter().map(|(key, value)| format!("{key}={value}")).collect();
            assert_eq!(
                (record.service(), &*record.instance(), &*written.join(" ")),
                (service, instance, txt)
            );
        }
    }

    #[test]
    fn a_record_that_names_nobody_is_dropped() {
        assert_eq!(read(Service::Commissionable, "D=4096 cat=3"), None);
        assert_eq!(read(Service::Operational, "ZI=00112233445566aa DI=12"), None);
    }

    #[test]
    fn long_texts_are_cut_between_characters() {
        assert_eq!(cut(&"é".repeat(40)), "é".repeat(31));
    }
}
