//! The metrics, in Prometheus' text format.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};

use slac::{DropCause, ModemKind, State};

use super::history::{ATTENUATION_BOUNDS_DB, Record};
use super::{View, health};
use crate::hub::{Port, ReplyTimes, Snapshot};

const STATES: [State; 6] =
    [State::Unoccupied, State::Unmatched, State::Matching, State::Matched, State::Linked, State::Paused];

type Labels<'a> = &'a [(&'a str, &'a str)];

pub(super) fn render(view: &View) -> String {
    let history = view.history.borrow();
    let mut out = Metrics::default();
    out.gauge("build_info", "The agent's version.", &[("version", env!("CARGO_PKG_VERSION"))], 1);
    out.counter(
        "missed_events_total",
        "Events that came too fast to be counted here.",
        &[],
        history.missed_events,
    );
    for gauge in view.hub.sections().values().flat_map(|section| &section.gauges) {
        let labels: Vec<_> = gauge.labels.iter().map(|(name, value)| (*name, value.as_str())).collect();
        out.gauge(gauge.name, gauge.help, &labels, gauge.value);
    }
    for (port, record) in view.hub.ports().iter().zip(&history.connectors) {
        let snapshot = port.snapshot();
        out.connector = Some(port.name());
        state(&mut out, port, &snapshot);
        counters(&mut out, &snapshot.slac.counters);
        attempts(&mut out, record);
        reply_times(&mut out, &snapshot.reply_times);
    }
    out.families.into_values().collect()
}

fn state(out: &mut Metrics<'_>, port: &Port, snapshot: &Snapshot) {
    let slac = &snapshot.slac;
    out.gauge(
        "healthy",
        "Whether the connector could match a car.",
        &[],
        u8::from(health::fault(port).is_none()),
    );
    for state in STATES {
        out.gauge(
            "state",
            "1 for the connector's state.",
            &[("state", state.name())],
            u8::from(state == slac.state),
        );
    }
    if let Some(firmware) = &slac.modem.firmware {
        let labels = [("make", slac.modem.kind.map_or("", ModemKind::name)), ("firmware", firmware)];
        out.gauge("modem_info", "The modem's make and firmware.", &labels, 1);
    }
    if let Some(limit) = snapshot.limit {
        out.gauge("limit_watts", "The power that the car may be offered.", &[], limit.watts);
    }
}

fn counters(out: &mut Metrics<'_>, counters: &slac::Counters) {
    out.counter("plug_ins_total", "Cars plugged in.", &[], counters.plug_ins);
    out.counter("links_lost_total", "Links that ended without anyone asking.", &[], counters.links_lost);
    out.counter(
        "modem_resets_total",
        "Restarts of the modem that the agent asked for.",
        &[],
        counters.modem_resets,
    );
    out.counter("frames_received_total", "HomePlug frames received.", &[], counters.frames_received);
    out.counter("frames_sent_total", "HomePlug frames sent.", &[], counters.frames_sent);
    for &cause in DropCause::ALL {
        out.counter(
            "frames_dropped_total",
            "Frames left unanswered.",
            &[("cause", cause.code())],
            counters.dropped(cause),
        );
    }
}

fn attempts(out: &mut Metrics<'_>, Record { matches, failures, .. }: &Record) {
    let failures = failures.iter().map(|(reason, &count)| ("failed", reason.code(), count));
    for (outcome, reason, count) in [("matched", "", matches.count)].into_iter().chain(failures) {
        out.counter(
            "attempts_total",
            "Attempts to match.",
            &[("outcome", outcome), ("reason", reason)],
            count,
        );
    }
    let buckets = ATTENUATION_BOUNDS_DB.map(f64::from).into_iter().zip(matches.within);
    out.histogram(
        "attenuation_db",
        "The mean attenuation of matched cars.",
        buckets,
        matches.count,
        matches.total_db,
    );
}

fn reply_times(out: &mut Metrics<'_>, times: &ReplyTimes) {
    let buckets = ReplyTimes::BOUNDS.iter().map(|bound| bound.as_secs_f64()).zip(times.within);
    let help = "The time from reading a frame to having sent the answer.";
    out.histogram("reply_seconds", help, buckets, times.count, times.total.as_secs_f64());
}

/// The format wants the samples of one name together, so each name collects its own text.
#[derive(Default)]
struct Metrics<'a> {
    families: BTreeMap<&'static str, String>,
    /// Becomes the first label of each sample.
    connector: Option<&'a str>,
}

impl Metrics<'_> {
    fn gauge(&mut self, name: &'static str, help: &str, labels: Labels<'_>, value: impl Display) {
        self.sample((name, "gauge", help), "", labels, &value);
    }

    fn counter(&mut self, name: &'static str, help: &str, labels: Labels<'_>, value: u64) {
        self.sample((name, "counter", help), "", labels, &value);
    }

    fn histogram(
        &mut self,
        name: &'static str,
        help: &str,
        buckets: impl Iterator<Item = (f64, u64)>,
        count: u64,
        sum: f64,
    ) {
        let family = (name, "histogram", help);
        for (bound, within) in buckets {
            self.sample(family, "_bucket", &[("le", &bound.to_string())], &within);
        }
        self.sample(family, "_bucket", &[("le", "+Inf")], &count);
        self.sample(family, "_sum", &[], &sum);
        self.sample(family, "_count", &[], &count);
    }

    fn sample(
        &mut self,
        (name, kind, help): (&'static str, &str, &str),
        suffix: &str,
        labels: Labels<'_>,
        value: &dyn Display,
    ) {
        let heading = || format!("# HELP evse_agent_{name} {help}\n# TYPE evse_agent_{name} {kind}\n");
        let text = self.families.entry(name).or_insert_with(heading);
        let labels = self
            .connector
            .map(|connector| ("connector", connector))
            .into_iter()
            .chain(labels.iter().copied());
        let escape = |value: &str| value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n");
        let labels = labels
            .map(|(label, value)| format!("{label}=\"{}\"", escape(value)))
            .collect::<Vec<_>>()
            .join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        // Writing to a string cannot fail.
        let _ = writeln!(text, "evse_agent_{name}{suffix}{labels} {value}");
    }
}

#[cfg(test)]
mod tests {
    use super::Metrics;

    #[test]
    fn a_label_from_outside_cannot_forge_a_sample() {
        let mut out = Metrics { connector: Some("left"), ..Metrics::default() };
        out.gauge("zone", "A zone.", &[("name", "a\\\"} 1\nup")], 2);
        let sample = r#"evse_agent_zone{connector="left",name="a\\\"} 1\nup"} 2"#;
        assert_eq!(out.families["zone"].lines().skip(2).collect::<Vec<_>>(), [sample]);
    }
}
