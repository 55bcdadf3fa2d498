//! One client of the control socket.

use std::convert::Infallible;
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::pin::pin;
use std::time::Duration;

use serde_json::{Value, json};
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt, Interest};
use tokio::net::UnixStream;
use tokio::sync::broadcast::error::RecvError;

use super::pilot_owners::ClientId;
use super::requests::Desk;
use crate::hub::{Fields, Notices, Refusal, Reply};
use crate::lines::LineBuffer;
use crate::report::{dropped_notice, json_line, limit_notices, printable};

/// Twice the longest request, a spaced-out amplitude map of every carrier.
const MAX_LINE_BYTES: usize = 16 * 1024;
/// A client that leaves its socket full for this long is disconnected.
const WRITE_TIME: Duration = Duration::from_secs(10);

pub(super) async fn serve(stream: UnixStream, client: ClientId, desk: Desk) {
    let mut session = Session { stream, client, desk, notices: None };
    let mut outcome = session.answer_requests().await;
    session.desk.pilot_owners.handle_departure(client, &session.desk.hub).await;
    if outcome.is_ok() {
        outcome = session.watch_to_the_end().await;
    }
    if let Err(error) = outcome {
        log::debug!("a client of the control socket left: {error}");
    }
}

pub(super) fn turn_away(stream: UnixStream, limit: usize) {
    let refusal =
        Refusal::new("too_many_clients", format!("the control socket serves at most {limit} clients"));
    // A new socket has room for one line, and the client may be gone already.
    let _ = stream.into_std().and_then(|mut stream| writeln!(stream, "{}", answer(Err(refusal), None)));
}

struct Session {
    stream: UnixStream,
    client: ClientId,
    desk: Desk,
    /// Set once the client has asked to watch.
    notices: Option<Notices>,
}

impl Session {
    /// Ends when the client has closed its sending half.
    async fn answer_requests(&mut self) -> io::Result<()> {
        let mut lines = LineBuffer::new(MAX_LINE_BYTES);
        let mut chunk = [0; 512];
        loop {
            tokio::select! {
                read = self.stream.read(&mut chunk) => {
                    let length = read?;
                    // The last request may lack its line ending.
                    lines.push(if length == 0 { b"\n" } else { &chunk[..length] });
                    while let Some(line) = lines.next_line() {
                        self.handle(line.map_err(Refusal::bad_request)).await?;
                    }
                    if length == 0 {
                        return Ok(());
                    }
                }
                Some(notice) = next_notice(&mut self.notices) => self.pass_on(notice).await?,
            }
        }
    }

    /// A client may close its sending half and go on watching, as `echo … | socat` does.
    async fn watch_to_the_end(&mut self) -> io::Result<()> {
        if self.notices.is_none() {
            return Ok(());
        }
        let mut hang_up = pin!(hang_up(&self.stream)?);
        loop {
            tokio::select! {
                error = &mut hang_up => return Err(error),
                notice = next_notice(&mut self.notices) => match notice {
                    Some(notice) => self.pass_on(notice).await?,
                    None => return Ok(()),
                },
            }
        }
    }

    async fn handle(&mut self, line: Result<String, Refusal>) -> io::Result<()> {
        let mut fields = match line.and_then(|line| parse(&line)) {
            Ok(fields) => fields,
            Err(refusal) => return self.send(answer(Err(refusal), None)).await,
        };
        let id = fields.remove("id");
        let reply = match fields.remove("command") {
            Some(Value::String(command)) if command == "watch" => {
                self.notices.get_or_insert_with(|| self.desk.hub.subscribe());
                self.send(answer(Ok(Value::Null), id)).await?;
                return self.send_limits().await;
            }
            Some(Value::String(command)) => self.desk.answer(&command, fields, self.client).await,
            _ => Err(Refusal::bad_request(r#"a request names its command, as in {"command":"status"}"#)),
        };
        self.send(answer(reply, id)).await
    }

    async fn pass_on(&mut self, notice: Result<String, u64>) -> io::Result<()> {
        match notice {
            Ok(line) => self.send(line).await,
            Err(missed) => {
                // Older limits still wait in the backlog, and must not follow the present ones.
                self.notices = Some(self.desk.hub.subscribe());
                self.send(json_line(&dropped_notice(missed))).await?;
                self.send_limits().await
            }
        }
    }

    /// A watcher must know the limits in force without waiting for them to change.
    async fn send_limits(&mut self) -> io::Result<()> {
        for notice in limit_notices(&self.desk.hub) {
            self.send(json_line(&notice)).await?;
        }
        Ok(())
    }

    async fn send(&mut self, mut line: String) -> io::Result<()> {
        line.push('\n');
        tokio::time::timeout(WRITE_TIME, self.stream.write_all(line.as_bytes())).await?
    }
}

/// Ends when the client has closed its receiving half too, which is when writing nothing fails.
fn hang_up(stream: &UnixStream) -> io::Result<impl Future<Output = io::Error> + use<>> {
    // Waiting for the next change uses up a descriptor's readiness, so this takes a second one.
    let twin = UnixStream::from_std(stream.as_fd().try_clone_to_owned()?.into())?;
    Ok(async move {
        let probe =
            || SockRef::from(&twin).send(&[]).and(Err::<Infallible, _>(io::ErrorKind::WouldBlock.into()));
        let Err(error) = twin.async_io(Interest::WRITABLE, probe).await;
        error
    })
}

/// The next event's line, or how many events were missed. Nothing for a client that does not watch.
async fn next_notice(notices: &mut Option<Notices>) -> Option<Result<String, u64>> {
    let notices = notices.as_mut()?;
    match notices.recv().await {
        Ok(notice) => Some(Ok(json_line(&notice))),
        Err(RecvError::Lagged(missed)) => Some(Err(missed + notices.len() as u64)),
        Err(RecvError::Closed) => None,
    }
}

fn parse(line: &str) -> Result<Fields, Refusal> {
    serde_json::from_str(line).map_err(|error| {
        Refusal::bad_request(format_args!("a request is one JSON object on one line: {error}"))
    })
}

fn answer(reply: Reply, id: Option<Value>) -> String {
    let mut answer = match reply {
        Ok(Value::Object(fields)) => {
            let mut answer = Value::Object(fields);
            answer["ok"] = true.into();
            answer
        }
        Ok(_) => json!({ "ok": true }),
        Err(Refusal { code, message }) => json!({ "ok": false, "error": code, "message": message }),
    };
    if let Some(id) = id {
        answer["id"] = id;
    }
    printable(&answer.to_string()).into_owned()
}
