//! Prices and powers, with the units and marks that spreadsheets give them.

use super::Kind;
use super::columns::{has_any, words};
use crate::values::{self, FEWEST_LIKELY_WATTS};

const NO_LIMIT: &[&str] = &["none", "no limit", "unlimited"];
const CENTS: &[&str] = &["ct", "c", "cent", "cents", "p", "pence", "rp", "öre", "øre", "ore"];
const CURRENCIES: &[&str] =
    &["eur", "usd", "gbp", "chf", "sek", "nok", "dkk", "pln", "czk", "huf", "ron", "aud", "cad", "jpy"];
const SIGNS: [(char, &str); 2] = [('€', "EUR"), ('£', "GBP")];

/// Reads the cells of one column.
pub(super) struct Amounts {
    kind: Kind,
    heading: String,
    /// What the other cells show the decimal mark to be.
    decimal_mark: Option<char>,
    currency: Option<String>,
}

impl Amounts {
    pub(super) fn new<'a>(
        kind: Kind,
        heading: &'a str,
        cells: impl Iterator<Item = &'a str> + Clone,
    ) -> Self {
        let decimal_mark = cells.clone().find_map(|cell| decimal_mark(&split(cell).0));
        let currency = [heading].into_iter().chain(cells.take(1)).find_map(currency);
        Self { kind, heading: heading.into(), decimal_mark, currency }
    }

    pub(super) fn currency(&self) -> Option<String> {
        self.currency.clone().filter(|_| self.kind == Kind::Prices)
    }

    /// In mW, or in millionths of the currency for each kWh. `None` is no limit.
    pub(super) fn read(&self, cell: &str) -> Result<Option<i64>, String> {
        match self.kind {
            Kind::Prices => self.price(cell).map(Some),
            Kind::Limits if NO_LIMIT.contains(&cell.to_lowercase().as_str()) => Ok(None),
            Kind::Limits => self.power(cell).map(Some),
        }
    }

    fn price(&self, cell: &str) -> Result<i64, String> {
        let no_price = || format!("{cell:?} is no price: write as in 0.25, for each kWh");
        let (digits, own_units) = split(cell);
        let is_known = |word: &String| {
            [CENTS, CURRENCIES, &["kwh", "mwh", "per", "kr"]].concat().contains(&word.as_str())
        };
        if !own_units.iter().all(is_known) {
            return Err(no_price());
        }
        let units = [own_units, words(&self.heading)].concat();
        let is_per_mwh = has_any(&units, &["mwh"]);
        let is_in_cents = has_any(&units, CENTS) || cell.contains('¢') || self.heading.contains('¢');
        let mark = decimal_mark(&digits).or(self.decimal_mark);
        if is_per_mwh && mark.is_none() && could_be_grouped(&digits) {
            return Err(format!(
                "{cell:?} could have a decimal mark or a thousands mark: give it two decimals"
            ));
        }
        let number = number(&digits, mark.or(only_mark(&digits))).ok_or_else(no_price)?;
        let millionths = number * if is_per_mwh { 1e3 } else { 1e6 } / if is_in_cents { 100.0 } else { 1.0 };
        if millionths.abs() > i32::MAX.into() {
            return Err(format!(
                "{cell:?} is beyond 2147 for each kWh: name the unit, as in \"price (EUR/MWh)\""
            ));
        }
        Ok(millionths.round() as i64)
    }

    fn power(&self, cell: &str) -> Result<i64, String> {
        let no_power = || format!("{cell:?} is no limit: write as in 4200, 4.2kW or none");
        let (digits, own_units) = split(cell);
        if digits.is_empty() {
            return Err(no_power());
        }
        let has_own_unit = !own_units.is_empty();
        let units = if has_own_unit { own_units } else { words(&self.heading) };
        if has_any(&units, &["mw", "a", "amps", "amperes", "ma", "kwh", "kva"]) {
            return Err(format!("{cell:?} under {:?} is not in W or kW", self.heading));
        }
        let is_kilo = has_any(&units, &["kw", "kilowatt", "kilowatts"]);
        let has_unit = is_kilo || has_any(&units, &["w", "watt", "watts"]);
        if has_own_unit && (!has_unit || units.len() > 1) {
            return Err(no_power());
        }
        // 4.200 is 4200 W either way: as watts with a thousands mark, or as kW.
        let number = plain_number(&digits, !is_kilo).ok_or_else(no_power)?;
        if !has_unit && number > 0.0 && number < FEWEST_LIKELY_WATTS {
            return Err(format!(
                "did you mean {cell} kW? Write the unit in the cell, or as in \"limit (kW)\""
            ));
        }
        values::milliwatts(number * if is_kilo { 1e6 } else { 1e3 }).ok_or_else(no_power)
    }
}

/// A number with either decimal mark. In `1,234` the mark separates thousands if the value `is_large` by nature.
pub(super) fn plain_number(text: &str, is_large: bool) -> Option<f64> {
    let otherwise = only_mark(text).filter(|_| !is_large);
    number(text, decimal_mark(text).or(otherwise))
}

/// A cell's number, and the words around it.
fn split(cell: &str) -> (String, Vec<String>) {
    let first = cell.find(|character: char| character.is_ascii_digit());
    let last = cell.rfind(|character: char| character.is_ascii_digit());
    let Some((first, last)) = first.zip(last) else { return (String::new(), words(cell)) };
    let first = first - usize::from(cell[..first].ends_with(['.', ',']));
    let (before, after) = (&cell[..first], &cell[last + 1..]);
    let is_negative = before.contains(['-', '−', '–', '(']) || after.starts_with('-');
    let digits = cell[first..=last].replace(|mark: char| mark.is_whitespace() || "'’".contains(mark), "");
    let mut units = words(&format!("{before} {after}"));
    units.extend(after.contains('%').then(|| "%".into()));
    (format!("{}{digits}", if is_negative { "-" } else { "" }), units)
}

fn only_mark(digits: &str) -> Option<char> {
    let mut marks = digits.chars().filter(|character| ".,".contains(*character));
    marks.next().filter(|_| marks.next().is_none())
}

fn could_be_grouped(digits: &str) -> bool {
    let mut groups = digits.trim_start_matches('-').split(['.', ',']);
    let leads = groups.next().is_some_and(|first| (1..=3).contains(&first.len()) && !first.starts_with('0'));
    let rest: Vec<_> = groups.collect();
    leads
        && !rest.is_empty()
        && rest.iter().all(|group| group.len() == 3 && group.bytes().all(|one| one.is_ascii_digit()))
}

/// The decimal mark, if this number alone shows it.
fn decimal_mark(digits: &str) -> Option<char> {
    let last = digits.chars().rfind(|character| ".,".contains(*character))?;
    let has_both = digits.contains('.') && digits.contains(',');
    (has_both || !could_be_grouped(digits)).then_some(last)
}

fn number(digits: &str, decimal_mark: Option<char>) -> Option<f64> {
    let (whole, fraction) = decimal_mark.and_then(|mark| digits.split_once(mark)).unwrap_or((digits, ""));
    if whole.contains(['.', ',']) && !could_be_grouped(whole) {
        return None;
    }
    let point = if fraction.is_empty() { "" } else { "." };
    format!("{}{point}{fraction}", whole.replace(['.', ','], ""))
        .parse()
        .ok()
        .filter(|number: &f64| number.is_finite())
}

fn currency(text: &str) -> Option<String> {
    let code = words(text).into_iter().find(|word| CURRENCIES.contains(&word.as_str()));
    let sign = SIGNS.iter().find(|(sign, _)| text.contains(*sign));
    code.map(|code| code.to_uppercase()).or(sign.map(|(_, code)| (*code).into()))
}
