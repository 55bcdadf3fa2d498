//! The admin protocol's messages. Key 1 is the type, as in commissioning.

use std::net::SocketAddr;

use super::token::Secret;
use super::{AdminId, Permission, Refusal};
use crate::controller::Error;
use crate::pki::{DeviceId, ZoneId, sha256_prefix};
use crate::tls::ChannelBinding;
use crate::wire::{DecodeError, Map};

const INTRODUCTION: u8 = 40;
const REQUEST: u8 = 41;
const SUCCESS: u8 = 42;
const REFUSAL: u8 = 43;

/// A refusal's code is its place here, from 1. Any other code is [`Refusal::Request`].
const REFUSALS: [Refusal; 7] = [
    Refusal::Unknown,
    Refusal::Expired,
    Refusal::Revoked,
    Refusal::Replayed,
    Refusal::Permission,
    Refusal::NoInvitation,
    Refusal::NotConfirmed,
];

/// What an admin asks of the owner.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Order {
    /// Whether it may commission, before it troubles a device.
    Check,
    Sign {
        csr: Vec<u8>,
        address: SocketAddr,
        zone_alias: Option<ZoneId>,
    },
    /// Whether the device took the certificate that was last signed on this connection.
    Report {
        installed: bool,
    },
    Remove(DeviceId),
}

impl Order {
    pub(super) fn needs(&self) -> Permission {
        if matches!(self, Self::Remove(_)) { Permission::Remove } else { Permission::Commission }
    }

    fn encode(&self) -> Vec<u8> {
        let numbered = |number: u8| Map::new().with(1, number);
        match self {
            Self::Check => numbered(1),
            Self::Sign { csr, address, zone_alias } => numbered(2)
                .with(2, &csr[..])
                .with(3, address.to_string())
                .with_some(4, zone_alias.map(String::from)),
            Self::Report { installed } => numbered(3).with(2, *installed),
            Self::Remove(device) => numbered(4).with(2, device.to_string()),
        }
        .encode()
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let fields = Map::decode(bytes).ok()?;
        Some(match fields.int::<u8>(1)? {
            1 => Self::Check,
            2 => Self::Sign {
                csr: fields.bytes(2)?.to_vec(),
                address: fields.text(3)?.parse().ok()?,
                zone_alias: fields.text(4).map(str::parse).transpose().ok()?,
            },
            3 => Self::Report { installed: fields.get(2)?.as_bool()? },
            4 => Self::Remove(fields.text(2)?.parse().ok()?),
            _ => return None,
        })
    }
}

/// Gives each request on one connection a value that no other request anywhere has.
pub(super) struct Nonces {
    binding: ChannelBinding,
    count: u32,
}

impl Nonces {
    pub(super) fn new(binding: ChannelBinding) -> Self {
        Self { binding, count: 0 }
    }

    pub(super) fn next(&mut self) -> [u8; 32] {
        self.count += 1;
        sha256_prefix(&[&self.binding.0[..], &self.count.to_be_bytes()].concat())
    }
}

/// An order, with the proof that a token's holder gave it.
pub(super) struct Request {
    pub(super) admin: AdminId,
    pub(super) nonce: [u8; 32],
    pub(super) order: Order,
    /// The nonce and the order as they were sent.
    pub(super) signed: Vec<u8>,
    pub(super) proof: Vec<u8>,
}

impl Request {
    pub(super) fn encode(admin: AdminId, secret: &Secret, nonce: [u8; 32], order: &Order) -> Vec<u8> {
        let order = order.encode();
        let proof = secret.sign(&[&nonce[..], &order].concat());
        Map::new()
            .with(1, REQUEST)
            .with(2, admin.0)
            .with(3, &nonce[..])
            .with(4, order)
            .with(5, proof)
            .encode()
    }

    pub(super) fn decode(frame: &[u8]) -> Result<Self, DecodeError> {
        let fields = typed(frame, REQUEST)?;
        let read = || {
            let (nonce, order) = (fields.bytes(3)?, fields.bytes(4)?);
            Some(Self {
                admin: AdminId(fields.int(2)?),
                nonce: nonce.try_into().ok()?,
                order: Order::decode(order)?,
                signed: [nonce, order].concat(),
                proof: fields.bytes(5)?.to_vec(),
            })
        };
        read().ok_or(DecodeError::Field("admin request"))
    }
}

pub(super) fn encode_introduction(name: &str) -> Vec<u8> {
    Map::new().with(1, INTRODUCTION).with(2, name).encode()
}

pub(super) fn decode_introduction(frame: &[u8]) -> Result<String, DecodeError> {
    typed(frame, INTRODUCTION)?.text(2).map(Into::into).ok_or(DecodeError::Field("name"))
}

/// `outcome` has its results from key 2 on.
pub(super) fn encode_answer(outcome: Result<Map, Error>) -> Vec<u8> {
    match outcome {
        Ok(results) => results.with(1, SUCCESS),
        Err(error) => {
            let place =
                REFUSALS.iter().position(|known| matches!(&error, Error::Admin(refusal) if refusal == known));
            let code = place.map_or(255, |place| place as u8 + 1);
            Map::new().with(1, REFUSAL).with(2, code).with(3, error.to_string())
        }
    }
    .encode()
}

pub(super) fn decode_answer(frame: &[u8]) -> Result<Map, Error> {
    let Ok(refusal) = typed(frame, REFUSAL) else { return Ok(typed(frame, SUCCESS)?) };
    let known = refusal.int::<usize>(2).and_then(|code| REFUSALS.get(code.checked_sub(1)?).cloned());
    Err(known.unwrap_or_else(|| Refusal::Request(refusal.text(3).unwrap_or_default().into())).into())
}

fn typed(frame: &[u8], wanted: u8) -> Result<Map, DecodeError> {
    Some(Map::decode(frame)?)
        .filter(|fields| fields.int(1) == Some(wanted))
        .ok_or(DecodeError::Field("message type"))
}
