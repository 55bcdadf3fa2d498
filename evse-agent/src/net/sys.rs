//! The two calls that rustix and Tokio have no safe form of. This is the agent's only unsafe code.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use tokio::io::Interest;
use tokio::io::unix::AsyncFd;

/// Hands a socket, pipe or terminal to the runtime of the calling thread.
///
/// Without interest in writing, the kernel does not wake us each time a frame has left.
pub(crate) fn watch_readable<T: AsRawFd + Into<OwnedFd>>(source: T) -> io::Result<AsyncFd<T>> {
    // SAFETY: a type that converts into `OwnedFd` owns its descriptor, and callers never replace it.
    Ok(unsafe { AsyncFd::register_with_interest(source, Interest::READABLE) }?)
}

/// Gives the calling thread this priority under SCHED_FIFO, or with 0 the ordinary policy.
///
/// Threads that it starts later are ordinary ones.
pub(crate) fn set_realtime_priority(priority: u8) -> io::Result<()> {
    let policy = if priority == 0 { libc::SCHED_OTHER } else { libc::SCHED_FIFO };
    // SAFETY: a plain C structure, for which all zeros is a valid value.
    let mut parameters: libc::sched_param = unsafe { std::mem::zeroed() };
    parameters.sched_priority = priority.into();
    // SAFETY: the thread is alive, since it is this one, and `parameters` outlives the call.
    let error = unsafe {
        libc::pthread_setschedparam(libc::pthread_self(), policy | libc::SCHED_RESET_ON_FORK, &parameters)
    };
    if error == 0 { Ok(()) } else { Err(io::Error::from_raw_os_error(error)) }
}
