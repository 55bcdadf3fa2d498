//! Sending prices and constraints from a file.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use mash::clock::Clock;
use mash::controller::{MemberStatus, Owner, Subject, Wish};
use mash::pki::ZoneType;
use mash::wire::ids::feature;
use mash::wire::{ConstraintSlot, PriceSlot, Signal, Slot};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::failure::{Failure, Outcome};
use crate::schedule::{self, Calendar, Schedule};
use crate::wishes::{Endpoints, Report};

/// Room for years of quarter hours, of which those that are over are skipped.
const MAX_FILE_BYTES: usize = 8 << 20;

#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Table {
    #[command(flatten)]
    endpoints: Endpoints,
    /// A CSV file, - for standard input, or "none" to take this zone's signal back
    file: PathBuf,
    /// Whose signal it is [default: grid in a grid zone, else local]
    #[arg(long)]
    source: Option<Source>,
    /// For times without an offset, as in Europe/Berlin or UTC [default: this machine's]
    #[arg(long, value_name = "ZONE")]
    time_zone: Option<String>,
    #[arg(skip)]
    schedule: Option<Schedule>,
}

#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Prices {
    #[command(flatten)]
    table: Table,
    /// The prices' currency, as in EUR [default: the one that the file names, if any]
    #[arg(long, value_name = "CODE", value_parser = parse_currency)]
    currency: Option<String>,
}

/// In the order of their numbers.
#[derive(Clone, Copy, ValueEnum, Serialize, Deserialize)]
enum Source {
    Grid,
    Supplier,
    Aggregator,
    Local,
}

type Reader = fn(&str, &Calendar) -> Result<Schedule, String>;

impl Table {
    /// Reads the file, which only the user's own process can.
    pub(crate) fn complete(&mut self, read: Reader) -> Outcome {
        let text = match self.file.to_str() {
            Some(word) if word.eq_ignore_ascii_case("none") => return Ok(()),
            Some("-") => textfile::read_from(std::io::stdin(), MAX_FILE_BYTES),
            _ => textfile::read(&self.file, MAX_FILE_BYTES),
        };
        let calendar =
            Calendar::new(self.time_zone.as_deref(), Clock::system().now()).map_err(Failure::Usage)?;
        let schedule = text.map_err(|error| error.to_string()).and_then(|text| read(&text, &calendar));
        let refuse = |why| Failure::Usage(format!("{}: {why}; nothing was sent", self.file.display()));
        self.schedule = Some(schedule.map_err(refuse)?);
        Ok(())
    }

    fn signal<S: Slot>(&self, owner: &Owner, slot: impl Fn(u32, Option<i64>) -> S) -> Option<Signal<S>> {
        let usual = if owner.ca().zone_type() == ZoneType::Grid { Source::Grid } else { Source::Local };
        let schedule = self.schedule.as_ref()?;
        let slots = schedule.slots.iter().map(|(seconds, value)| slot(*seconds, *value)).collect();
        Some(Signal::new(self.source.unwrap_or(usual) as u8, schedule.start_time, slots))
    }

    pub(crate) async fn send_constraints(&self, owner: &Owner) -> Outcome<Report> {
        let signal = self.signal(owner, |seconds, milliwatts| {
            let mut slot = ConstraintSlot::new(seconds);
            slot.consumption_max_mw = milliwatts;
            slot
        });
        let summary = summary("constraints", signal.as_ref(), |slot| slot.consumption_max_mw);
        let (id, endpoints) = self.endpoints.find(owner, feature::SIGNALS).await?;
        let wish = signal.map_or(Wish::NoConstraints, Wish::Constraints);
        Ok(Report::of_wish(owner, id, &endpoints, wish).await?.with(&summary))
    }
}

impl Prices {
    pub(crate) fn complete(&mut self) -> Outcome {
        self.table.complete(schedule::prices)?;
        let named = self.table.schedule.as_ref().and_then(|schedule| schedule.currency.clone());
        self.currency = self.currency.take().or(named);
        Ok(())
    }

    pub(crate) async fn send(&self, owner: &Owner) -> Outcome<Report> {
        // The reader has checked that every slot has a price, and that it fits.
        let signal = self
            .table
            .signal(owner, |seconds, price| PriceSlot::new(seconds, price.unwrap_or_default() as i32));
        let summary = summary("prices", signal.as_ref(), |slot| Some(slot.price.into()));
        let (id, endpoints) = self.table.endpoints.find(owner, feature::SIGNALS).await?;
        let mut report =
            Report::of_wish(owner, id, &endpoints, signal.map_or(Wish::NoPrices, Wish::Prices)).await?;

        let MemberStatus { description, wishes, .. } = owner.member(id)?;
        let has_currency =
            wishes.iter().any(|wish| wish.subject == Subject::Currency && endpoints.contains(&wish.endpoint));
        if has_currency && self.currency.is_none() && self.table.schedule.is_some() {
            report
                .warnings
                .push("the file names no known currency, so the last one stays: see --currency".into());
        }
        let labelled: Vec<u8> =
            description.endpoints_with(feature::TARIFF).filter(|one| endpoints.contains(one)).collect();
        if let Some(code) = self.currency.clone().filter(|_| !labelled.is_empty()) {
            let trouble = Report::of_wish(owner, id, &labelled, Wish::Currency(code)).await?.failure();
            if report.failure().is_none() {
                report.warnings.extend(trouble.map(|trouble| format!("the currency: {trouble}")));
            }
        }
        Ok(report.with(&summary).with(&json!({"currency": self.currency})))
    }
}

/// Shows how the file was understood.
fn summary<S: Slot>(kind: &str, signal: Option<&Signal<S>>, value: impl Fn(&S) -> Option<i64>) -> Value {
    let slot = |(start, end, slot)| json!({"start_time": start, "end_time": end, "value": value(slot)});
    let slots: Vec<Value> = signal.into_iter().flat_map(Signal::spans).map(slot).collect();
    json!({"signal": kind, "slots": slots})
}

fn parse_currency(text: &str) -> Result<String, &'static str> {
    let is_code = text.len() == 3 && text.bytes().all(|letter| letter.is_ascii_alphabetic());
    is_code.then(|| text.to_ascii_uppercase()).ok_or("give its three letters, as in EUR")
}
