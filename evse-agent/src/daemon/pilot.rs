//! `--pilot stdin`: one state a line, after the connector's name if there are several.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::AsFd;
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use slac::Pilot;
use tokio::io::Interest;

use crate::hub::{Hub, Port};
use crate::lines::LineBuffer;
use crate::net;

const MAX_LINE_BYTES: usize = 256;

/// Long enough for a connector to believe the last state, and to report an unplug.
const LAST_STATE_TIME: Duration = Duration::from_millis(200);

/// Returns only if the agent is to end with its input.
pub(super) async fn read_stdin(hub: Hub, exit_on_eof: bool) {
    let ending = match follow(&hub).await {
        Ok(()) if exit_on_eof => return tokio::time::sleep(LAST_STATE_TIME).await,
        Ok(()) => "has ended".into(),
        Err(error) => format!("cannot be read ({error})"),
    };
    log::error!("the pilot's input {ending}, so no car will be seen; on a bench, use --pilot always");
    for port in hub.ports() {
        port.lose_pilot("input_ended", &format!("The pilot's input {ending}")).await;
    }
    std::future::pending().await
}

async fn follow(hub: &Hub) -> io::Result<()> {
    let stdin = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    // A regular file cannot be watched, and never has to be waited for.
    let watched = net::watch_readable(stdin.try_clone()?).ok();
    let mut lines = LineBuffer::new(MAX_LINE_BYTES);
    let mut chunk = [0; 1024];
    loop {
        let length = match &watched {
            Some(stdin) => stdin.async_io(Interest::READABLE, |stdin| read_ready(stdin, &mut chunk)).await?,
            None => read_ready(&stdin, &mut chunk)?,
        };
        lines.push(if length == 0 { b"\n" } else { &chunk[..length] });
        while let Some(line) = lines.next_line() {
            match line.map_err(|error| error.to_string()).and_then(|line| parse(hub, &line)) {
                Ok((port, state)) => port.report_pilot(state).await,
                Err(problem) => log::warn!("ignored a line of the pilot's input: {problem}"),
            }
        }
        if length == 0 {
            return Ok(());
        }
        // An endless input must leave time for frames, and for the rest of the board.
        super::priority::account();
        tokio::task::yield_now().await;
    }
}

/// Reads without blocking. Setting O_NONBLOCK instead would change a terminal for all who share it.
fn read_ready(mut stdin: &File, chunk: &mut [u8]) -> io::Result<usize> {
    loop {
        match poll(&mut [PollFd::new(stdin.as_fd(), PollFlags::POLLIN)], PollTimeout::ZERO) {
            Ok(0) => return Err(io::ErrorKind::WouldBlock.into()),
            Ok(_) => return stdin.read(chunk),
            Err(nix::Error::EINTR) => {}
            Err(error) => return Err(error.into()),
        }
    }
}

fn parse<'a>(hub: &'a Hub, line: &str) -> Result<(&'a Port, Pilot), String> {
    let (name, state) = match line.rsplit_once(char::is_whitespace) {
        Some((name, state)) => (Some(name.trim_end()), state),
        None => (None, line),
    };
    let state = state.parse().map_err(|error| format!("{line:?}: {error}"))?;
    Ok((hub.port(name).map_err(|refusal| format!("{line:?}: {refusal}"))?, state))
}
