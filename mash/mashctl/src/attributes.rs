//! Reading, watching and writing attributes by name.

use std::collections::BTreeMap;
use std::time::Duration;

use clap::Args;
use mash::controller::{Error, Link, Owner, Topic};
use mash::pki::DeviceId;
use mash::wire::{Key, Map, Operation, Value, ids};
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::failure::{Failure, Outcome};
use crate::request::{Member, Results};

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

pub(crate) async fn read(owner: &Owner, selection: &Selection, results: &Results) -> Outcome {
    let (id, link, topics) = selection.open(owner).await?;
    for Topic { endpoint, feature, attributes } in topics {
        let values = link.request(endpoint, feature, Operation::Read(attributes)).await?;
        results.send(report(id, endpoint, feature, selection.wanted(&values))).await?;
    }
    Ok(())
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

pub(crate) async fn write(owner: &Owner, assignment: &Assignment, results: &Results) -> Outcome {
    let Assignment { member, feature, attribute, value, endpoint } = assignment;
    let attribute = parse_attribute(*feature, attribute)?;
    // A label such as 12 is no number.
    let is_label = (*feature, attribute) == (ids::feature::DEVICE_INFO, ids::device_info::LABEL);
    let parsed = serde_json::from_str(value).ok().filter(|_| !is_label);
    let values = Map::new().with(attribute, parsed.unwrap_or_else(|| Value::Text(value.clone())));
    let id = member.find(owner)?;
    let link = owner.link(id).await?;
    for (endpoint, feature) in places(owner, id, *endpoint, Some(*feature))? {
        let stored = link.request(endpoint, feature, Operation::Write(values.clone())).await?;
        results.send(report(id, endpoint, feature, stored.iter())).await?;
    }
    Ok(owner.refresh(id).await?)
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
