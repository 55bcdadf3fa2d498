//! Ties a socket to an interface, also on kernels that need CAP_NET_RAW for it.
//!
//! Linux before 5.7 does, and interfaces may come long after the agent has given that capability up.
//! Capabilities belong to threads, so on such a kernel one thread keeps it, and does nothing else.

use std::io;
use std::sync::OnceLock;
use std::sync::mpsc::{Receiver, Sender, SyncSender, channel, sync_channel};

use rustix::thread::{CapabilitySet, CapabilitySets, capabilities, set_capabilities, set_no_new_privs};
use socket2::{Domain, Socket, Type};

static BINDER: OnceLock<Sender<Request>> = OnceLock::new();

struct Request {
    socket: Socket,
    interface: Vec<u8>,
    outcome: SyncSender<io::Result<()>>,
}

/// Starts that thread if the kernel needs it. Call this before giving up the capabilities.
pub(crate) fn keep_right_to_bind() -> io::Result<()> {
    if !capabilities(None)?.effective.contains(CapabilitySet::NET_RAW) || !needs_capability()? {
        return Ok(());
    }
    log::info!("this kernel needs CAP_NET_RAW to keep listeners off the connectors, so one thread keeps it");
    let (sender, requests) = channel();
    std::thread::Builder::new().name("binder".into()).spawn(move || serve(&requests))?;
    BINDER.get_or_init(|| sender);
    Ok(())
}

pub(super) fn bind_to_device(socket: &Socket, interface: &[u8]) -> io::Result<()> {
    let Some(binder) = BINDER.get() else { return socket.bind_device(Some(interface)) };
    let (outcome, answer) = sync_channel(1);
    let request = Request { socket: socket.try_clone()?, interface: interface.into(), outcome };
    binder
        .send(request)
        .ok()
        .and_then(|()| answer.recv().ok())
        .unwrap_or(Err(io::ErrorKind::PermissionDenied.into()))
}

/// Tries it with the capability put aside, since vendors' kernels do not go by the version number.
fn needs_capability() -> io::Result<bool> {
    let held = capabilities(None)?;
    set_capabilities(None, CapabilitySets { effective: held.effective - CapabilitySet::NET_RAW, ..held })?;
    let trial =
        Socket::new(Domain::IPV4, Type::STREAM, None).and_then(|socket| socket.bind_device(Some(b"lo")));
    set_capabilities(None, held)?;
    Ok(trial.is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied))
}

fn serve(requests: &Receiver<Request>) {
    let only = CapabilitySet::NET_RAW;
    let kept = CapabilitySets { effective: only, permitted: only, inheritable: CapabilitySet::empty() };
    if let Err(error) = set_capabilities(None, kept).and_then(|()| set_no_new_privs(true)) {
        log::warn!("cannot give up the capabilities that are no longer needed: {error}");
    }
    for Request { socket, interface, outcome } in requests {
        let bound = socket.bind_device(Some(&interface));
        // The port must be free again as soon as its owner closes it.
        drop(socket);
        let _ = outcome.send(bound);
    }
}
