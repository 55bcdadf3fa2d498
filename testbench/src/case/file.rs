//! The TOML form of cases.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use serde::Deserialize;
use sim::CarModel;
use toml::Spanned;

use super::raw_step::{Decibels, Fault, Fields, RawStep, Time};
use super::step::Role;
use super::{Case, models};
use crate::declaration::Need;
use crate::typed::unknown;

const VERSION: u32 = 1;
const MAX_CASES: usize = 2000;
const MAX_STEPS: usize = 1000;
const MAX_CARS: usize = 32;
const MAX_NAME_LEN: usize = 100;

/// What is wrong, and at which bytes of the text.
pub(super) type Mistake = (Range<usize>, String);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    version: Option<Spanned<u32>>,
    /// For cases that name none.
    source: Option<String>,
    #[serde(default)]
    case: Vec<Spanned<RawCase>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawCase {
    name: Option<Spanned<String>>,
    title: Option<String>,
    source: Option<String>,
    skip: Option<String>,
    #[serde(default)]
    needs: Vec<Need>,
    takes: Option<Time>,
    modem: Option<Spanned<String>>,
    modem_fault: Option<Fault>,
    #[serde(default)]
    cars: Vec<Spanned<RawCar>>,
    #[serde(default)]
    variants: Vec<Variant>,
    #[serde(default)]
    steps: Vec<Spanned<RawStep>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct RawCar {
    name: Option<String>,
    model: Option<String>,
    attenuation: Option<Decibels>,
    #[serde(default)]
    validates: bool,
}

/// One of several cases that share their steps.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Variant {
    name: Spanned<String>,
    title: Option<String>,
    #[serde(default)]
    needs: Vec<Need>,
    /// For the steps that say `vary = true`.
    #[serde(default)]
    set: Fields,
}

pub(super) fn parse(text: &str, suite: &str) -> Result<Vec<Case>, String> {
    let file = toml::from_str(text).map_err(|error: toml::de::Error| {
        (error.span().unwrap_or_default(), in_plain_words(error.message().trim()))
    });
    file.and_then(|file| cases(file, suite)).map_err(|(span, message)| {
        let line = 1 + text.bytes().take(span.start).filter(|byte| *byte == b'\n').count();
        format!("line {line}: {message}{}", pasted(text.lines().nth(line - 1).unwrap_or_default()))
    })
}

/// Names what copying from a page or a word processor has left in a line.
fn pasted(line: &str) -> &'static str {
    if line.trim_start().starts_with("```") {
        "; remove this line of a Markdown fence"
    } else if line.contains('\u{a0}') {
        "; the line has a no-break space, so type its spaces again"
    } else if line.contains(['“', '”']) {
        "; the line has curly quotes, where TOML needs straight ones"
    } else {
        ""
    }
}

fn cases(file: File, suite: &str) -> Result<Vec<Case>, Mistake> {
    if let Some(version) = file.version.filter(|version| *version.get_ref() != VERSION) {
        return Err((version.span(), format!("this release reads only version {VERSION} of the form")));
    }
    let mut cases = Vec::new();
    let mut names = BTreeSet::new();
    for raw in file.case {
        let span = raw.span();
        let mut raw = raw.into_inner();
        raw.source = raw.source.or_else(|| file.source.clone());
        let only =
            raw.name.take().map(|name| Variant { name, title: None, needs: Vec::new(), set: Fields::new() });
        if only.is_some() != raw.variants.is_empty() {
            return Err((span, "a case needs either a `name` or `variants`".into()));
        }
        if raw.skip.is_none() && !(1..=MAX_STEPS).contains(&raw.steps.len()) {
            return Err((span, format!("a case needs from 1 to {MAX_STEPS} `steps`")));
        }
        for variant in only.iter().chain(&raw.variants) {
            check_name(variant.name.get_ref(), &mut names)
                .map_err(|message| (variant.name.span(), message))?;
            cases.push(case(&raw, variant, suite)?);
        }
    }
    if cases.is_empty() {
        return Err((0..0, "there is no case; each begins with a line [[case]]".into()));
    }
    Ok(cases)
}

/// Names become the names of files.
fn check_name(name: &str, taken: &mut BTreeSet<String>) -> Result<(), String> {
    let is_plain = |character: char| character.is_alphanumeric() || "-_. ".contains(character);
    if !(1..=MAX_NAME_LEN).contains(&name.len()) || name.starts_with('.') || !name.chars().all(is_plain) {
        return Err(format!(
            "a name is up to {MAX_NAME_LEN} letters, digits, spaces, `-`, `_` and inner dots"
        ));
    }
    if !taken.insert(name.into()) {
        return Err(format!("there is a case `{name}` already; give this one another name"));
    }
    if taken.len() > MAX_CASES {
        return Err(format!("a file holds at most {MAX_CASES} cases; split it"));
    }
    Ok(())
}

fn case(raw: &RawCase, variant: &Variant, suite: &str) -> Result<Case, Mistake> {
    let name = variant.name.get_ref().clone();
    let title = variant.title.as_ref().or(raw.title.as_ref()).unwrap_or(&name).clone();
    let source = raw.source.clone().unwrap_or_else(|| format!("the suite {suite}"));
    let mut case = Case::new(suite, name, title, source);
    case.impossible = raw.skip.clone();
    case.needs = [&raw.needs[..], &variant.needs].concat();
    case.takes = raw.takes.map_or(Duration::ZERO, |time| time.0);
    case.modem_fault = raw.modem_fault.map(|fault| fault.0);
    if let Some(name) = &raw.modem {
        case.modem = Some(models::modem(name.get_ref()).map_err(|message| (name.span(), message))?);
    }
    if !raw.cars.is_empty() {
        case.cars.clear();
    }
    for car in &raw.cars {
        let role = role(car.get_ref(), &case.cars).map_err(|message| (car.span(), message))?;
        case.cars.push(role);
    }
    for step in &raw.steps {
        case.steps.push(step.get_ref().to_step(step.span(), &case.cars, &variant.set)?);
    }
    if !variant.set.is_empty() && !raw.steps.iter().any(|step| step.get_ref().varies()) {
        return Err((variant.name.span(), "no step takes this `set`; add `vary = true` to one".into()));
    }
    Ok(case)
}

fn role(car: &RawCar, others: &[Role]) -> Result<Role, String> {
    let mut role = Role::scripted();
    role.name = car.name.clone().unwrap_or(role.name);
    if others.len() == MAX_CARS || others.iter().any(|other| other.name == role.name) {
        return Err(format!("a case has up to {MAX_CARS} cars, each with a `name` of its own"));
    }
    if let Some(name) = &car.model {
        let known = || CarModel::all().map(|model| model.name);
        let mut model = CarModel::named(name).ok_or_else(|| unknown("model", name, known()))?;
        model.config.always_validate = car.validates;
        role.attenuation_db = model.attenuation_db;
        role.model = Some(model);
    } else if car.validates {
        return Err("only a car with a `model` validates by itself; write { reach = \"validation\" }".into());
    }
    role.attenuation_db = car.attenuation.map_or(role.attenuation_db, |db| db.0);
    Ok(role)
}

/// Serde says "unknown field `x`, expected one of `a`, `b`", and names Rust's types.
fn in_plain_words(message: &str) -> String {
    let mut quoted = message.split('`').skip(1).step_by(2);
    for (beginning, kind) in [("unknown field", "key"), ("unknown variant", "value")] {
        if message.starts_with(beginning) {
            return unknown(kind, quoted.next().unwrap_or_default(), quoted);
        }
    }
    let Some((found, wanted)) = message.rsplit_once(", expected ") else { return message.into() };
    let wanted = match wanted {
        "u8" => "a whole number up to 255",
        "u16" | "u32" => "a whole number up to 65535, without quotes",
        "a boolean" => "true or false, without quotes",
        "a string" => "text in double quotes",
        "a sequence" => "a list in square brackets; a case begins with [[case]]",
        _ if wanted.starts_with("struct ") || wanted == "a map" => "keys and values in braces",
        _ => wanted,
    };
    format!("{found}, expected {wanted}")
}
