//! A TLS 1.3 client that shows a certificate of its own, as enrolment and key provisioning both need.
//!
//! [`Roots`] and [`Credentials`] come from PEM files, [`connect`] shakes hands with the server at an
//! [`Address`], and [`post`] makes one JSON request over the connection.

mod address;
mod http;
mod pem;
mod tls;

pub use address::{Address, AddressError};
pub use http::{parse_response, post};
pub use pem::{FileError, load_certificates, load_key};
pub use tls::{Credentials, Roots, Stream, connect, explain, provider};
