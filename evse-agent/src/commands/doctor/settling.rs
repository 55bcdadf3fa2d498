//! How long a modem takes to have the network of a new key, and what it answers meanwhile.

use std::time::Duration;

use mme::{Frame, LumissilVersionReq, Message, Nid};
use slac::ModemKind;
use tokio::time::Instant;

use super::finding::Finding;
use super::modem::Modem;
use crate::net::Interface;

const POLL: Duration = Duration::from_millis(250);
/// Recorded modems that restart after a key are back by then.
const SHORTEST_WATCH: Duration = Duration::from_millis(5500);
const LONGEST_WATCH: Duration = Duration::from_secs(15);

/// What one round of questions showed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Seen {
    NoCarrier,
    Silence,
    /// It answers, but not about its network.
    Alive,
    NoNetwork,
    OldNetwork,
    NewNetwork,
}

/// Each change, with its time since the key.
type Timeline = Vec<(Duration, Seen)>;

/// Watches a modem that has just confirmed the key of the network `nid`.
pub(super) async fn watch(
    modem: &mut Modem<'_>,
    kind: Option<ModemKind>,
    nid: Nid,
    interface: &str,
) -> Finding {
    let questions = questions(modem, kind);
    let (start, mut timeline) = (Instant::now(), Timeline::new());
    loop {
        let asked = start.elapsed();
        let seen = poll(modem, &questions, nid, interface).await;
        if timeline.last().is_none_or(|&(_, last)| last != seen) {
            timeline.push((asked, seen));
        }
        let is_steady = match seen {
            Seen::NewNetwork => true,
            Seen::Alive => !tells_network(&timeline),
            Seen::Silence => timeline.len() == 1 && kind.is_none(),
            _ => false,
        };
        if asked >= if is_steady { SHORTEST_WATCH } else { LONGEST_WATCH } {
            return judge(&timeline, kind);
        }
    }
}

fn questions(modem: &Modem<'_>, kind: Option<ModemKind>) -> Vec<Frame> {
    let mut questions = vec![modem.question(Message::NwInfoReq)];
    match kind {
        Some(ModemKind::Qualcomm) => {
            questions.extend([Message::QcaNwInfoReq, Message::QcaSwVerReq].map(|it| modem.question(it)));
        }
        Some(ModemKind::Lumissil) => {
            questions.extend(modem.lumissil_questions(|header| LumissilVersionReq { header }.into()));
        }
        Some(ModemKind::Vertexcom) if modem.address == mme::LOCAL_MODEM => {
            questions.push(Frame::new(mme::VERTEXCOM_MODEM, modem.host(), Message::VertexcomVersionReq));
        }
        Some(ModemKind::Vertexcom) => questions.push(modem.question(Message::VertexcomVersionReq)),
        _ => {}
    }
    questions
}

async fn poll(modem: &mut Modem<'_>, questions: &[Frame], nid: Nid, interface: &str) -> Seen {
    modem.send(questions);
    let (deadline, mut seen) = (Instant::now() + POLL, Seen::Silence);
    while let Some(frame) = modem.receive(deadline).await {
        let networks: Vec<Nid> = match frame.message {
            Message::NwInfoCnf(answer) => answer.networks.iter().map(|network| network.nid).collect(),
            Message::QcaNwInfoCnf(answer) => answer.networks.iter().map(|network| network.nid).collect(),
            Message::QcaSwVerCnf(_) | Message::LumissilVersionCnf(_) | Message::VertexcomVersionCnf(_)
                if seen == Seen::Silence =>
            {
                seen = Seen::Alive;
                continue;
            }
            _ => continue,
        };
        seen = match networks[..] {
            [] => Seen::NoNetwork,
            _ if networks.contains(&nid) => Seen::NewNetwork,
            _ => Seen::OldNetwork,
        };
    }
    let has_carrier = Interface::all().map_or(true, |all| Interface::find_among(interface, &all).is_ok());
    if has_carrier { seen } else { Seen::NoCarrier }
}

fn tells_network(timeline: &[(Duration, Seen)]) -> bool {
    timeline.iter().any(|(_, seen)| matches!(seen, Seen::NoNetwork | Seen::OldNetwork | Seen::NewNetwork))
}

fn judge(timeline: &[(Duration, Seen)], kind: Option<ModemKind>) -> Finding {
    const CHECK: &str = "settling";
    const SEND_REPORT: &str = "Please send us the file that `--report FILE` writes.";
    let steps: Vec<String> = timeline
        .iter()
        .map(|(from, seen)| format!("from {:.1} s {}", from.as_secs_f64(), seen.words()))
        .collect();
    let story = format!("After the key: {}.", steps.join("; "));
    let allowed = slac::ModemConfig::default().settle_time;
    match timeline.last() {
        Some(&(from, Seen::NewNetwork)) if from <= allowed => {
            Finding::ok(CHECK, format!("The modem settles in {:.1} s. {story}", from.as_secs_f64()))
        }
        Some(&(from, Seen::NewNetwork)) => Finding::warning(
            CHECK,
            format!("The modem settles in {:.1} s, more than the agent allows. {story}", from.as_secs_f64()),
            format!("Set settle_time_ms = {} in [slac.modem]. {SEND_REPORT}", (from.as_secs() + 3) * 1000),
        ),
        Some((_, Seen::Alive)) if !tells_network(timeline) => {
            Finding::ok(CHECK, format!("The modem does not name its network, so it cannot be timed. {story}"))
        }
        Some((_, Seen::Silence)) if timeline.len() == 1 && kind.is_none() => {
            Finding::ok(CHECK, "The modem answers no question, so it cannot be timed.")
        }
        _ => Finding::warning(
            CHECK,
            format!("The modem has not named its new network after {} s. {story}", LONGEST_WATCH.as_secs()),
            format!("It may lose its key in a restart, or not be its network's coordinator. {SEND_REPORT}"),
        ),
    }
}

impl Seen {
    fn words(self) -> &'static str {
        match self {
            Self::NoCarrier => "the carrier is gone",
            Self::Silence => "it is silent",
            Self::Alive => "it tells only its version",
            Self::NoNetwork => "it names no network",
            Self::OldNetwork => "it names its old network",
            Self::NewNetwork => "it names the new network",
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::finding::Verdict;
    use super::*;

    fn judged(steps: &[(u64, Seen)]) -> Finding {
        let timeline: Timeline =
            steps.iter().map(|&(millis, seen)| (Duration::from_millis(millis), seen)).collect();
        judge(&timeline, Some(ModemKind::Qualcomm))
    }

    #[test]
    fn a_modem_that_is_too_slow_or_loses_its_key_gets_a_warning() {
        let slow = judged(&[(0, Seen::OldNetwork), (12_500, Seen::NewNetwork)]);
        assert!(slow.remedy.is_some_and(|remedy| remedy.contains("settle_time_ms = 15000")));
        for last in [Seen::NoNetwork, Seen::Silence, Seen::Alive] {
            let lost = judged(&[(0, Seen::NewNetwork), (3200, Seen::NoCarrier), (4200, last)]);
            assert_eq!(lost.verdict, Verdict::Warning);
        }
    }
}
