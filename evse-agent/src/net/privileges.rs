//! Giving up the rights that only the start needs.

use std::io;

use rustix::process::{Resource, getrlimit};
use rustix::thread::{CapabilitySet, CapabilitySets, capabilities, set_capabilities, set_no_new_privs};

/// Gives up, for good, every capability but those that reach files and low ports.
///
/// Capabilities belong to threads, so call this before starting any.
pub(crate) fn drop_privileges() -> io::Result<()> {
    let mut kept = CapabilitySet::DAC_OVERRIDE
        | CapabilitySet::DAC_READ_SEARCH
        | CapabilitySet::FOWNER
        | CapabilitySet::NET_BIND_SERVICE;
    // Without the resource limit, only this capability lets SLAC take real-time priority.
    if getrlimit(Resource::Rtprio).current == Some(0) {
        kept |= CapabilitySet::SYS_NICE;
    }
    let held = capabilities(None)?;
    let remaining = CapabilitySets {
        effective: held.effective & kept,
        permitted: held.permitted & kept,
        inheritable: CapabilitySet::empty(),
    };
    set_capabilities(None, remaining)?;
    Ok(set_no_new_privs(true)?)
}
