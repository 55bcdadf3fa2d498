//! Server addresses, as people type them.

use std::fmt;
use std::net::Ipv6Addr;
use std::str::FromStr;

use rustls::pki_types::ServerName;

const HTTPS_PORT: u16 = 443;

/// The text is no [`Address`].
#[derive(Debug, thiserror::Error)]
#[error("write HOST:PORT, with an IPv6 address in brackets")]
#[non_exhaustive]
pub struct AddressError;

/// Where a server is: `HOST:PORT`, with a DNS name, an IPv4 address or an IPv6 address in brackets.
///
/// The port is 443 if left out, and `https://` may stand in front.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Address {
    host: String,
    port: u16,
}

impl Address {
    /// The name or IP address, without brackets.
    pub fn host(&self) -> &str {
        &self.host
    }

    /// The TCP port.
    pub fn port(&self) -> u16 {
        self.port
    }

    pub(crate) fn server_name(&self) -> ServerName<'static> {
        ServerName::try_from(self.host.clone()).expect("checked when parsed")
    }

    fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_lowercase();
        let text = text.strip_prefix("https://").map_or(text.as_str(), |url| url.trim_end_matches('/'));
        let (host, port) = match text.strip_prefix('[') {
            Some(rest) => rest.split_once(']').filter(|(host, _)| host.parse::<Ipv6Addr>().is_ok())?,
            None => text.split_at(text.find(':').unwrap_or(text.len())),
        };
        let port = if port.is_empty() { HTTPS_PORT } else { port.strip_prefix(':')?.parse().ok()? };
        (port != 0 && ServerName::try_from(host).is_ok()).then(|| Self { host: host.to_owned(), port })
    }
}

impl FromStr for Address {
    type Err = AddressError;

    fn from_str(text: &str) -> Result<Self, AddressError> {
        Self::parse(text).ok_or(AddressError)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_addresses_and_urls_are_read() {
        for (typed, meant) in [
            ("Central.example:8443 ", "central.example:8443"),
            ("https://central.example/", "central.example:443"),
            ("192.0.2.1:1", "192.0.2.1:1"),
            ("[::1]", "[::1]:443"),
        ] {
            assert_eq!(typed.parse::<Address>().unwrap().to_string(), meant);
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for typed in
            ["", ":1", "a:0", "a:65536", "::1", "[a]:1", "http://a", "https://a/path", "a\r\nb: c", "a b"]
        {
            assert!(typed.parse::<Address>().is_err(), "{typed:?}");
        }
    }
}
