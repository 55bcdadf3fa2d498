//! CM_PKCS_CERT: the certificates of Secure SLAC. No public source lists the status values or the suites.

use alloc::vec::Vec;

use bytes::Bytes;

use crate::MacAddr;
use crate::wire::{Fault, Reader, Wire, Writer};

layout! {
    /// CM_PKCS_CERT.REQ, which asks for a station's certificate.
    pub struct PkcsCertReq {
        /// The station whose certificate is wanted.
        pub target: MacAddr,
        /// The cipher suites that the sender can use.
        pub suites: Vec<u16>,
    }

    /// CM_PKCS_CERT.CNF.
    pub struct PkcsCertCnf {
        /// The station whose certificate this is.
        pub target: MacAddr,
        /// The outcome.
        pub status: u8,
        /// The certificate's cipher suite.
        pub suite: u16,
        /// The certificates, as CMS SignedData without content. At most 65,535 bytes.
        pub package: Bytes,
    }

    /// CM_PKCS_CERT.IND, which offers a certificate unasked.
    pub struct PkcsCertInd {
        /// The sender's own Green PHY station.
        pub target: MacAddr,
        /// The certificate's cipher suite.
        pub suite: u16,
        /// The certificates, as CMS SignedData without content. At most 65,535 bytes.
        pub package: Bytes,
    }
}

/// CM_PKCS_CERT.RSP.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct PkcsCertRsp {
    /// The station whose certificate is answered.
    pub target: MacAddr,
    /// The outcome.
    pub status: u8,
    /// The cipher suites that the sender would accept. The list may be absent, and is then empty.
    pub suites: Vec<u16>,
}

impl Wire for PkcsCertRsp {
    fn read(r: &mut Reader<'_>) -> Result<Self, Fault> {
        let (target, status) = (r.get()?, r.get()?);
        Ok(Self { target, status, suites: if r.rest.is_empty() { Vec::new() } else { r.get()? } })
    }

    fn write(&self, w: &mut Writer) {
        w.put(&self.target).put(&self.status).put(&self.suites);
    }
}
