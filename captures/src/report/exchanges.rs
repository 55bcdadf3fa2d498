//! Key exchanges, for all three forms of the report.

use std::io::{self, Write};

use mme::{KeyType, MacAddr, Nid, OpenError, Peks, Pid};
use serde::Serialize;

use super::json::Text;
use crate::inspect::exchanges::{Exchange, Said, Step};

#[derive(Serialize)]
pub(super) struct ExchangeJson {
    protocol: &'static str,
    prn: u16,
    from: Text<MacAddr>,
    to: Text<MacAddr>,
    outcome: &'static str,
    nid: Option<Text<Nid>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    nmk: Option<String>,
    messages: Vec<MessageJson>,
}

#[derive(Serialize)]
struct MessageJson {
    frame: u64,
    times: u64,
    from: Text<MacAddr>,
    pmn: Option<u8>,
    under: Option<&'static str>,
    mmtype: Option<String>,
    description: String,
}

pub(super) fn json(exchange: &Exchange, shows_keys: bool) -> ExchangeJson {
    let message = |Step { frame, times, says }: &Step| MessageJson {
        frame: *frame,
        times: *times,
        from: Text(says.source),
        pmn: says.pmn,
        under: says.under.map(selected_key),
        mmtype: says.content.ok().map(|content| format!("{:#06x}", content.mmtype.0)),
        description: describe(says),
    };
    ExchangeJson {
        protocol: protocol(exchange.pid).0,
        prn: exchange.prn,
        from: Text(exchange.from),
        to: Text(exchange.to),
        outcome: exchange.outcome(),
        nid: exchange.key.as_ref().map(|(nid, _)| Text(*nid)),
        nmk: exchange.key.as_ref().filter(|_| shows_keys).map(|(_, nmk)| hex::encode(nmk.expose())),
        messages: exchange.messages.iter().map(message).collect(),
    }
}

pub(super) fn text(
    out: &mut impl Write,
    number: usize,
    exchange: &Exchange,
    shows_keys: bool,
) -> io::Result<()> {
    writeln!(out, "{}", heading(number, exchange))?;
    facts(exchange, shows_keys)
        .iter()
        .try_for_each(|(label, value)| writeln!(out, "  {label:<10} {value}"))?;
    writeln!(out)
}

pub(super) fn heading(number: usize, exchange: &Exchange) -> String {
    format!(
        "Key exchange {number}: {} ({}, run {})",
        exchange.outcome(),
        protocol(exchange.pid).1,
        exchange.prn
    )
}

pub(super) fn facts(exchange: &Exchange, shows_keys: bool) -> Vec<(String, String)> {
    let mut facts = vec![("between".to_owned(), format!("{} and {}", exchange.from, exchange.to))];
    for Step { frame, times, says } in &exchange.messages {
        let arrow = if says.source == exchange.from { "->" } else { "<-" };
        let repeats = if *times > 1 { format!(", {times} times") } else { String::new() };
        facts.push((format!("frame {frame}"), format!("{arrow} {}{repeats}", describe(says))));
    }
    if let Some((nid, nmk)) = &exchange.key {
        let nmk = if shows_keys { hex::encode(nmk.expose()) } else { "hidden".to_owned() };
        facts.push(("key".to_owned(), format!("NID {nid}, NMK {nmk}")));
        if exchange.pid == Pid::NMK_BY_UKE {
            facts.push(("note".to_owned(), "Whoever holds this recording can work the key out.".to_owned()));
        }
    }
    facts
}

fn describe(says: &Said) -> String {
    let under = match says.under {
        Some(peks) => format!("under the {}", selected_key(peks).to_uppercase()),
        None => "in clear".to_owned(),
    };
    match says.content {
        Ok(content) => {
            let detail = match content.carries {
                _ if content.refuses => " that refuses",
                Some(KeyType::NMK) => " with the NMK",
                Some(KeyType::TEK) => " with a TEK",
                Some(KeyType::HASH_KEY) => " with a hash key",
                Some(KeyType::NONCE_ONLY) | None => "",
                Some(_) => " with a key",
            };
            format!("{}{detail}, {under}", content.mmtype)
        }
        Err(OpenError::WrongKey) => format!("a message {under}, which no known key opens"),
        Err(fault) => format!("a message {under}: {fault}"),
    }
}

fn selected_key(peks: Peks) -> &'static str {
    match peks {
        Peks::DAK => "dak",
        Peks::NMK => "nmk",
        _ if peks.is_tek() => "tek",
        _ => "other",
    }
}

/// For programs, and for people.
fn protocol(pid: Pid) -> (&'static str, &'static str) {
    match pid {
        Pid::NMK_BY_DAK => ("dak", "by device access key"),
        Pid::NMK_BY_UKE => ("uke", "by Simple Connect"),
        Pid::AUTHENTICATION => ("authentication", "proof of membership"),
        _ => ("other", "another protocol"),
    }
}
