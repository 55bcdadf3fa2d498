//! The status page. It is whole without its script, which only fetches it again and again.

use std::fmt::{self, Write};

use captures::page::{Escaped, Plot, head};

use super::history::{Attempt, Progress, Record};
use super::{View, health};
use crate::hub::Port;
use crate::report::connector_facts;

const SCRIPT: &str = include_str!("live.js");

/// The page, and the content security policy that lets only its own script run.
pub(super) fn render(view: &View) -> Result<(String, String), getrandom::Error> {
    let nonce = format!("{:016x}{:016x}", getrandom::u64()?, getrandom::u64()?);
    let policy = format!(
        "default-src 'none'; script-src 'nonce-{nonce}'; style-src 'unsafe-inline'; img-src data:; \
         connect-src 'self'; base-uri 'none'; form-action 'none'"
    );
    let mut page = head("Charger status");
    // Writing to a string cannot fail.
    let _ = body(&mut page, view, &nonce);
    Ok((page, policy))
}

fn body(out: &mut String, view: &View, nonce: &str) -> fmt::Result {
    out.push_str(r#"<p id="offline" class="alert" role="alert" hidden>The agent does not answer. This is its last known state.</p>"#);
    out.push_str(r#"<main class="columns">"#);
    for (port, record) in view.hub.ports().iter().zip(&view.history.borrow().connectors) {
        connector(out, port, record)?;
        if let Some(drawing) = view.hub.drawing(port) {
            let (index, name) = (port.index(), Escaped(port.name()));
            write!(
                out,
                r#"<section id="plan-{index}"><h2>{name}: prices, limits and plan</h2>{drawing}</section>"#
            )?;
        }
    }
    for (name, section) in view.hub.sections() {
        write!(out, r#"<section id="{name}"><h2>{name}</h2>"#)?;
        section.summary.iter().try_for_each(|line| write!(out, "<p>{}</p>", Escaped(line)))?;
        out.push_str("</section>");
    }
    write!(out, r#"</main><p class="soft">evse-agent {}"#, env!("CARGO_PKG_VERSION"))?;
    out.push_str(r#" · <a href="metrics">metrics</a> · <a href="health">health</a></p>"#);
    write!(out, r#"<script nonce="{nonce}">{SCRIPT}</script></html>"#)
}

fn connector(out: &mut String, port: &Port, record: &Record) -> fmt::Result {
    let (snapshot, index) = (port.snapshot(), port.index());
    let state = snapshot.slac.state;
    let class = if state.is_matched() { "good" } else { "soft" };
    write!(out, r#"<section id="connector-{index}"><h2>{}: "#, Escaped(port.name()))?;
    write!(out, r#"<span class="{class}">{}, pilot {}</span></h2>"#, state.name(), snapshot.slac.pilot)?;
    if let Some(fault) = health::fault(port) {
        write!(out, r#"<p class="bad">{}</p>"#, Escaped(fault.message))?;
    }
    out.push_str("<dl>");
    // The status counts a neighbour's car among the failures, and the page tells it apart.
    let mut shown = snapshot.clone();
    shown.slac.last_failure.take_if(|_| record.last_failure_is_neighbours());
    shown.slac.counters.failures = shown.slac.counters.failures.saturating_sub(record.neighbours);
    let neighbours = (record.neighbours > 0)
        .then(|| ("overheard", format!("attempts of neighbours' cars {}", record.neighbours)));
    for (label, text) in connector_facts(port, &shown).chain(neighbours) {
        write!(out, "<dt>{label}<dd>{}", Escaped(&text))?;
    }
    out.push_str("</dl>");
    if record.attempts.is_empty() {
        out.push_str(r#"<p class="soft">No attempt since the agent started.</p>"#);
    }
    for (age, it) in record.in_order().enumerate() {
        write!(
            out,
            r#"<details id="attempt-{index}-{}"{}>"#,
            it.number,
            if age == 0 { " open" } else { "" }
        )?;
        attempt(out, it)?;
        out.push_str("</details>");
    }
    out.write_str("</section>")
}

fn attempt(out: &mut String, attempt: &Attempt) -> fmt::Result {
    let (class, outcome, sentence) = match attempt.progress {
        Progress::Measured => ("soft", "measured", "The car has its report."),
        Progress::Matched => ("good", "matched", "The car got the key."),
        Progress::Linked => ("good", "matched", "The car got the key and joined the network."),
        Progress::Ended(reason) => ("good", "matched", reason.sentence()),
        Progress::Failed(reason) => ("bad", reason.code(), reason.sentence()),
        Progress::Elsewhere(reason) => ("soft", "a neighbour's car", reason.sentence()),
    };
    let time = humantime::format_rfc3339_seconds(attempt.time);
    write!(out, r#"<summary><span class="{class}">{}</span>"#, outcome.replace('_', " "))?;
    if let Some(attenuation) = &attempt.attenuation {
        write!(out, ", {:.1} dB", attenuation.mean_db())?;
    }
    write!(
        out,
        r#" <time class="soft" datetime="{time}">{time}</time></summary><p>{}</p>"#,
        Escaped(sentence)
    )?;
    if let Some(run) = attempt.run {
        write!(out, r#"<p class="soft">Car {}, RunID {}</p>"#, run.pev_mac, run.run_id)?;
    }
    let Some(attenuation) = &attempt.attenuation else { return Ok(()) };
    let groups = attenuation.groups.iter().copied().map(f64::from).collect();
    write!(out, "{}", Plot(&[(format!("attenuation; sounds measured: {}", attenuation.sounds), groups)]))
}
