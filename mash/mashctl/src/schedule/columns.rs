//! Which column holds what, by the words of its heading.

use textfile::csv::Row;

use super::Kind;
use super::amounts::plain_number;

const START: &[&str] = &["start", "starts", "from", "begin", "timestamp", "datetime", "mtu", "von", "beginn"];
const END: &[&str] = &["end", "ends", "to", "until", "till", "bis", "ende"];
const DURATION: &[&str] = &["duration", "length", "dauer"];
const DATE: &[&str] = &["date", "day", "datum"];
const TIME: &[&str] = &["time", "hour", "zeit", "uhrzeit"];
const PRICE: &[&str] = &["price", "prices", "preis", "cost", "rate", "tariff"];
const LIMIT: &[&str] = &["limit", "max", "maximum", "power", "constraint", "watts", "kw", "w", "leistung"];
/// These make a heading such as "price level" or "min power" another column.
const OTHER: &[&str] = &["level", "area", "zone", "min", "minimum", "production", "export"];

pub(super) struct Columns {
    header: Row,
    value: usize,
    start: Option<usize>,
    /// If the start is split over two columns.
    date: Option<usize>,
    end: Option<usize>,
    duration: Option<usize>,
}

/// The words of a text in lower case, also those of `startsAt` and `limit_kW`.
pub(super) fn words(text: &str) -> Vec<String> {
    let mut spaced = String::new();
    let mut lower_run = 0;
    for character in text.chars() {
        // The k of kW is no word.
        if character.is_uppercase() && lower_run > 1 {
            spaced.push(' ');
        }
        lower_run = if character.is_lowercase() { lower_run + 1 } else { 0 };
        spaced.extend(character.to_lowercase());
    }
    spaced
        .split(|character: char| !character.is_alphabetic())
        .filter(|word| !word.is_empty())
        .map(Into::into)
        .collect()
}

pub(super) fn has_any(words: &[String], wanted: &[&str]) -> bool {
    words.iter().any(|word| wanted.contains(&word.as_str()))
}

impl Columns {
    /// `None` if `header` is no header, and an error if it leaves a choice.
    pub(super) fn find(header: &Row, kind: Kind) -> Option<Result<Self, String>> {
        let headings: Vec<_> = header.fields().iter().map(|field| words(field)).collect();
        let names = if kind == Kind::Prices { PRICE } else { LIMIT };
        let is_value = |column: &usize| has_any(&headings[*column], names);
        let values: Vec<usize> =
            (0..headings.len()).filter(is_value).filter(|one| !has_any(&headings[*one], OTHER)).collect();
        let named = |names, except: &[Option<usize>]| {
            (0..headings.len()).find(|one| {
                !is_value(one) && !except.contains(&Some(*one)) && has_any(&headings[*one], names)
            })
        };
        let duration = named(DURATION, &[]);
        let ends = (0..headings.len())
            .filter(|one| has_any(&headings[*one], END) && !has_any(&headings[*one], START));
        let ends: Vec<Option<usize>> = ends.filter(|one| !is_value(one)).map(Some).collect();
        let taken = [&ends[..], &[duration]].concat();
        let date = named(DATE, &taken);
        let untaken = [&taken[..], &[date]].concat();
        let start = named(START, &untaken).or(named(TIME, &untaken)).or(named(START, &taken)).or(date);
        start.or(duration)?;
        let value = match values[..] {
            [] => return None,
            [only] => only,
            [one, other, ..] => {
                let (one, other) = (header.get(one), header.get(other));
                return Some(Err(format!(
                    "the columns {one:?} and {other:?} could both be meant: rename one"
                )));
            }
        };
        let end = match ends[..] {
            [] => None,
            [only] => only,
            _ => return Some(Err("several columns name the end: keep one, with date and time".into())),
        };
        let date = date.filter(|date| Some(*date) != start);
        Some(Ok(Self { header: header.clone(), value, start, date, end, duration }))
    }

    pub(super) fn count(&self) -> usize {
        self.header.fields().len()
    }

    /// A comment, the fence of a pasted block, or the header again.
    pub(super) fn is_no_data(&self, row: &Row) -> bool {
        row.get(0).starts_with(['#', '`']) || row.fields() == self.header.fields()
    }

    pub(super) fn value_heading(&self) -> &str {
        self.header.get(self.value)
    }

    pub(super) fn value<'a>(&self, row: &'a Row) -> &'a str {
        row.get(self.value)
    }

    /// The texts of the start and the end. One cell may hold both, as in `22:00 - 23:00`.
    pub(super) fn times<'a>(&self, row: &'a Row) -> (Option<String>, Option<&'a str>) {
        let end = self.end.map(|column| row.get(column)).filter(|text| !text.is_empty());
        let Some(column) = self.start else { return (None, end) };
        let cell = row.get(column);
        let range = cell.split_once(" - ").or(cell.split_once('–'));
        let (start, end) = range.map_or((cell, end), |(start, end)| (start, Some(end)));
        let date = self.date.map(|column| row.get(column)).filter(|date| !start.contains(date));
        (Some(format!("{} {start}", date.unwrap_or_default()).trim().to_owned()), end)
    }

    /// Whether a heading says that the times are in UTC.
    pub(super) fn is_utc(&self) -> bool {
        let columns = [self.start, self.date, self.end].into_iter().flatten();
        columns.map(|column| words(self.header.get(column))).any(|words| has_any(&words, &["utc", "gmt"]))
    }

    /// In seconds. A bare number is in the heading's unit, or else seconds.
    pub(super) fn duration(&self, row: &Row) -> Result<Option<u32>, String> {
        let Some(column) =
            self.duration.filter(|column| self.start.is_none() || !row.get(*column).is_empty())
        else {
            return Ok(None);
        };
        let (text, heading) = (row.get(column), words(self.header.get(column)));
        let unit = if has_any(&heading, &["h", "hours"]) {
            3600.0
        } else if has_any(&heading, &["min", "minutes"]) {
            60.0
        } else {
            1.0
        };
        let on_a_clock = || {
            let parts = text.split(':').map(|part| part.parse::<u32>().ok().map(f64::from));
            let seconds: Option<f64> =
                parts.zip([3600.0, 60.0, 1.0]).map(|(part, unit)| Some(part? * unit)).sum();
            seconds.filter(|_| text.contains(':'))
        };
        let with_unit = || humantime::parse_duration(text).ok().map(|duration| duration.as_secs_f64());
        let seconds = plain_number(text, unit == 1.0)
            .map(|number| number * unit)
            .or_else(on_a_clock)
            .or_else(with_unit);
        match seconds.map(f64::round).filter(|seconds| (1.0..=u32::MAX.into()).contains(seconds)) {
            Some(seconds) => Ok(Some(seconds as u32)),
            None => Err(format!("{text:?} is no duration: write seconds, or as in 15min or 1h")),
        }
    }
}
