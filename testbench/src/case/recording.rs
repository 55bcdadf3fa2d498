//! Cases that play a recorded car with its own bytes and pauses.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::Duration;

use captures::Reader;
use mme::{ETHERTYPE, Header, MacAddr, MmType, Mmv};

use super::step::{Action, Expectation, Signal, Stage, Step};
use super::{Case, Suite};
use crate::layout::{self, Layout};

/// The attempts of one recording that are played, and those that are followed to choose them from.
const MAX_CASES: usize = 4;
const MAX_ATTEMPTS: usize = 1024;
const MAX_FRAMES: usize = 200;
/// A request that follows another later than this begins a new attempt.
const REPEAT_GAP: Duration = Duration::from_millis(500);
/// TT_EVSE_match_session. Anything later belongs to no attempt.
const LONGEST_PAUSE: Duration = Duration::from_secs(10);
/// What a car sends, in order, each with the answer that it needs before it goes on.
const PHASES: [(MmType, Option<&Layout>); 5] = [
    (MmType::SLAC_PARM_REQ, Some(&layout::PARM_CNF)),
    (MmType::START_ATTEN_CHAR_IND, None),
    (MmType::MNBC_SOUND_IND, Some(&layout::REPORT)),
    (MmType::ATTEN_CHAR_RSP, None),
    (MmType::SLAC_MATCH_REQ, Some(&layout::MATCH_CNF)),
];

struct Attempt {
    car: MacAddr,
    first_frame: u64,
    /// Each frame of the car, with its phase and the pause before it.
    frames: Vec<(usize, Duration, Vec<u8>)>,
    last_sent: Duration,
    /// The last answer that the car may have waited for.
    last_answer: Duration,
}

pub(super) fn cases(path: &Path) -> Result<Vec<Case>, captures::Error> {
    let mut attempts = attempts(Reader::open(path)?)?;
    // Attempts that went all the way come first. Others are played only for want of those.
    let furthest = attempts.iter().map(Attempt::phase).max();
    attempts.retain(|attempt| Some(attempt.phase()) == furthest);
    attempts.truncate(if furthest == Some(PHASES.len() - 1) { MAX_CASES } else { 1 });

    let file = textfile::printable(&path.file_name().unwrap_or_default().to_string_lossy()).into_owned();
    let case = |name, source| {
        Case::new(Suite::Cars.name(), name, "The recorded car is answered at every step.".into(), source)
    };
    if attempts.is_empty() {
        let mut case = case(format!("recording-{file}"), file);
        case.impossible =
            Some("The recording holds no plain CM_SLAC_PARM.REQ, so there is no car to play.".into());
        return Ok(vec![case]);
    }
    let to_case = |attempt: Attempt| {
        let frame = attempt.first_frame;
        let mut case = case(format!("recording-{file}-{frame}"), format!("{file}, from frame {frame}"));
        case.cars[0].address = Some(attempt.car);
        case.steps = attempt.into_actions().into_iter().map(Step::from).collect();
        case
    };
    Ok(attempts.into_iter().map(to_case).collect())
}

fn attempts(mut reader: Reader<'_>) -> Result<Vec<Attempt>, captures::Error> {
    let mut attempts: Vec<Attempt> = Vec::new();
    let mut latest: BTreeMap<MacAddr, usize> = BTreeMap::new();
    while let Some(frame) = reader.next_frame()? {
        let is_plain = |header: &Header<'_>| header.mmv == Mmv::AV_1_1 && header.fragment_count == 1;
        let Some(header) = Header::parse(frame.bytes).ok().filter(is_plain) else { continue };
        if matches!(header.mmtype, MmType::SLAC_PARM_CNF | MmType::ATTEN_CHAR_IND)
            && let Some(&index) = latest.get(&header.destination)
        {
            attempts[index].last_answer = frame.time;
        }
        let Some(phase) = PHASES.iter().position(|(mmtype, _)| *mmtype == header.mmtype) else { continue };
        if frame.shortened || header.body.get(1) != Some(&0) {
            continue;
        }
        let bytes = untagged(frame.bytes, &header);
        let open = latest.get(&header.source).map(|index| &attempts[*index]);
        if phase == 0 && !open.is_some_and(|attempt| attempt.is_repeat(&bytes, frame.time)) {
            if attempts.len() == MAX_ATTEMPTS {
                break;
            }
            latest.insert(header.source, attempts.len());
            let (car, first_frame, time) = (header.source, frame.number, frame.time);
            attempts.push(Attempt {
                car,
                first_frame,
                frames: Vec::new(),
                last_sent: time,
                last_answer: time,
            });
        }
        if let Some(&index) = latest.get(&header.source) {
            attempts[index].add(phase, frame.time, bytes);
        }
    }
    Ok(attempts)
}

fn untagged(frame: &[u8], header: &Header<'_>) -> Vec<u8> {
    const ADDRESSES_LEN: usize = 12;
    const HEADER_LEN: usize = 5;
    let message = &frame[frame.len() - header.body.len() - HEADER_LEN..];
    [&frame[..ADDRESSES_LEN], &ETHERTYPE.to_be_bytes(), message].concat()
}

impl Attempt {
    fn phase(&self) -> usize {
        self.frames.last().map_or(0, |(phase, ..)| *phase)
    }

    fn is_repeat(&self, request: &[u8], time: Duration) -> bool {
        let run_id = |frame| layout::PARM_REQ.get(frame, "run_id");
        let is_same_run = self.frames.first().is_some_and(|(.., first)| run_id(first) == run_id(request));
        is_same_run && self.phase() == 0 && time.saturating_sub(self.last_sent) < REPEAT_GAP
    }

    /// Takes a frame of the same phase or the next. After a gap in the recording the attempt is over.
    fn add(&mut self, phase: usize, time: Duration, bytes: Vec<u8>) {
        let is_next = phase == self.phase() + 1;
        // A pause after an answer is the car's own, and one before it was the recorded charger's.
        let was_waiting = is_next && PHASES[self.phase()].1.is_some();
        let pause = time.saturating_sub(if was_waiting {
            self.last_sent.max(self.last_answer)
        } else {
            self.last_sent
        });
        if (is_next || phase == self.phase()) && pause < LONGEST_PAUSE && self.frames.len() < MAX_FRAMES {
            self.frames.push((phase, pause, bytes));
            self.last_sent = time;
        }
    }

    fn into_actions(self) -> Vec<Action> {
        let mut actions = vec![Action::Pilot(slac::Pilot::B)];
        for frames in self.frames.chunk_by(|one, other| one.0 == other.0) {
            actions.extend(frames.iter().map(|(_, pause, bytes)| Action::Play(*pause, bytes.clone())));
            if let Some(answer) = PHASES[frames[0].0].1 {
                actions.push(Action::Expect(Expectation::of(Signal::Message(answer))));
            }
        }
        if self.phase() == PHASES.len() - 1 {
            actions.push(Action::Reach(Stage::Link));
        }
        actions
    }
}
