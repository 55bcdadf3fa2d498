//! The requests and answers of enrolment, as JSON over HTTP.

use serde::Serialize;
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncWrite};
use zeroize::Zeroizing;

use crate::{Address, Failure};

/// Posts `request` and reads an answer with status 200.
pub async fn post<T: DeserializeOwned>(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    address: &Address,
    path: &str,
    request: &impl Serialize,
) -> Result<T, Failure> {
    let body = Zeroizing::new(serde_json::to_string(request).expect("requests are plain data"));
    let (status, body) = mtls::post(stream, &address.0, path, &body).await?;
    if status != 200 {
        return Err(Failure::from_status(status, &body));
    }
    serde_json::from_slice(&body)
        .map_err(|error| Failure::bad_answer(format_args!("unusable answer: {error}")))
}

#[cfg(test)]
mod tests {
    use tokio::io::AsyncReadExt;

    use super::*;

    async fn answered(response: impl AsyncRead + Unpin) -> Result<Vec<u8>, Failure> {
        post(tokio::io::join(response, tokio::io::sink()), &"a:1".parse().unwrap(), "/", &()).await
    }

    #[tokio::test]
    async fn each_way_of_ending_a_body_is_read_at_any_split() {
        for response in [
            "HTTP/1.1 200 OK\r\ncontent-LENGTH: 5\r\n\r\n[1,2]",
            "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2;x\r\n[1\r\n3\r\n,2]\r\n0\r\n\r\n",
            "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.0 200 OK\r\n\r\n[1,2]",
        ] {
            for split in 0..response.len() {
                let (first, second) = response.as_bytes().split_at(split);
                assert_eq!(answered(first.chain(second)).await.unwrap(), [1, 2]);
            }
        }
    }

    #[tokio::test]
    async fn bad_answers_have_a_reason_and_only_403_is_a_refusal() {
        for (response, reason, refused) in [
            ("SSH-2.0\r\n", "bad_answer", false),
            ("HTTP/1.1 200 OK\r\n\r\n<html>", "bad_answer", false),
            ("HTTP/1.1 200 OK\r\nContent-Length: 99999999\r\n\r\n", "bad_answer", false),
            (
                "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\nffffffffffffffff\r\n",
                "bad_answer",
                false,
            ),
            ("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\n[]", "closed", false),
            ("HTTP/1.1 502 Bad Gateway\r\n\r\n<html>", "server_error", false),
            (
                "HTTP/1.1 403 No\r\n\r\n{\"reason\":\"token_spent\",\"message\":\"a\\nb\"}",
                "token_spent",
                true,
            ),
            ("HTTP/1.1 403 No\r\n\r\n{\"reason\":\"<b>\",\"message\":\"\"}", "server_error", true),
        ] {
            let failure = answered(response.as_bytes()).await.unwrap_err();
            assert_eq!((failure.reason.as_str(), failure.refused), (reason, refused), "{response}");
            assert!(!failure.message.contains('\n'));
        }
    }

    #[tokio::test(start_paused = true)]
    async fn an_endless_answer_and_a_silent_server_are_given_up() {
        let endless = b"HTTP/1.1 200 OK\r\n\r\n".chain(tokio::io::repeat(b' '));
        assert_eq!(answered(endless).await.unwrap_err().reason, "bad_answer");
        let (silent, _server) = tokio::io::duplex(1);
        assert_eq!(answered(silent).await.unwrap_err().reason, "timed_out");
    }
}
