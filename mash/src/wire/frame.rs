//! Frames: a 32-bit big-endian length, then one CBOR item.

use std::io;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// The largest frame, without its length prefix.
pub const MAX_FRAME: usize = 8192;
const PREFIX: usize = 4;

/// Why a frame could not be read or written. The connection is of no further use.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum FrameError {
    /// The peer closed the connection.
    #[error("the peer closed the connection")]
    Closed,
    /// The length is zero or above [`MAX_FRAME`].
    #[error("a frame of {0} bytes is outside 1 to {MAX_FRAME}")]
    Length(usize),
    /// The socket or TLS failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// Collects frames from a stream. Holds no buffer between frames.
#[derive(Debug, Default)]
pub struct FrameReader {
    prefix: [u8; PREFIX],
    body: Vec<u8>,
    /// Bytes read so far, prefix included.
    filled: usize,
}

impl FrameReader {
    /// Reads the next frame. Cancelling the future loses nothing, so it may stand in a `select!`.
    pub async fn read(&mut self, stream: &mut (impl AsyncRead + Unpin)) -> Result<Vec<u8>, FrameError> {
        while self.filled < PREFIX {
            self.filled += read_some(stream, &mut self.prefix[self.filled..]).await?;
        }
        let length = checked(u32::from_be_bytes(self.prefix) as usize)?;
        self.body.resize(length, 0);
        while self.filled < PREFIX + length {
            self.filled += read_some(stream, &mut self.body[self.filled - PREFIX..]).await?;
        }
        self.filled = 0;
        Ok(std::mem::take(&mut self.body))
    }
}

/// Writes `body` as one frame and flushes it.
pub async fn write_frame(stream: &mut (impl AsyncWrite + Unpin), body: &[u8]) -> Result<(), FrameError> {
    let length = checked(body.len())? as u32;
    stream.write_all(&[&length.to_be_bytes(), body].concat()).await?;
    Ok(stream.flush().await?)
}

fn checked(length: usize) -> Result<usize, FrameError> {
    if (1..=MAX_FRAME).contains(&length) { Ok(length) } else { Err(FrameError::Length(length)) }
}

async fn read_some(stream: &mut (impl AsyncRead + Unpin), into: &mut [u8]) -> Result<usize, FrameError> {
    match stream.read(into).await {
        Ok(0) => Err(FrameError::Closed),
        Ok(count) => Ok(count),
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(FrameError::Closed),
        Err(error) => Err(error.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_frame_survives_a_cancelled_read_at_every_byte() {
        let (mut near, mut far) = tokio::io::duplex(64);
        let mut reader = FrameReader::default();
        for byte in [0, 0, 0, 3, 0xa1, 1] {
            far.write_all(&[byte]).await.unwrap();
            tokio::select! {
                biased;
                frame = reader.read(&mut near) => panic!("too early: {frame:?}"),
                () = std::future::ready(()) => {}
            }
        }
        far.write_all(&[3]).await.unwrap();
        assert_eq!(reader.read(&mut near).await.unwrap(), [0xa1, 1, 3]);
    }

    #[tokio::test]
    async fn lengths_outside_the_range_are_refused_before_the_body() {
        for length in [0, 8193, u32::MAX] {
            let result = FrameReader::default().read(&mut &length.to_be_bytes()[..]).await;
            assert!(matches!(result, Err(FrameError::Length(_))), "{length}");
        }
        let mut bytes = Vec::new();
        write_frame(&mut bytes, &[7; MAX_FRAME]).await.unwrap();
        assert_eq!(FrameReader::default().read(&mut &bytes[..]).await.unwrap().len(), MAX_FRAME);
    }
}
