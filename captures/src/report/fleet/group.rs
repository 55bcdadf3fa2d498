//! Counts of attempts that have something in common.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use crate::report::json::decibels;

/// Further makers, chargers or firmwares are counted together.
const MAX_GROUPS: usize = 2048;

/// What is counted of one attempt.
pub(super) struct Sample {
    pub(super) outcome: &'static str,
    pub(super) is_matched: bool,
    pub(super) is_failure: bool,
    pub(super) is_late: bool,
    /// Left out for a neighbour's car.
    pub(super) db: Option<f64>,
}

#[derive(Default)]
pub(super) struct Group {
    pub(super) attempts: u64,
    pub(super) matched: u64,
    pub(super) failed: u64,
    pub(super) late: u64,
    /// The most frequent first.
    pub(super) outcomes: Vec<(&'static str, u64)>,
    reports: u64,
    total_db: f64,
    pub(super) max_db: Option<f64>,
}

impl Group {
    pub(super) fn add(&mut self, sample: &Sample) {
        self.attempts += 1;
        self.matched += u64::from(sample.is_matched);
        self.failed += u64::from(sample.is_failure);
        self.late += u64::from(sample.is_late);
        self.count_outcome(sample.outcome, 1);
        self.count_reports(sample.db.is_some().into(), sample.db.unwrap_or(0.0), sample.db);
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.attempts += other.attempts;
        self.matched += other.matched;
        self.failed += other.failed;
        self.late += other.late;
        other.outcomes.iter().for_each(|&(outcome, count)| self.count_outcome(outcome, count));
        self.count_reports(other.reports, other.total_db, other.max_db);
    }

    pub(super) fn mean_db(&self) -> Option<f64> {
        (self.reports > 0).then(|| self.total_db / self.reports as f64)
    }

    pub(super) fn json(&self) -> BTreeMap<&'static str, Value> {
        BTreeMap::from([
            ("attempts", json!(self.attempts)),
            ("matched", json!(self.matched)),
            ("failed", json!(self.failed)),
            ("late", json!(self.late)),
            ("outcomes", json!(self.outcomes.iter().copied().collect::<BTreeMap<_, _>>())),
            ("mean_db", json!(decibels(self.mean_db()))),
            ("max_db", json!(decibels(self.max_db))),
        ])
    }

    fn count_outcome(&mut self, outcome: &'static str, count: u64) {
        match self.outcomes.iter_mut().find(|(known, _)| *known == outcome) {
            Some((_, known)) => *known += count,
            None => self.outcomes.push((outcome, count)),
        }
        self.outcomes.sort_by_key(|&(outcome, count)| (std::cmp::Reverse(count), outcome));
    }

    fn count_reports(&mut self, reports: u64, total_db: f64, max_db: Option<f64>) {
        self.reports += reports;
        self.total_db += total_db;
        if max_db > self.max_db {
            self.max_db = max_db;
        }
    }
}

pub(super) struct Groups<K> {
    named: BTreeMap<K, Group>,
    others: Group,
}

impl<K> Default for Groups<K> {
    fn default() -> Self {
        Self { named: BTreeMap::new(), others: Group::default() }
    }
}

impl<K: Ord> Groups<K> {
    pub(super) fn get(&mut self, key: K) -> &mut Group {
        if self.named.len() < MAX_GROUPS || self.named.contains_key(&key) {
            self.named.entry(key).or_default()
        } else {
            &mut self.others
        }
    }

    /// Those beyond the limit have no key.
    pub(super) fn iter(&self) -> impl Iterator<Item = (Option<&K>, &Group)> {
        let others = Some((None, &self.others)).filter(|_| self.others.attempts > 0);
        self.named.iter().map(|(key, group)| (Some(key), group)).chain(others)
    }

    /// Each with its name, those with the most failures first.
    pub(super) fn ranked(&self, name: fn(&K) -> String) -> Vec<(String, &Group)> {
        let named = self.iter().map(|(key, group)| (key.map_or_else(|| "others".to_owned(), name), group));
        let mut ranked: Vec<_> = named.collect();
        ranked.sort_by_key(|(_, group)| std::cmp::Reverse((group.failed, group.late, group.attempts)));
        ranked
    }

    pub(super) fn json(&self, name: fn(&K) -> String) -> Value {
        let object = |(name, group): (String, &Group)| {
            let mut object = group.json();
            object.insert("name", name.into());
            json!(object)
        };
        self.ranked(name).into_iter().map(object).collect()
    }
}
