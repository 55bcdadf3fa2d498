//! What is spoken on the connection to the operator's service.

use std::io;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::TcpStream;
use tokio::sync::{oneshot, watch};
use tokio::time::{sleep, timeout};

use crate::Address;
use crate::wire::{DeviceLine, ServiceLine};

/// Each side sends a line at least this often.
pub const PING_INTERVAL: Duration = Duration::from_secs(60);
/// A side that has heard nothing for this long hangs up.
pub const SILENCE_LIMIT: Duration = Duration::from_secs(180);
const WELCOME_TIME: Duration = Duration::from_secs(30);
const SHORTEST_REPORT_INTERVAL: Duration = Duration::from_secs(1);
/// Room for the meter readings of 250 connectors.
const MAX_LINE_BYTES: usize = 256 * 1024;

/// The connection to the service, on which the device has shown its licence.
pub type ServiceStream = tokio_rustls::client::TlsStream<TcpStream>;

/// What the device and the service say to each other. [`JsonLines`] is one such protocol.
pub trait Protocol: Sync {
    /// Uses one connection to its end, and returns the server to go to instead if the service names one.
    ///
    /// In TLS 1.3 a refusal of the licence arrives as an error of the first read. So confirm `accepted` once
    /// something has been read, and return the stream's errors as they are. The future is dropped when a
    /// renewed licence takes over.
    fn speak(
        &self,
        stream: ServiceStream,
        accepted: Accepted,
    ) -> impl Future<Output = io::Result<Option<Address>>> + Send;
}

/// Lets a [`Protocol`] tell that the service has accepted the licence.
#[derive(Debug)]
pub struct Accepted(pub(crate) oneshot::Sender<()>);

impl Accepted {
    /// The device now counts as connected.
    pub fn confirm(self) {
        let _ = self.0.send(());
    }
}

/// Reports a value as JSON lines, and obeys the service's `redirect`.
///
/// The latest value is sent on connecting, when it changes (at most once a second), and once a minute.
#[derive(Debug)]
pub struct JsonLines(watch::Receiver<Value>);

impl JsonLines {
    /// Reports whatever `reports` holds, which must stay below 256 KiB.
    pub fn new(reports: watch::Receiver<Value>) -> Self {
        Self(reports)
    }

    async fn converse(
        &self,
        stream: impl AsyncRead + AsyncWrite,
        accepted: Accepted,
    ) -> io::Result<Option<Address>> {
        let (reader, writer) = tokio::io::split(stream);
        let mut lines = LineReader::new(reader);
        let first = timeout(WELCOME_TIME, lines.next()).await??;
        accepted.confirm();
        let obey = async {
            let mut line = first;
            loop {
                if let ServiceLine::Redirect { address } = line {
                    return Ok(Some(address));
                }
                line = timeout(SILENCE_LIMIT, lines.next()).await??;
            }
        };
        tokio::select! {
            biased;
            ending = obey => ending,
            error = self.report(writer) => Err(error),
        }
    }

    async fn report(&self, mut writer: impl AsyncWrite + Unpin) -> io::Error {
        let mut reports = self.0.clone();
        loop {
            let data = reports.borrow_and_update().clone();
            if let Err(error) = send_line(&mut writer, &DeviceLine::Report { data }).await {
                return error;
            }
            sleep(SHORTEST_REPORT_INTERVAL).await;
            tokio::select! {
                Ok(()) = reports.changed() => {}
                () = sleep(PING_INTERVAL - SHORTEST_REPORT_INTERVAL) => {}
            }
        }
    }
}

impl Protocol for JsonLines {
    async fn speak(&self, stream: ServiceStream, accepted: Accepted) -> io::Result<Option<Address>> {
        self.converse(stream, accepted).await
    }
}

/// Reads JSON lines of bounded length.
pub struct LineReader<R> {
    reader: BufReader<R>,
    line: Vec<u8>,
}

impl<R: AsyncRead + Unpin> LineReader<R> {
    /// Wraps `reader`.
    pub fn new(reader: R) -> Self {
        Self { reader: BufReader::with_capacity(1024, reader), line: Vec::new() }
    }

    /// The next line that is not blank. The end of the stream is an error. Cancelling loses nothing.
    pub async fn next<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let invalid = |problem| io::Error::new(io::ErrorKind::InvalidData, problem);
        loop {
            let room = MAX_LINE_BYTES - self.line.len();
            (&mut self.reader).take(room as u64).read_until(b'\n', &mut self.line).await?;
            match std::mem::take(&mut self.line) {
                line if line.ends_with(b"\n") && line.trim_ascii().is_empty() => {}
                line if line.ends_with(b"\n") => {
                    return serde_json::from_slice(&line)
                        .map_err(|error| invalid(format!("unusable line: {error}")));
                }
                line if line.len() < MAX_LINE_BYTES => return Err(io::ErrorKind::UnexpectedEof.into()),
                _ => return Err(invalid(format!("a line exceeds {MAX_LINE_BYTES} bytes"))),
            }
        }
    }
}

/// Writes one JSON line, unless the peer has stopped reading.
pub async fn send_line(writer: &mut (impl AsyncWrite + Unpin), line: &impl Serialize) -> io::Result<()> {
    let mut bytes = serde_json::to_vec(line)?;
    bytes.push(b'\n');
    let write = async {
        writer.write_all(&bytes).await?;
        writer.flush().await
    };
    timeout(SILENCE_LIMIT, write).await?
}

#[cfg(test)]
mod tests {
    use serde_json::json;
    use tokio::time::Instant;

    use super::*;

    async fn hearing(service: impl AsyncRead) -> io::Result<Option<Address>> {
        let protocol = JsonLines::new(watch::channel(Value::Null).1);
        protocol.converse(tokio::io::join(service, tokio::io::sink()), Accepted(oneshot::channel().0)).await
    }

    #[tokio::test]
    async fn unknown_lines_pass_and_unusable_ones_end_the_connection() {
        let lines = b"{\"type\":\"welcome\"}\r\n\n{\"type\":\"new\",\"x\":1}\n{\"type\":\"redirect\",\"address\":\"b:1\"}\n";
        assert_eq!(hearing(&lines[..]).await.unwrap(), "b:1".parse().ok());
        for bad in ["hello\n", "{\"type\":\"redirect\",\"address\":\"a b\"}\n"] {
            assert_eq!(hearing(bad.as_bytes()).await.unwrap_err().kind(), io::ErrorKind::InvalidData);
        }
        assert_eq!(hearing(tokio::io::repeat(b'[')).await.unwrap_err().kind(), io::ErrorKind::InvalidData);
    }

    #[tokio::test(start_paused = true)]
    async fn reports_are_paced_and_repeated_until_the_service_has_been_silent_too_long() {
        let (device, mut service) = tokio::io::duplex(4096);
        let (report, reports) = watch::channel(json!(0));
        let start = Instant::now();
        let device = tokio::spawn(async {
            JsonLines::new(reports).converse(device, Accepted(oneshot::channel().0)).await
        });
        send_line(&mut service, &ServiceLine::Welcome).await.unwrap();

        let (mut lines, mut heard) = (LineReader::new(service), Vec::new());
        while let Ok(DeviceLine::Report { data }) = lines.next().await {
            heard.push((start.elapsed().as_secs(), data));
            if heard.len() == 1 {
                (1..=5).for_each(|value| report.send(json!(value)).unwrap());
            }
        }
        assert_eq!(heard, [(0, json!(0)), (1, json!(5)), (61, json!(5)), (121, json!(5))]);
        assert_eq!(device.await.unwrap().unwrap_err().kind(), io::ErrorKind::TimedOut);
    }
}
