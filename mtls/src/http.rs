//! One JSON request and its answer over HTTP/1.1, which is all that a device needs of HTTP.

use std::io;
use std::time::Duration;

use httparse::Status::{Complete, Partial};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use zeroize::Zeroizing;

use crate::Address;

const MAX_RESPONSE_BYTES: usize = 64 * 1024;
const MAX_HEADERS: usize = 64;
const ANSWER_TIME: Duration = Duration::from_secs(30);

/// Posts the JSON text `body`, and returns the status and the body of the answer.
pub async fn post(
    mut stream: impl AsyncRead + AsyncWrite + Unpin,
    address: &Address,
    path: &str,
    body: &str,
) -> io::Result<(u16, Zeroizing<Vec<u8>>)> {
    let message = Zeroizing::new(format!(
        "POST {path} HTTP/1.1\r\nHost: {address}\r\nContent-Type: application/json\r\nAccept: application/json\r\n\
         Content-Length: {}\r\nConnection: close\r\n\r\n{body}",
        body.len()
    ));
    let exchange = async {
        let sent = stream.write_all(message.as_bytes()).await.and(stream.flush().await);
        // A server that has hung up may have said why, and that is worth more than the failed write.
        let response = read_response(&mut stream).await?;
        if response.0 == 200 { sent.map(|()| response) } else { Ok(response) }
    };
    let (status, body) = tokio::time::timeout(ANSWER_TIME, exchange).await??;
    Ok((status, Zeroizing::new(body)))
}

async fn read_response(stream: &mut (impl AsyncRead + Unpin)) -> io::Result<(u16, Vec<u8>)> {
    let mut received = Zeroizing::new(Vec::with_capacity(4096));
    loop {
        let ended = stream.read_buf(&mut *received).await? == 0;
        if received.len() > MAX_RESPONSE_BYTES {
            return Err(too_large());
        }
        match parse_response(&received, ended)? {
            Some(response) => return Ok(response),
            None if ended => return Err(io::ErrorKind::UnexpectedEof.into()),
            None => {}
        }
    }
}

/// The status and body, or `None` while more must come. `ended` says that the server has closed.
pub fn parse_response(mut received: &[u8], ended: bool) -> io::Result<Option<(u16, Vec<u8>)>> {
    loop {
        let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
        let mut response = httparse::Response::new(&mut headers);
        let Complete(head) = response.parse(received).map_err(malformed)? else { return Ok(None) };
        let status = response.code.unwrap_or_default();
        received = &received[head..];
        if status < 200 {
            continue;
        }
        let header = |name: &str| {
            let found = response.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
            found.map(|header| String::from_utf8_lossy(header.value))
        };
        let body = if header("transfer-encoding").is_some() {
            unchunk(received)?
        } else if let Some(length) = header("content-length") {
            received.get(..bounded(length.trim().parse().map_err(malformed)?)?).map(<[u8]>::to_vec)
        } else {
            ended.then(|| received.to_vec())
        };
        return Ok(body.map(|body| (status, body)));
    }
}

fn unchunk(mut rest: &[u8]) -> io::Result<Option<Vec<u8>>> {
    let mut body = Vec::new();
    loop {
        let (start, size) = match httparse::parse_chunk_size(rest).map_err(malformed)? {
            Partial => return Ok(None),
            Complete((_, 0)) => return Ok(Some(body)),
            Complete((start, size)) => (start, bounded(size)?),
        };
        let Some((chunk, after)) = rest[start..].split_at_checked(size + 2) else { return Ok(None) };
        body.extend(chunk.strip_suffix(b"\r\n").ok_or_else(|| malformed("a chunk overruns its size"))?);
        rest = after;
    }
}

fn bounded(size: u64) -> io::Result<usize> {
    usize::try_from(size).ok().filter(|size| *size <= MAX_RESPONSE_BYTES).ok_or_else(too_large)
}

fn too_large() -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("the answer exceeds {MAX_RESPONSE_BYTES} bytes"))
}

fn malformed(error: impl std::fmt::Display) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, format!("malformed HTTP: {error}"))
}
