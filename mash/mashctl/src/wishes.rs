//! Telling a member what the zone wants of it: every endpoint first, and only then the results.

use clap::Args;
use mash::controller::{Delivery, Keeping, Owner, Wish};
use mash::pki::DeviceId;
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::attributes::places;
use crate::failure::{Failure, Outcome};
use crate::request::{Member, Results};

/// Some endpoints of a member, as a user names them.
#[derive(Args, Clone, Serialize, Deserialize)]
pub(crate) struct Endpoints {
    #[command(flatten)]
    member: Member,
    /// Only this endpoint [default: each that has the feature]
    #[arg(long)]
    endpoint: Option<u8>,
}

impl Endpoints {
    /// The member, and those of its endpoints that have `feature`. There is at least one.
    pub(crate) async fn find(&self, owner: &Owner, feature: u8) -> Outcome<(DeviceId, Vec<u8>)> {
        let id = self.member.find(owner)?;
        Ok((id, endpoints_with(owner, id, self.endpoint, feature).await?))
    }
}

/// Goes by what the member last said of itself, so that one that is offline can be wished something too.
pub(crate) async fn endpoints_with(
    owner: &Owner,
    id: DeviceId,
    only: Option<u8>,
    feature: u8,
) -> Outcome<Vec<u8>> {
    let known = || places(owner, id, only, Some(feature));
    if known().is_err() {
        // An update may have given it the feature.
        owner.link(id).await?;
    }
    Ok(known()?.into_iter().map(|(endpoint, _)| endpoint).collect())
}

/// What a command has done on each endpoint, and what went wrong.
#[derive(Default)]
pub(crate) struct Report {
    pub(crate) results: Vec<Value>,
    pub(crate) warnings: Vec<String>,
    /// Each trouble with the endpoints that had it.
    troubles: Vec<(String, Vec<u8>)>,
}

impl Report {
    /// Makes `wish` on `endpoints`, with a result for each that acknowledges it.
    pub(crate) async fn of_wish(owner: &Owner, id: DeviceId, endpoints: &[u8], wish: Wish) -> Outcome<Self> {
        let mut report = Self::default();
        let receipt = owner.want(id, endpoints, wish).await?;
        for (endpoint, delivery) in receipt.deliveries {
            let trouble = match delivery {
                Delivery::Acknowledged => {
                    report.results.push(json!({"device": id, "endpoint": endpoint}));
                    continue;
                }
                Delivery::Refused(_) => format!("did not apply it: {delivery}"),
                Delivery::Overridden => format!("did not apply it yet: {delivery}; it binds once that ends"),
                _ if receipt.keeping == Keeping::Stored => {
                    format!("did not confirm it: {delivery}; it is kept, and will be sent again")
                }
                _ => format!("did not confirm it: {delivery}"),
            };
            report.trouble(endpoint, trouble);
        }
        match receipt.keeping {
            Keeping::InMemory(why) => {
                report
                    .warnings
                    .push(format!("it is not stored here, so only a running serve repeats it: {why}"));
            }
            Keeping::Outdated(why) => {
                let trouble =
                    format!("may get its earlier value back, which could not be replaced here: {why}");
                endpoints.iter().for_each(|endpoint| report.trouble(*endpoint, trouble.clone()));
            }
            _ => {}
        }
        Ok(report)
    }

    pub(crate) fn trouble(&mut self, endpoint: u8, trouble: String) {
        match self.troubles.iter_mut().find(|(known, _)| *known == trouble) {
            Some((_, endpoints)) => endpoints.push(endpoint),
            None => self.troubles.push((trouble, vec![endpoint])),
        }
    }

    /// Gives every result the same further fields.
    pub(crate) fn with(mut self, fields: &Value) -> Self {
        for result in &mut self.results {
            for (name, value) in fields.as_object().into_iter().flatten() {
                result[name] = value.clone();
            }
        }
        self
    }

    /// All troubles in one sentence, if there are any.
    pub(crate) fn failure(&self) -> Option<String> {
        let sentence = |(trouble, endpoints): &(String, Vec<u8>)| {
            let numbers: Vec<_> = endpoints.iter().map(u8::to_string).collect();
            format!("endpoint{} {} {trouble}", if numbers.len() > 1 { "s" } else { "" }, numbers.join(", "))
        };
        Some(self.troubles.iter().map(sentence).collect::<Vec<_>>().join(". ")).filter(|all| !all.is_empty())
    }

    /// A trouble counts for more than a reader that has left.
    pub(crate) async fn send(self, results: &Results) -> Outcome {
        let failure = self.failure();
        let sent = async {
            for warning in self.warnings {
                results.warn(warning).await?;
            }
            for result in self.results {
                results.send(result).await?;
            }
            Ok(())
        };
        let sent = sent.await;
        failure.map_or(sent, |failure| Err(Failure::Failed(failure)))
    }
}
