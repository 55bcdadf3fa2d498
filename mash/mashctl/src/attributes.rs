//! Reading, watching and writing attributes by name.

use std::collections::BTreeMap;
use std::time::Duration;

use clap::Args;
use mash::controller::{Error, Link, Owner, Topic, Wish};
use mash::pki::DeviceId;
use mash::wire::{Key, Map, Operation, Status, Value, ids};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::failure::{Failure, Outcome};
use crate::limit;
use crate::request::{Member, Results};
use crate::wishes::Report;

const RECONNECT_PAUSE: Duration = Duration::from_secs(1);
/// The attributes from here up describe the feature itself, and are shown only when asked for.
const FIRST_GLOBAL: u16 = 0xFFF0;
/// How many values a watch remembers in order to leave out repeats. Beyond that it starts afresh.
const MAX_REMEMBERED: usize = 4096;

#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Selection {
    #[command(flatten)]
    member: Member,
    /// A name such as ChargingSession, or a number [default: all]
    #[arg(value_parser = parse_feature)]
    feature: Option<u8>,
    /// Names such as evIdentifications, or numbers [default: all]
    attributes: Vec<String>,
    /// Only this endpoint [default: each that has the feature]
    #[arg(long)]
    endpoint: Option<u8>,
}

#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Assignment {
    #[command(flatten)]
    member: Member,
    /// A name such as EnergyControl, or a number
    #[arg(value_parser = parse_feature)]
    feature: u8,
    /// A name such as failsafeConsumptionLimit, or a number
    attribute: String,
    /// JSON, in the attribute's own unit; a label, and anything that is not JSON, is text
    #[arg(allow_hyphen_values = true)]
    value: String,
    /// Only this endpoint [default: each that has the feature]
    #[arg(long)]
    endpoint: Option<u8>,
}

pub(crate) async fn read(owner: &Owner, selection: &Selection) -> Outcome<Report> {
    let (id, link, topics) = selection.open(owner).await?;
    let mut all = Report::default();
    for Topic { endpoint, feature, attributes } in topics {
        match read_whole(&link, endpoint, feature, attributes).await {
            Ok(values) => all.results.push(report(id, endpoint, feature, selection.wanted(&values))),
            Err(error) => all.trouble(endpoint, format!("gave no {}: {error}", feature_name(feature))),
        }
    }
    Ok(all)
}

/// Reads the attributes one by one if they do not fit a frame together, as two full lists of slots do not.
async fn read_whole(link: &Link, endpoint: u8, feature: u8, mut attributes: Vec<u16>) -> Result<Map, Error> {
    let read = async |attributes| link.request(endpoint, feature, Operation::Read(attributes)).await;
    match read(attributes.clone()).await {
        Err(Error::Status { status: Status::RESOURCE_EXHAUSTED, .. }) => {}
        answer => return answer,
    }
    if attributes.is_empty() {
        let list = read(vec![ids::global::ATTRIBUTE_LIST])
            .await?
            .remove(ids::global::ATTRIBUTE_LIST)
            .unwrap_or_default();
        attributes = list.as_array().unwrap_or_default().iter().filter_map(Value::as_int).collect();
    }
    let mut values = Map::new();
    for attribute in attributes {
        values = values.with_some(attribute, read(vec![attribute]).await?.remove(attribute));
    }
    Ok(values)
}

/// Goes on across lost connections, until the member leaves the zone.
pub(crate) async fn watch(owner: &Owner, selection: &Selection, results: &Results) -> Outcome {
    let (id, mut link, topics) = selection.open(owner).await?;
    loop {
        follow(id, &link, &topics, selection, results).await?;
        if !link.is_open() {
            let reason = link.ended().await.to_string();
            results.send(json!({"device": id, "event": "disconnected", "reason": reason})).await?;
        }
        link = loop {
            tokio::time::sleep(RECONNECT_PAUSE).await;
            match owner.link(id).await {
                Ok(link) => break link,
                Err(error @ (Error::NoMember(_) | Error::Revoked(_))) => return Err(error.into()),
                Err(error) => log::debug!("cannot reach {id}: {error}"),
            }
        };
    }
}

async fn follow(
    id: DeviceId,
    link: &Link,
    topics: &[Topic],
    selection: &Selection,
    results: &Results,
) -> Outcome {
    let mut watch = match link.watch(topics).await {
        Err(_) if !link.is_open() => return Ok(()),
        outcome => outcome?,
    };
    let mut shown = BTreeMap::new();
    while let Some(notification) = watch.next().await {
        let (endpoint, feature) = (notification.endpoint, notification.feature);
        if shown.len() > MAX_REMEMBERED {
            shown.clear();
        }
        // Heartbeats repeat every value. Events have named keys, and are always news.
        let is_news = |(key, value): &(&Key, &Value)| {
            key.as_int::<u16>().is_none_or(|key| {
                shown.insert((endpoint, feature, key), (*value).clone()).as_ref() != Some(value)
            })
        };
        let news: Vec<_> = selection.wanted(&notification.values).filter(is_news).collect();
        if !news.is_empty() {
            results.send(report(id, endpoint, feature, news.into_iter())).await?;
        }
    }
    Ok(())
}

pub(crate) async fn write(owner: &Owner, assignment: &Assignment) -> Outcome<Report> {
    let Assignment { member, feature, attribute, value, endpoint } = assignment;
    let attribute = parse_attribute(*feature, attribute)?;
    // A label such as 12 is no number.
    let is_label = (*feature, attribute) == (ids::feature::DEVICE_INFO, ids::device_info::LABEL);
    let parsed = serde_json::from_str(value).ok().filter(|_| !is_label);
    let value = parsed.unwrap_or_else(|| Value::Text(value.clone()));
    let id = member.find(owner)?;
    let link = owner.link(id).await?;
    let mut endpoints: Vec<u8> =
        places(owner, id, *endpoint, Some(*feature))?.iter().map(|place| place.0).collect();
    let mut all = Report::default();
    let mut operation = Operation::Write(Map::new().with(attribute, value.clone()));
    if let Some(wish) = as_wish(owner, *feature, attribute, &value) {
        all = Report::of_wish(owner, id, &endpoints, wish).await?;
        let taken = std::mem::take(&mut all.results);
        endpoints.retain(|endpoint| taken.iter().any(|result| result["endpoint"] == *endpoint));
        operation = Operation::Read(vec![attribute]);
    }
    for endpoint in endpoints {
        match link.request(endpoint, *feature, operation.clone()).await {
            Ok(stored) => all.results.push(report(id, endpoint, *feature, stored.iter())),
            Err(error) => all.trouble(endpoint, format!("did not take it: {error}")),
        }
    }
    if let Err(error) = owner.refresh(id).await {
        log::debug!("cannot read {id} again: {error}");
    }
    Ok(all)
}

/// What steers the power is stored and repeated, however it was set.
fn as_wish(owner: &Owner, feature: u8, attribute: u16, value: &Value) -> Option<Wish> {
    use ids::energy_control::*;
    if feature != ids::feature::ENERGY_CONTROL {
        return None;
    }
    let power = || {
        if value.is_null() { Some(None) } else { value.as_int::<i64>().filter(|power| *power >= 0).map(Some) }
    };
    match attribute {
        MY_CONSUMPTION_LIMIT => Some(limit::wish(owner, power()?, None, None)),
        MY_CONSUMPTION_SETPOINT => power().map(Wish::Setpoint),
        FAILSAFE_CONSUMPTION_LIMIT => power().map(Wish::FailsafeLimit),
        FAILSAFE_DURATION => value.as_int().map(Wish::FailsafeDuration),
        _ => None,
    }
}

impl Selection {
    async fn open(&self, owner: &Owner) -> Outcome<(DeviceId, Link, Vec<Topic>)> {
        let parse = |name: &String| parse_attribute(self.feature.unwrap_or_default(), name);
        let attributes = self.attributes.iter().map(parse).collect::<Outcome<Vec<_>>>()?;
        let id = self.member.find(owner)?;
        let link = owner.link(id).await?;
        let topic = |(endpoint, feature)| Topic { endpoint, feature, attributes: attributes.clone() };
        Ok((id, link, places(owner, id, self.endpoint, self.feature)?.into_iter().map(topic).collect()))
    }

    fn wanted<'a>(&self, values: &'a Map) -> impl Iterator<Item = (&'a Key, &'a Value)> + use<'a> {
        let asked = !self.attributes.is_empty();
        values.iter().filter(move |(key, _)| asked || key.as_int().is_none_or(|id: u16| id < FIRST_GLOBAL))
    }
}

/// The member's endpoints and features that fit. There is at least one.
pub(crate) fn places(
    owner: &Owner,
    id: DeviceId,
    endpoint: Option<u8>,
    feature: Option<u8>,
) -> Outcome<Vec<(u8, u8)>> {
    let endpoints = owner.member(id)?.description.endpoints;
    let all = endpoints.iter().flat_map(|info| info.features.iter().map(|feature| (info.id, *feature)));
    let fits = |place: &(u8, u8)| {
        endpoint.is_none_or(|wanted| wanted == place.0) && feature.is_none_or(|wanted| wanted == place.1)
    };
    let places: Vec<_> = all.filter(fits).collect();
    if places.is_empty() {
        let what = feature.map_or("features".into(), feature_name);
        let place = endpoint.map(|endpoint| format!(" on endpoint {endpoint}")).unwrap_or_default();
        return Err(Failure::Failed(format!("{id} has no {what}{place}")));
    }
    Ok(places)
}

fn report<'a>(
    device: DeviceId,
    endpoint: u8,
    feature: u8,
    values: impl Iterator<Item = (&'a Key, &'a Value)>,
) -> serde_json::Value {
    let name = |key: &Key| match key {
        Key::Text(name) => name.clone(),
        Key::Int(number) => ids::attributes(feature)
            .find(|(id, _)| i64::from(*id) == *number)
            .map_or(number.to_string(), |(_, name)| name.into()),
    };
    let values: BTreeMap<_, _> = values.map(|(key, value)| (name(key), to_json(value))).collect();
    json!({"device": device, "endpoint": endpoint, "feature": feature_name(feature), "values": values})
}

/// CBOR has negative integers that JSON values cannot hold.
pub(crate) fn to_json(value: &impl Serialize) -> serde_json::Value {
    serde_json::to_value(value).unwrap_or_default()
}

fn feature_name(feature: u8) -> String {
    let known = ids::features().iter().find(|(id, _)| *id == feature);
    known.map_or(feature.to_string(), |(_, name)| (*name).into())
}

fn parse_feature(text: &str) -> Result<u8, String> {
    look_up(text, ids::features().to_vec())
}

fn parse_attribute(feature: u8, text: &str) -> Outcome<u16> {
    look_up(text, ids::attributes(feature).collect()).map_err(|hint| {
        Failure::Usage(format!("{} has no attribute {text:?}: {hint}", feature_name(feature)))
    })
}

/// Case, hyphens and underscores do not count.
fn look_up<T: std::str::FromStr + Copy>(text: &str, known: Vec<(T, &str)>) -> Result<T, String> {
    let bare = text.replace(['-', '_'], "");
    let named = known.iter().find(|(_, name)| name.eq_ignore_ascii_case(&bare)).map(|(id, _)| *id);
    named.or_else(|| text.parse().ok()).ok_or_else(|| {
        format!(
            "give a number or one of {}",
            known.iter().map(|(_, name)| *name).collect::<Vec<_>>().join(", ")
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_read_in_any_common_spelling() {
        for text in ["ChargingSession", "charging-session", "CHARGING_SESSION", "6"] {
            assert_eq!(parse_feature(text), Ok(6));
        }
        assert!(parse_feature("256").unwrap_err().contains("EnergyControl"));
        assert_eq!(parse_attribute(6, "ev-identifications").unwrap(), 20);
    }
}
