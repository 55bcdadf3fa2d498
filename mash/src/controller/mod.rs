//! The controller's side: owning a zone, commissioning devices into it, and keeping them there.
//!
//! ```no_run
//! # async fn example() -> Result<(), Box<dyn std::error::Error>> {
//! use mash::controller::{Options, Owner, Target, ZoneSettings};
//! use mash::wire::{Operation, ids::feature};
//! use mash::{discovery::Discovery, pki::ZoneType};
//!
//! let (key, _) = keystore::StorageKey::find(None, "zone".as_ref())?;
//! let store = keystore::Store::open("zone/owner", &key)?;
//! let settings = ZoneSettings::new("Home", ZoneType::Local);
//! let owner = Owner::create(store, &settings, Options::new(Discovery::mdns(&[])?))?;
//!
//! let member = owner.commission(&Target::new("MASH:1:1234:20202021".parse()?)).await?;
//! let link = owner.link(member.id).await?;
//! println!("{:?}", link.request(0, feature::DEVICE_INFO, Operation::Read(Vec::new())).await?);
//!
//! // Keeps every member connected and every certificate fresh.
//! owner.serve(None).await?;
//! # Ok(()) }
//! ```

pub mod admin;
mod commission;
mod error;
mod keeper;
mod link;
mod listen;
mod members;
mod owner;
mod records;
mod removal;
mod status;
mod wishes;

pub use commission::Target;
pub use error::Error;
pub use link::{Link, Topic, Watch};
#[doc(hidden)]
pub use listen::accept_bounded;
pub use owner::{Options, Owner, ZoneSettings};
pub use records::{Description, EndpointInfo, Revocation};
pub use removal::Removal;
pub use status::{
    AdminStatus, CertificateStatus, Event, InvitationStatus, LimitStatus, MemberState, MemberStatus,
    UnreadableMember, ZoneStatus,
};
pub use wishes::{Delivery, Keeping, Receipt, Subject, Wish, WishStatus};
