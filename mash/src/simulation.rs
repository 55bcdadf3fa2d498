//! Connections without sockets or TLS, for tests on Tokio's paused time.
//!
//! A device listens on a [`Port`], and an owner reaches it through a [`Cable`]. In place of a handshake each
//! side checks the other's zone and dates against its own clock. Commissioning needs the real thing.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, DuplexStream, ReadBuf};
use tokio::sync::{mpsc, oneshot};

use crate::pki::{self, Certificate, Credentials};
use crate::tls::{self, Accepted, Offer};
use crate::transport::Stream;

/// What each direction holds before its writer has to wait.
const BUFFER_BYTES: usize = 16 << 10;
const BACKLOG: usize = 16;

/// Where a device listens, across its restarts. Clones share it.
#[derive(Clone, Debug)]
pub struct Port {
    address: SocketAddr,
    calls: Arc<Mutex<Option<mpsc::Sender<Call>>>>,
}

impl Port {
    /// A port on 127.0.0.1 where nobody listens yet.
    pub fn new(number: u16) -> Self {
        Self { address: (Ipv4Addr::LOCALHOST, number).into(), calls: Arc::default() }
    }

    /// Takes the port over from any earlier listener.
    pub fn listen(&self) -> Listener {
        let (sender, calls) = mpsc::channel(BACKLOG);
        *lock(&self.calls) = Some(sender);
        Listener { address: self.address, calls }
    }
}

/// A device's listener on a [`Port`].
#[derive(Debug)]
pub struct Listener {
    pub(crate) address: SocketAddr,
    pub(crate) calls: mpsc::Receiver<Call>,
}

/// What a [`Cable`] delivers. What it holds back arrives later, as with TCP.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flow {
    /// Everything.
    #[default]
    Open,
    /// Nothing, as in a partition.
    Cut,
    /// Nothing to the owner, as if it had stopped reading.
    ToDeviceOnly,
    /// Nothing to the device.
    ToOwnerOnly,
}

/// The network between one owner and one device. Clones share it.
#[derive(Clone)]
pub struct Cable {
    port: Port,
    line: Arc<Mutex<Line>>,
    has_died: Arc<dyn Fn() -> bool + Send + Sync>,
}

#[derive(Default)]
struct Line {
    flow: Flow,
    /// Connections from before the last reset are broken.
    resets: u64,
    readers: Vec<Waker>,
}

impl Cable {
    /// A cable to `port`. Nothing can be sent while `has_died` says that a program at either end was killed.
    pub fn new(port: &Port, has_died: impl Fn() -> bool + Send + Sync + 'static) -> Self {
        Self { port: port.clone(), line: Arc::default(), has_died: Arc::new(has_died) }
    }

    /// Holds until it is set again.
    pub fn set_flow(&self, flow: Flow) {
        self.change(|line| line.flow = flow);
    }

    /// Breaks the present connections without a goodbye. Each end learns of it once the cable delivers to it.
    pub fn reset(&self) {
        self.change(|line| line.resets += 1);
    }

    fn change(&self, change: impl FnOnce(&mut Line)) {
        let mut line = lock(&self.line);
        change(&mut line);
        line.readers.drain(..).for_each(Waker::wake);
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.port.address
    }

    /// The owner's side of a handshake. It never ends on a cable that is not open.
    pub(crate) async fn connect(
        &self,
        own: &Credentials,
        now: pki::Date,
    ) -> io::Result<Result<(Stream, Certificate), tls::Error>> {
        let (flow, resets) = {
            let line = lock(&self.line);
            (line.flow, line.resets)
        };
        if flow != Flow::Open {
            std::future::pending::<()>().await;
        }
        let (near, far) = tokio::io::duplex(BUFFER_BYTES);
        let end = |pipe, receives_in| End { pipe, cable: self.clone(), resets, receives_in };
        let (answer, answered) = oneshot::channel();
        let call = Call {
            end: end(far, Flow::ToDeviceOnly),
            ca: own.ca.clone(),
            caller: own.certificate.clone(),
            caller_time: now,
            answer,
        };
        let calls = lock(&self.port.calls).clone();
        calls.and_then(|calls| calls.try_send(call).ok()).ok_or(ErrorKind::ConnectionRefused)?;
        let verdict = answered.await.map_err(|_| ErrorKind::ConnectionReset)?;
        let stream: Stream = Box::new(end(near, Flow::ToOwnerOnly));
        Ok(verdict.map(|certificate| (stream, certificate)))
    }
}

impl std::fmt::Debug for Cable {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Cable({})", self.port.address)
    }
}

/// An owner's attempt to connect.
pub(crate) struct Call {
    end: End,
    ca: Certificate,
    caller: Certificate,
    caller_time: pki::Date,
    answer: oneshot::Sender<Result<Certificate, tls::Error>>,
}

impl Call {
    /// The device's side of a handshake.
    pub(crate) fn accept(self, offer: &Offer, now: pki::Date) -> Result<(Stream, Accepted), tls::Error> {
        let judge = || {
            let zone = offer.zones.iter().position(|zone| zone.ca == self.ca).ok_or(pki::Error::OtherZone)?;
            let own = &offer.zones[zone].certificate;
            own.check_dates(&self.ca, self.caller_time.for_judging(own, &self.ca))?;
            self.caller.check_dates(&self.ca, now.for_judging(&self.caller, &self.ca)).map(|()| zone)
        };
        let verdict: Result<usize, pki::Error> = judge();
        let shown = verdict.clone().map(|zone| offer.zones[zone].certificate.clone());
        // The caller may have given up.
        let _ = self.answer.send(shown.map_err(Into::into));
        Ok((Box::new(self.end), Accepted::Operational { zone: verdict?, peer: self.caller }))
    }
}

/// One end of a connection.
struct End {
    pipe: DuplexStream,
    cable: Cable,
    resets: u64,
    /// The flow besides [`Flow::Open`] that delivers to this end.
    receives_in: Flow,
}

impl AsyncRead for End {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut line = lock(&self.cable.line);
        if !line.readers.iter().any(|reader| reader.will_wake(context.waker())) {
            line.readers.push(context.waker().clone());
        }
        if ![Flow::Open, self.receives_in].contains(&line.flow) {
            return Poll::Pending;
        }
        if line.resets != self.resets {
            return Poll::Ready(Err(ErrorKind::ConnectionReset.into()));
        }
        drop(line);
        Pin::new(&mut self.pipe).poll_read(context, buffer)
    }
}

impl AsyncWrite for End {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        if (self.cable.has_died)() {
            return Poll::Ready(Ok(data.len()));
        }
        // A writer does not learn that the other end has gone; only a reader does.
        Pin::new(&mut self.pipe).poll_write(context, data).map(|written| written.or(Ok(data.len())))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.pipe).poll_shutdown(context)
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
