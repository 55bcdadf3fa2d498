//! Admins: apps that commission and remove devices for the owner, and never hold the CA's key.
//!
//! The owner [invites](super::Owner::invite) one with a QR code. The app [pairs](Admin::pair) with it, the user
//! [answers](super::Owner::answer), and the app receives a token that it proves with each request.
//!
#![doc = include_str!("messages.md")]

mod client;
mod message;
mod server;
mod token;

pub use client::Admin;
pub(super) use server::Invitation;
pub(super) use token::Grant;
pub use token::{AdminId, Permission, Terms, TokenKind};

/// The port on which `mashctl serve` listens for admins.
pub const DEFAULT_PORT: u16 = 8444;

/// Why an owner turned an admin or a bearer token away. Nothing was changed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Refusal {
    /// The owner did not issue this token, or the proof is wrong.
    #[error("the token is not known in this zone")]
    Unknown,
    /// The token's time is over.
    #[error("the token has expired: ask the owner for a new one")]
    Expired,
    /// The owner has taken the token back.
    #[error("the token has been revoked")]
    Revoked,
    /// The request was made for another connection, or has been seen on this one.
    #[error("the request is a replay")]
    Replayed,
    /// The token does not allow this.
    #[error("the token lacks the permission for this")]
    Permission,
    /// There is no invitation, or it has expired or been used.
    #[error("the owner has no open invitation: they last five minutes and serve one app")]
    NoInvitation,
    /// The user said no, or nothing.
    #[error("the owner's user did not confirm")]
    NotConfirmed,
    /// The token is good, but the request cannot be carried out.
    #[error("the owner refused: {0:?}")]
    Request(String),
}

#[cfg(test)]
mod tests;
