//! The socket by which one `mashctl` hands a request to the one that holds the zone. It carries JSON lines,
//! and is no interface for other programs.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use mash::controller::Owner;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::failure::{Failure, Outcome};
use crate::request::{Note, Request, Results};

const NAME: &str = "control.sock";
const MAX_CLIENTS: usize = 256;
/// The other seats are kept for commands that end.
const MAX_WATCHERS: usize = 192;
/// The list of a full zone is a tenth of this.
const MAX_LINE: u64 = 16 << 20;
const CALL_TIME: Duration = Duration::from_secs(10);
/// How long requests that are under way may take when the holder ends.
const DRAIN_TIME: Duration = Duration::from_secs(2);

const STALLED: &str = "the mashctl that holds the zone does not answer: if it is suspended, it carries this \
                       command out when it goes on";

#[derive(Serialize, Deserialize)]
enum Call {
    Perform(Box<Request>),
    /// A `serve` wants the zone.
    Displace,
}

#[derive(Serialize, Deserialize)]
enum Reply {
    /// Shows that the holder is at work.
    Accepted,
    Note(Note),
    End(Outcome),
}

pub(crate) struct Client(Lines);

impl Client {
    /// `None` if nobody listens.
    pub(crate) async fn connect(directory: &Path) -> Option<Self> {
        let directory = File::open(directory).ok()?;
        Some(Self(Lines(BufReader::new(UnixStream::connect(address(&directory)).await.ok()?))))
    }

    pub(crate) async fn perform(self, request: &Request, results: &Results) -> Outcome {
        self.call(&Call::Perform(Box::new(request.clone())), Some(results)).await
    }

    /// Asks the holder to let go of the zone, which a `watch` does and a `serve` does not.
    pub(crate) async fn displace(self) -> Outcome {
        match self.call(&Call::Displace, None).await {
            Err(Failure::HolderGone) => Ok(()),
            outcome => outcome,
        }
    }

    async fn call(mut self, call: &Call, results: Option<&Results>) -> Outcome {
        let first = async {
            self.0.write(call).await.ok()?;
            self.0.read().await
        };
        let mut reply = timeout(CALL_TIME, first).await.map_err(|_| Failure::Failed(STALLED.into()))?;
        loop {
            match (reply.ok_or(Failure::HolderGone)?, results) {
                (Reply::End(outcome), _) => return outcome,
                (Reply::Note(note), Some(results)) => results.pass(note).await?,
                _ => {}
            }
            reply = self.0.read().await;
        }
    }
}

pub(crate) struct Server {
    listener: Option<UnixListener>,
    watchers: Arc<Semaphore>,
    path: PathBuf,
    clients: JoinSet<bool>,
}

impl Server {
    /// The caller holds the zone's lock, so a socket that is there already is a dead one's. A disk that
    /// takes no socket keeps other commands out, but does not stop this one.
    pub(crate) fn bind(directory: &Path) -> Self {
        let path = directory.join(NAME);
        let bind = || {
            let _ = fs::remove_file(&path);
            let listener = UnixListener::bind(address(&File::open(directory)?))?;
            fs::set_permissions(&path, Permissions::from_mode(0o600)).map(|()| listener)
        };
        let warn = |error: &io::Error| {
            log::warn!("other commands cannot reach this one at {}: {error}", path.display())
        };
        let listener = bind().inspect_err(warn).ok();
        Self { listener, watchers: Semaphore::new(MAX_WATCHERS).into(), path, clients: JoinSet::new() }
    }

    /// Returns only if it `gives_way`, and is asked to.
    pub(crate) async fn run(&mut self, owner: &Owner, gives_way: bool) {
        let Some(listener) = &self.listener else { return std::future::pending().await };
        loop {
            tokio::select! {
                accepted = listener.accept(), if self.clients.len() < MAX_CLIENTS => match accepted {
                    Ok((stream, _)) => {
                        let lines = Lines(BufReader::new(stream));
                        self.clients.spawn(attend(lines, owner.clone(), self.watchers.clone(), gives_way));
                    }
                    Err(error) => {
                        log::warn!("cannot accept a command: {error}");
                        tokio::time::sleep(Duration::from_secs(1)).await;
                    }
                },
                Some(displaced) = self.clients.join_next() => if displaced.unwrap_or(false) {
                    return;
                },
            }
        }
    }

    /// Stops listening, and gives the requests that are under way a moment to finish.
    pub(crate) async fn drain(self) {
        let _ = fs::remove_file(&self.path);
        drop(self.listener);
        let _ = timeout(DRAIN_TIME, self.clients.join_all()).await;
    }
}

/// Returns whether we are to let go of the zone.
async fn attend(mut lines: Lines, owner: Owner, watchers: Arc<Semaphore>, gives_way: bool) -> bool {
    let outcome = match timeout(CALL_TIME, lines.read()).await.ok().flatten() {
        Some(Call::Perform(request)) => {
            match request.is_endless().then(|| watchers.try_acquire()).transpose() {
                Ok(_seat) => relay(&mut lines, &request, &owner).await,
                Err(_) => Err(Failure::Failed(format!("{MAX_WATCHERS} watches run already: end one first"))),
            }
        }
        Some(Call::Displace) if gives_way => return true,
        Some(Call::Displace) => Err(Failure::Failed("another `mashctl serve` runs this zone".into())),
        None => Err(Failure::Failed("the mashctl that holds the zone is another release: restart it".into())),
    };
    let _ = timeout(CALL_TIME, lines.write(&Reply::End(outcome))).await;
    false
}

/// A change runs to its end even if the client leaves; a watch does not.
async fn relay(lines: &mut Lines, request: &Request, owner: &Owner) -> Outcome {
    let _ = lines.write(&Reply::Accepted).await;
    let (results, mut arriving) = mpsc::channel(1);
    let forward = async {
        loop {
            let result = tokio::select! {
                result = arriving.recv() => result,
                _ = lines.0.read_u8(), if request.is_endless() => return Err(Failure::OutputClosed),
            };
            let Some(result) = result else { return Ok(()) };
            let _ = lines.write(&Reply::Note(result)).await;
        }
    };
    let execute = async { Ok(request.execute(owner, Results(results)).await) };
    tokio::try_join!(execute, forward)?.0
}

/// A socket's path holds 107 bytes, and this one is short wherever the directory is.
fn address(directory: &File) -> String {
    format!("/proc/self/fd/{}/{NAME}", directory.as_raw_fd())
}

struct Lines(BufReader<UnixStream>);

impl Lines {
    async fn read<T: DeserializeOwned>(&mut self) -> Option<T> {
        let mut line = String::new();
        (&mut self.0).take(MAX_LINE).read_line(&mut line).await.ok()?;
        serde_json::from_str(&line).ok()
    }

    async fn write(&mut self, message: &impl Serialize) -> io::Result<()> {
        self.0.write_all((serde_json::to_string(message)? + "\n").as_bytes()).await
    }
}
