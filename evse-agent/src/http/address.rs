//! Where to listen, as users write it.

use std::net::{Ipv4Addr, SocketAddr};
use std::str::FromStr;

use serde::Deserialize;
use serde::de::{Deserializer, Error};

const DEFAULT_PORT: u16 = 8080;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Address(pub(super) SocketAddr);

impl Address {
    fn loopback(port: u16) -> Self {
        Self((Ipv4Addr::LOCALHOST, port).into())
    }
}

impl Default for Address {
    fn default() -> Self {
        Self::loopback(DEFAULT_PORT)
    }
}

impl FromStr for Address {
    type Err = String;

    /// Only an address that is spelled out leaves the machine.
    fn from_str(text: &str) -> Result<Self, String> {
        let port = text.strip_prefix("localhost:").or(text.strip_prefix(':')).unwrap_or(text);
        port.parse().map(Self::loopback).or_else(|_| text.parse().map(Self)).map_err(|_| {
            format!(
                "{text:?} is no place to listen; write a port such as 8080, or 192.168.1.5:8080, or [::]:8080"
            )
        })
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(Deserialize)]
        #[serde(untagged, expecting = "expected a port, or an address and port in quotes")]
        enum Written {
            Port(u16),
            Text(String),
        }
        match Written::deserialize(deserializer)? {
            Written::Port(port) => Ok(Self::loopback(port)),
            Written::Text(text) => text.parse().map_err(D::Error::custom),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Address;

    #[test]
    fn a_port_alone_means_loopback() {
        let read = |text: &str| text.parse::<Address>().ok().map(|address| address.0.to_string());
        for text in ["81", ":81", "localhost:81", "127.0.0.1:81"] {
            assert_eq!(read(text).as_deref(), Some("127.0.0.1:81"));
        }
        assert_eq!(read("[::]:81").as_deref(), Some("[::]:81"));
        assert_eq!(["", "65536", "0.0.0.0", "charger:81"].map(read), [const { None }; 4]);
    }
}
