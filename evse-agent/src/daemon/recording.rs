//! `--pcap`: every frame of every connector, in one file.

use std::io::{self, BufWriter, Write};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Instant, SystemTime};

use captures::{InterfaceId, Writer};

use super::integrations::RETRY_PAUSE;
use super::worker::Workers;
use crate::Failure;
use crate::hub::Hub;
use crate::new_file::{self, Readers};

/// Frames that may wait for a slow disk. Further ones are left out, and counted.
const QUEUED_FRAMES: usize = 4096;
/// The recording ends here, so that a forgotten flag or a flood cannot fill the disk.
const MAX_FILE_BYTES: usize = 256 << 20;
/// What pcapng adds to a frame, at most.
const BLOCK_BYTES: usize = 36;
const DISK_FAULTS: [io::ErrorKind; 3] =
    [io::ErrorKind::StorageFull, io::ErrorKind::QuotaExceeded, io::ErrorKind::ReadOnlyFilesystem];

/// The file is closed when the last clone is dropped.
#[derive(Clone)]
pub(super) struct Recording {
    queue: SyncSender<Entry>,
    left_out: Arc<AtomicU32>,
    is_secure: bool,
}

struct Entry {
    connector: usize,
    time: SystemTime,
    frame: Vec<u8>,
}

impl Recording {
    pub(super) fn start(
        path: &Path,
        is_secure: bool,
        hub: &Hub,
        workers: &mut Workers,
    ) -> Result<Self, Failure> {
        let (path, hub, trouble) = (path.to_owned(), hub.clone(), hub.trouble("recording"));
        let open = move || {
            let opened = create(&path, &hub);
            opened.map_err(|error| {
                io::Error::new(error.kind(), format!("cannot write {}: {error}", path.display()))
            })
        };
        // A wrong path is a mistake in the configuration, but a disk may recover.
        let first = match open() {
            Err(error) if !DISK_FAULTS.contains(&error.kind()) => return Err(Failure::new(error)),
            opened => opened.map_err(|error| trouble.report(error)).ok(),
        };
        let (queue, entries) = sync_channel(QUEUED_FRAMES);
        let recording = Self { queue, left_out: Arc::default(), is_secure };
        let left_out = Arc::clone(&recording.left_out);
        workers.spawn_background("recording", move || {
            let mut tried = Instant::now();
            let try_again = |_| {
                if tried.elapsed() < RETRY_PAUSE {
                    return None;
                }
                tried = Instant::now();
                open().map_err(|error| trouble.report(error)).ok()
            };
            let Some((writer, interfaces)) = first.or_else(|| entries.iter().find_map(try_again)) else {
                return;
            };
            trouble.clear();
            if let Err(error) = write_all(writer, &interfaces, &entries, &left_out) {
                trouble.report(format_args!("the recording has stopped: {error}"));
            }
        })?;
        Ok(recording)
    }

    pub(super) fn add(&self, connector: usize, time: SystemTime, frame: &[u8]) {
        let mut frame = frame.to_vec();
        if self.is_secure {
            crate::secrets::blank_modem_key(&mut frame);
        }
        if self.queue.try_send(Entry { connector, time, frame }).is_err() {
            self.left_out.fetch_add(1, Ordering::Relaxed);
        }
    }
}

fn create(path: &Path, hub: &Hub) -> io::Result<(Writer<impl Write + use<>>, Vec<InterfaceId>)> {
    // Owner-only, since the frames hold network keys.
    let file = new_file::recording(path, Readers::Owner)?;
    let mut writer = Writer::new(BufWriter::new(file))?;
    let interfaces = hub.ports().iter().map(|port| writer.add_interface(port.name()));
    let interfaces = interfaces.collect::<io::Result<Vec<_>>>()?;
    writer.flush()?;
    Ok((writer, interfaces))
}

fn write_all(
    mut writer: Writer<impl Write>,
    interfaces: &[InterfaceId],
    entries: &Receiver<Entry>,
    left_out: &AtomicU32,
) -> io::Result<()> {
    let mut written = 0;
    for first in entries {
        for Entry { connector, time, frame } in std::iter::once(first).chain(entries.try_iter()) {
            written += frame.len() + BLOCK_BYTES;
            if written > MAX_FILE_BYTES {
                return Err(io::Error::other(format!("it has reached {} MiB", MAX_FILE_BYTES >> 20)));
            }
            writer.write(interfaces[connector], time, &frame)?;
        }
        writer.flush()?;
        let count = left_out.swap(0, Ordering::Relaxed);
        if count > 0 {
            log::warn!("{count} frames are missing from the recording, because the disk was too slow");
        }
    }
    Ok(())
}
