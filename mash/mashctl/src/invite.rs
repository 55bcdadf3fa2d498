//! `mashctl invite`: the owner's side of adding an admin, at a terminal.

use std::time::Duration;

use mash::qr::QrPayload;
use serde_json::json;

use crate::cli::{Common, Grant};
use crate::failure::{Failure, Outcome};
use crate::request::Request;
use crate::text::{self, word};
use crate::{output, zone};

const POLL_PAUSE: Duration = Duration::from_millis(250);

pub(crate) async fn run(common: &Common, grant: Grant) -> Outcome {
    let invitation = zone::ask(common, &Request::Invite(grant)).await?;
    let qr: QrPayload = word(&invitation["qr"]).parse()?;
    output::print(common.json, &invitation, |_| {
        format!("{}\n{}\nScan this with the app within five minutes.", qr.terminal(), *qr.text())
    })?;

    let name = asking(common).await?;
    output::print(common.json, &json!({"asking": name}), |_| format!("Make \"{name}\" an admin? [y/N]"))?;
    let mut answer = String::new();
    std::io::stdin().read_line(&mut answer)?;
    let accept = matches!(answer.trim().to_ascii_lowercase().as_str(), "y" | "yes");
    // The invitation may have been replaced while the user thought it over.
    if asking(common).await? != name {
        return Err(Failure::Failed("another invitation has replaced this one".into()));
    }
    let admin = zone::ask(common, &Request::Answer(accept)).await?;
    if !accept {
        return Err(Failure::Failed(format!("\"{name}\" was turned away")));
    }
    output::print(common.json, &admin, text::admin)
}

/// Waits for an app to prove the code, and returns its name.
async fn asking(common: &Common) -> Outcome<String> {
    loop {
        let invitation = zone::ask(common, &Request::List).await?["invitation"].take();
        if invitation.is_null() {
            return Err(Failure::Failed("the invitation has ended without a new admin".into()));
        }
        if !invitation["asking"].is_null() {
            return Ok(word(&invitation["asking"]));
        }
        tokio::time::sleep(POLL_PAUSE).await;
    }
}
