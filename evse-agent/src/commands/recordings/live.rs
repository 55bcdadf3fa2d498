//! A recording that is still being made, on a pipe or an interface. Ctrl-C ends it.

use std::fs::File;
use std::io::{self, Cursor, ErrorKind, Read, Write};
use std::sync::OnceLock;
use std::sync::mpsc::{Receiver, RecvTimeoutError, SyncSender, sync_channel};
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use captures::{Idle, Writer};

use crate::net::{FRAME_BUFFER_LEN, PacketSocket};
use crate::{Failure, daemon};

/// How often the reader is told that time has passed.
const TICK: Duration = Duration::from_millis(100);
/// Ctrl-C also reaches `tcpdump`, which gets this long to write out what it holds.
const LAST_WORDS: Duration = Duration::from_millis(300);
const CHUNK_BYTES: usize = 64 * 1024;
/// Beyond these, the pipe or the kernel's queue fills.
const QUEUED_CHUNKS: usize = 8;
const QUEUED_FRAMES: usize = 4096;

static STOPPED: OnceLock<Instant> = OnceLock::new();

type Chunk = io::Result<Vec<u8>>;

pub(super) fn was_stopped() -> bool {
    STOPPED.get().is_some()
}

pub(super) struct Live {
    chunks: Receiver<Chunk>,
    current: Cursor<Vec<u8>>,
    /// Since the reader was last told.
    waited: Duration,
}

impl Live {
    pub(super) fn pipe(mut pipe: File) -> io::Result<Self> {
        let (sender, live) =
            Self::new(QUEUED_CHUNKS).map_err(|failure| io::Error::other(failure.to_string()))?;
        thread::Builder::new().name("pipe".into()).spawn(move || {
            let mut buffer = vec![0; CHUNK_BYTES];
            loop {
                let chunk = match pipe.read(&mut buffer) {
                    Ok(0) => return,
                    Ok(count) => Ok(buffer[..count].to_vec()),
                    Err(error) if error.kind() == ErrorKind::Interrupted => continue,
                    Err(error) => Err(error),
                };
                let is_last = chunk.is_err();
                if sender.send(chunk).is_err() || is_last {
                    return;
                }
            }
        })?;
        Ok(live)
    }

    /// The HomePlug frames of an interface in both directions, as pcapng.
    pub(super) fn interface(name: &str) -> Result<Self, Failure> {
        let runtime = crate::runtime()?;
        let socket = {
            let _entered = runtime.enter();
            PacketSocket::tap(name)?
        };
        let (sender, live) = Self::new(QUEUED_FRAMES)?;
        let name = name.to_owned();
        thread::Builder::new().name("tap".into()).spawn(move || {
            if let Err(error) = runtime.block_on(record(&socket, &name, Blocks(Vec::new(), sender.clone()))) {
                let _ = sender.send(Err(error));
            }
        })?;
        Ok(live)
    }

    fn new(queued: usize) -> Result<(SyncSender<Chunk>, Self), Failure> {
        let runtime = crate::runtime()?;
        let stop = {
            let _entered = runtime.enter();
            daemon::stop_signal()?
        };
        thread::Builder::new().name("signals".into()).spawn(move || {
            runtime.block_on(stop);
            STOPPED.get_or_init(Instant::now);
        })?;
        let (sender, chunks) = sync_channel(queued);
        Ok((sender, Self { chunks, current: Cursor::default(), waited: Duration::ZERO }))
    }
}

impl Read for Live {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            let count = self.current.read(buffer)?;
            if count > 0
                || buffer.is_empty()
                || STOPPED.get().is_some_and(|since| since.elapsed() > LAST_WORDS)
            {
                return Ok(count);
            }
            if self.waited >= TICK {
                return Err(Idle(std::mem::take(&mut self.waited)).into());
            }
            let since = Instant::now();
            match self.chunks.recv_timeout(TICK) {
                Ok(chunk) => self.current = Cursor::new(chunk?),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return Ok(0),
            }
            // Any longer, and this process was suspended; the input need not have been silent.
            self.waited += since.elapsed().min(2 * TICK);
        }
    }
}

async fn record(socket: &PacketSocket, name: &str, blocks: Blocks) -> io::Result<()> {
    let mut writer = Writer::new(blocks)?;
    let interface = writer.add_interface(name)?;
    let mut buffer = [0; FRAME_BUFFER_LEN];
    loop {
        writer.flush()?;
        match socket.recv(&mut buffer).await {
            Ok(frame) => writer.write(interface, SystemTime::now(), frame)?,
            // A modem's restart takes its interface down for a while.
            Err(error) if error.kind() == ErrorKind::NetworkDown => log::warn!("{name} went down"),
            Err(error) => return Err(error),
        }
    }
}

/// Hands on what was written at each flush.
struct Blocks(Vec<u8>, SyncSender<Chunk>);

impl Write for Blocks {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.1.send(Ok(std::mem::take(&mut self.0))).map_err(|_| ErrorKind::BrokenPipe.into())
    }
}
