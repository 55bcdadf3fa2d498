//! The socket by which one `mashctl` hands a request to the one that holds the zone. It carries JSON lines,
//! and is no interface for other programs.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use mash::controller::Owner;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{UnixListener, UnixStream};
use tokio::sync::mpsc;
use tokio::task::JoinSet;
use tokio::time::timeout;

use crate::failure::{Failure, Outcome};
use crate::request::{Request, Results};

const NAME: &str = "control.sock";
const MAX_CLIENTS: usize = 256;
/// The list of a full zone is a tenth of this.
const MAX_LINE: u64 = 16 << 20;
const CALL_TIME: Duration = Duration::from_secs(10);
/// How long requests that are under way may take when the holder ends.
const DRAIN_TIME: Duration = Duration::from_secs(2);

#[derive(Serialize, Deserialize)]
enum Call {
    Perform(Request),
    /// A `serve` wants the zone.
    Displace,
}

#[derive(Serialize, Deserialize)]
enum Reply {
    Result(Value),
    End(Outcome),
}

pub(crate) struct Client(Lines);

impl Client {
    /// `None` if nobody listens.
    pub(crate) async fn connect(directory: &Path) -> Option<Self> {
        let directory = File::open(directory).ok()?;
        Some(Self(Lines(BufReader::new(UnixStream::connect(address(&directory)).await.ok()?))))
    }

    pub(crate) async fn perform(self, request: &Request, show: impl FnMut(Value) -> Outcome) -> Outcome {
        self.call(&Call::Perform(request.clone()), show).await
    }

    /// Asks the holder to let go of the zone, which a `watch` does and a `serve` does not.
    pub(crate) async fn displace(self) -> Outcome {
        match self.call(&Call::Displace, |_| Ok(())).await {
            Err(Failure::HolderGone) => Ok(()),
            outcome => outcome,
        }
    }

    async fn call(mut self, call: &Call, mut show: impl FnMut(Value) -> Outcome) -> Outcome {
        self.0.write(call).await.map_err(|_| Failure::HolderGone)?;
        loop {
            match self.0.read().await.ok_or(Failure::HolderGone)? {
                Reply::Result(result) => show(result)?,
                Reply::End(outcome) => return outcome,
            }
        }
    }
}

pub(crate) struct Server {
    listener: UnixListener,
    path: PathBuf,
    clients: JoinSet<bool>,
}

impl Server {
    /// The caller holds the zone's lock, so a socket that is there already is a dead one's.
    pub(crate) fn bind(directory: &Path) -> Outcome<Self> {
        let path = directory.join(NAME);
        let bind = || {
            let _ = fs::remove_file(&path);
            let listener = UnixListener::bind(address(&File::open(directory)?))?;
            fs::set_permissions(&path, Permissions::from_mode(0o600)).map(|()| listener)
        };
        let listener = bind()
            .map_err(|error| Failure::Failed(format!("cannot listen on {}: {error}", path.display())))?;
        Ok(Self { listener, path, clients: JoinSet::new() })
    }

    /// Serves until a `serve` asks for the zone.
    pub(crate) async fn until_displaced(mut self, owner: &Owner) {
        self.run(owner, true).await;
        self.drain().await;
    }

    /// Returns only if it `gives_way`, and is asked to.
    pub(crate) async fn run(&mut self, owner: &Owner, gives_way: bool) {
        loop {
            tokio::select! {
                accepted = self.listener.accept(), if self.clients.len() < MAX_CLIENTS => match accepted {
                    Ok((stream, _)) => {
                        self.clients.spawn(attend(Lines(BufReader::new(stream)), owner.clone(), gives_way));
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
async fn attend(mut lines: Lines, owner: Owner, gives_way: bool) -> bool {
    let outcome = match timeout(CALL_TIME, lines.read()).await.ok().flatten() {
        Some(Call::Perform(request)) => relay(&mut lines, &request, &owner).await,
        Some(Call::Displace) if gives_way => return true,
        Some(Call::Displace) => Err(Failure::Failed("another `mashctl serve` runs this zone".into())),
        None => Err(Failure::Failed("the mashctl that holds the zone is another release: restart it".into())),
    };
    let _ = lines.write(&Reply::End(outcome)).await;
    false
}

/// A change runs to its end even if the client leaves; a watch does not.
async fn relay(lines: &mut Lines, request: &Request, owner: &Owner) -> Outcome {
    let (results, mut arriving) = mpsc::channel(1);
    let forward = async {
        loop {
            let result = tokio::select! {
                result = arriving.recv() => result,
                _ = lines.0.read_u8(), if request.is_endless() => return Err(Failure::OutputClosed),
            };
            let Some(result) = result else { return Ok(()) };
            let _ = lines.write(&Reply::Result(result)).await;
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
