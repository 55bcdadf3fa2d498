//! A step as it is typed: one verb, and the keys that go with it.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use serde::Deserialize;
use sim::ModemFault;
use toml::Spanned;

use super::file::Mistake;
use super::step::{
    Action, Check, Deed, Dlink, Expectation, Fate, Role, Sending, Signal, Stage, State, Step, Tamper,
};
use crate::declaration::Need;
use crate::layout::{self, Changes, Layout, Sender, Value};
use crate::typed::{self, unknown};

const LONGEST_TIME: Duration = Duration::from_secs(3600);
const SHORTEST_RESEND: Duration = Duration::from_millis(10);
const MAX_TIMES: u16 = 1000;
/// From a bare Ethernet header to the longest frame that a veth pair carries.
const SIZES: std::ops::RangeInclusive<u16> = 14..=1514;
const STATES: [(&str, State); 6] = [
    ("link", State::Link),
    ("link_at_first_try", State::LinkAtFirstTry),
    ("no_link", State::NoLink),
    ("key_loaded", State::KeyLoaded),
    ("charger_left", State::ChargerLeft),
    ("key_in_output", State::KeyInOutput),
];
const EVENTS: [&str; 12] = [
    "event.modem_ready",
    "event.modem_fault",
    "event.plugged",
    "event.matching",
    "event.matched",
    "event.link_up",
    "event.link_down",
    "event.paused",
    "event.failed",
    "event.ef_step_requested",
    "event.fallback",
    "event.unplugged",
];
/// Each verb, and the keys that it takes besides `if`.
const VERBS: [(&str, &[&str]); 18] = [
    ("pilot", &[]),
    ("toggle", &[]),
    ("wait", &[]),
    ("at", &[]),
    ("idle", &[]),
    ("reach", &["car"]),
    ("send", &["car", "set", "vary", "times", "gap", "size"]),
    ("expect", &["car", "with", "within", "not_before", "resend", "check"]),
    ("silence", &["car"]),
    ("forbid", &["car", "for"]),
    ("do", &["car"]),
    ("dlink", &[]),
    ("modem_fault", &[]),
    ("attenuation", &["car"]),
    ("loss", &[]),
    ("drop", &["skip", "times"]),
    ("delay", &["skip", "times", "by"]),
    ("change", &["skip", "times", "set", "vary"]),
];

pub(super) type Fields = BTreeMap<Spanned<String>, toml::Value>;

macro_rules! raw_step {
    ($($key:ident: $type:ty,)*) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        pub(super) struct RawStep {
            $($key: Option<$type>,)*
        }

        impl RawStep {
            fn keys(&self) -> Vec<&'static str> {
                let keys = [$((stringify!($key), self.$key.is_some())),*].into_iter();
                keys.filter(|(_, is_given)| *is_given).map(|(key, _)| key.trim_start_matches("r#")).collect()
            }
        }
    };
}

raw_step! {
    pilot: String,
    toggle: u8,
    wait: Time,
    at: Time,
    idle: Time,
    reach: Stage,
    send: String,
    expect: String,
    silence: Time,
    forbid: String,
    r#do: Deed,
    dlink: Dlink,
    modem_fault: Fault,
    attenuation: Decibels,
    loss: String,
    drop: String,
    delay: String,
    change: String,
    r#if: Need,
    car: toml::Value,
    set: Fields,
    vary: bool,
    times: u16,
    gap: Time,
    size: u16,
    with: Fields,
    within: Time,
    not_before: Time,
    resend: Time,
    check: Check,
    r#for: Time,
    skip: u16,
    by: Time,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(super) struct Time(pub(super) Duration);

impl TryFrom<toml::Value> for Time {
    type Error = String;

    fn try_from(value: toml::Value) -> Result<Self, String> {
        let text = value.as_str().ok_or("a time needs quotes and its unit, as in \"200ms\" or \"1.5s\"")?;
        let time = typed::duration(text)?;
        if time > LONGEST_TIME {
            Err(format!("`{text}` is longer than the limit of an hour"))
        } else {
            Ok(Self(time))
        }
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Fault(pub(super) ModemFault);

impl TryFrom<String> for Fault {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        typed::modem_fault(&text).map(Self)
    }
}

#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "toml::Value")]
pub(super) struct Decibels(pub(super) u8);

impl TryFrom<toml::Value> for Decibels {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let db = value.as_integer().filter(|db| (1..=120).contains(db));
        db.map(|db| Self(db as u8))
            .ok_or("an attenuation is a whole number of dB from 1 to 120, without quotes")
    }
}

impl RawStep {
    pub(super) fn varies(&self) -> bool {
        self.vary == Some(true)
    }

    pub(super) fn to_step(
        &self,
        span: Range<usize>,
        cars: &[Role],
        variant: &Fields,
    ) -> Result<Step, Mistake> {
        let here = |message| (span.clone(), message);
        self.check_keys().map_err(here)?;
        let mut action = self.action().map_err(here)?;
        let (message, changes) = match &mut action {
            Action::Send(Sending { message, changes, .. })
            | Action::Tamper(Tamper { fate: Fate::Change(message, changes), .. })
            | Action::Expect(Expectation {
                signal: Signal::Message(message), fields: Some(changes), ..
            }) => (Some(*message), Some(changes)),
            _ => (None, None),
        };
        if let Some((message, changes)) = message.zip(changes) {
            let fields = [self.set.as_ref(), self.with.as_ref(), self.varies().then_some(variant)];
            for (name, value) in fields.into_iter().flatten().flatten() {
                let change = field_value(value).and_then(|value| message.change(name.get_ref(), value));
                changes.push(change.map_err(|message| (name.span(), message))?);
            }
        }
        let places = self.places(cars).map_err(here)?;
        places.iter().try_for_each(|place| check_role(&action, &cars[*place])).map_err(here)?;
        Ok(Step { action, cars: places, only_if: self.r#if })
    }

    fn check_keys(&self) -> Result<(), String> {
        let keys = self.keys();
        let mut verbs = VERBS.iter().filter(|(verb, _)| keys.contains(verb));
        let Some((verb, companions)) = verbs.next() else {
            return Err(format!("a step needs one of {}", VERBS.map(|(verb, _)| verb).join(", ")));
        };
        if let Some((second, _)) = verbs.next() {
            return Err(format!("`{verb}` and `{second}` are two steps; put each in braces of its own"));
        }
        match keys.iter().find(|key| ![verb, &"if"].contains(key) && !companions.contains(key)) {
            Some(key) => Err(format!(
                "`{key}` does not go with `{verb}`, which takes {}",
                [*companions, &["if"]].concat().join(", ")
            )),
            None => Ok(()),
        }
    }

    fn action(&self) -> Result<Action, String> {
        if let Some(state) = &self.pilot {
            return state.parse().map(Action::Pilot).map_err(|error| format!("{error}, not `{state}`"));
        }
        if let Some(name) = &self.send {
            return self.sending(name).map(Action::Send);
        }
        if let Some(name) = &self.expect {
            return self.expectation(name).map(Action::Expect);
        }
        if let Some(name) = &self.forbid {
            let time = self.r#for.ok_or("say for how long, as in for = \"1s\"")?;
            return Ok(Action::Forbid(signal(name)?, time.0));
        }
        if let Some(share) = &self.loss {
            return typed::share(share).map(Action::Loss);
        }
        if let Some(name) = self.drop.as_ref().or(self.delay.as_ref()).or(self.change.as_ref()) {
            return self.tamper(name).map(Action::Tamper);
        }
        let simple = [
            self.toggle.map(Action::Toggle),
            self.wait.map(|time| Action::Wait(time.0)),
            self.at.map(|time| Action::At(time.0)),
            self.idle.map(|time| Action::Idle(time.0)),
            self.reach.map(Action::Reach),
            self.silence.map(|time| Action::Forbid(Signal::AnyMessage, time.0)),
            self.r#do.map(Action::Do),
            self.dlink.map(Action::Dlink),
            self.modem_fault.map(|fault| Action::ModemFault(fault.0)),
            self.attenuation.map(|db| Action::Attenuation(db.0)),
        ];
        Ok(simple.into_iter().flatten().next().expect("the step has a verb"))
    }

    fn sending(&self, name: &str) -> Result<Sending, String> {
        let message = message(name, "message to send", |layout| layout.sender != Sender::Charger)?;
        if self.size.is_some_and(|size| !SIZES.contains(&size)) {
            return Err(format!("`size` is from {} to {} bytes", SIZES.start(), SIZES.end()));
        }
        let gap = self.gap.map_or(Sending::GAP, |gap| gap.0);
        Ok(Sending { times: self.times()?, gap, size: self.size.map(usize::from), ..Sending::once(message) })
    }

    fn expectation(&self, name: &str) -> Result<Expectation, String> {
        let signal = signal(name)?;
        let mmtype = if let Signal::Message(message) = signal { Some(message.mmtype) } else { None };
        let checked = self.check.map(|check| match check {
            Check::Measured | Check::FollowsLine => &layout::REPORT,
            Check::SameKey | Check::StrongKey => &layout::MATCH_CNF,
        });
        if let Some(checked) = checked.filter(|checked| Some(checked.mmtype) != mmtype) {
            return Err(format!("this `check` is for {}", checked.name()));
        }
        if mmtype.is_none() && (self.with.is_some() || self.resend.is_some()) {
            return Err("`with` and `resend` are for messages".into());
        }
        if self.resend.is_some_and(|time| time.0 < SHORTEST_RESEND) {
            return Err("`resend` is 10ms or more".into());
        }
        let not_before = self.not_before.map_or(Duration::ZERO, |time| time.0);
        if self.not_before.is_some() && self.within.is_none_or(|within| within.0 <= not_before) {
            return Err("`not_before` needs a later `within`".into());
        }
        Ok(Expectation {
            within: self.within.map(|time| time.0),
            not_before,
            resend: self.resend.map(|time| time.0),
            check: self.check,
            // A case about one thing should not fail for another.
            fields: (self.check.is_none() || self.with.is_some()).then(Changes::new),
            ..Expectation::of(signal)
        })
    }

    fn tamper(&self, name: &str) -> Result<Tamper, String> {
        let message = message(name, "message", |layout| layout.mmtype.name().is_some())?;
        let fate = if self.drop.is_some() {
            Fate::Drop
        } else if self.delay.is_some() {
            Fate::Delay(self.by.ok_or("say by how much, as in by = \"300ms\"")?.0)
        } else if self.set.is_some() || self.varies() {
            Fate::Change(message, Changes::new())
        } else {
            return Err("say what changes, as in set = { run_id = \"other\" }".into());
        };
        Ok(Tamper { mmtype: message.mmtype, fate, skip: self.skip.unwrap_or(0), times: self.times()? })
    }

    fn times(&self) -> Result<u16, String> {
        let times = Some(self.times.unwrap_or(1)).filter(|times| (1..=MAX_TIMES).contains(times));
        times.ok_or_else(|| format!("`times` is from 1 to {MAX_TIMES}"))
    }

    fn places(&self, cars: &[Role]) -> Result<Vec<usize>, String> {
        let names = match &self.car {
            None => return Ok(vec![0]),
            Some(toml::Value::Array(names)) if (1..=cars.len()).contains(&names.len()) => &names[..],
            Some(name) => std::slice::from_ref(name),
        };
        let place = |name: &toml::Value| {
            let name = name.as_str().ok_or("`car` is the name of one of the `cars`, or a list of them")?;
            let known = cars.iter().map(|car| car.name.as_str());
            known.clone().position(|known| known == name).ok_or_else(|| unknown("car", name, known))
        };
        names.iter().map(place).collect()
    }
}

fn check_role(action: &Action, car: &Role) -> Result<(), String> {
    match (action, car.model.is_some()) {
        (Action::Reach(_) | Action::Do(Deed::NewRun | Deed::Join), true) => {
            Err("a car with a `model` matches by itself; write { do = \"plug\" } and { expect = \"link\" }"
                .into())
        }
        (Action::Do(Deed::Start), false) => Err("only a car with a `model` starts by itself".into()),
        _ => Ok(()),
    }
}

fn message(name: &str, kind: &str, fits: fn(&Layout) -> bool) -> Result<&'static Layout, String> {
    let known = Layout::all().filter(|layout| fits(layout));
    known
        .clone()
        .find(|layout| layout.name() == name)
        .ok_or_else(|| unknown(kind, name, known.map(Layout::name)))
}

fn signal(name: &str) -> Result<Signal, String> {
    let messages = Layout::all().filter(|layout| layout.sender == Sender::Charger);
    if let Some(message) = messages.clone().find(|layout| layout.name() == name) {
        return Ok(Signal::Message(message));
    }
    if let Some((_, state)) = STATES.iter().find(|(known, _)| *known == name) {
        return Ok(Signal::State(*state));
    }
    match name.strip_prefix("event.").filter(|_| EVENTS.contains(&name)) {
        Some(event) => Ok(Signal::Event(event.into())),
        None => {
            let known = messages.map(Layout::name).chain(STATES.map(|(name, _)| name)).chain(EVENTS);
            Err(unknown("thing to watch for", name, known))
        }
    }
}

fn field_value(value: &toml::Value) -> Result<Value, String> {
    match value {
        toml::Value::String(text) => Value::parse(text),
        _ => {
            let number = value.as_integer().and_then(|number| u16::try_from(number).ok());
            number
                .map(Value::Number)
                .ok_or("a field takes a number up to 65535, a word, or bytes in hex".into())
        }
    }
}
