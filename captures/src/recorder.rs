//! The flight recorder.

use std::io::{self, Write};
use std::time::SystemTime;

use mme::{Header, MacAddr, MmType};

use crate::journal::{self, Happening};
use crate::{InterfaceId, Writer};

/// Room for frames, each counted with `OVERHEAD`. A plain attempt takes about 4 KiB.
const BUDGET: usize = 20 * 1024;
const OVERHEAD: usize = 64;
/// Beyond this, an attempt loses its earliest frames. A secure one fits.
const ATTEMPT_BUDGET: usize = 16 * 1024;
/// Beyond this, the most numerous kind of entry loses its oldest. So a restless pilot pushes out no fault.
const MAX_ENTRIES: usize = 40;

/// Keeps the last attempts of one connector, with keys blanked.
///
/// It holds the last four or so plain attempts, takes at most 28 KiB, and allocates only as it
/// fills. Attempts compete for room with those that got equally far, so a flood of requests or
/// sounds does not push out the last cars that were measured or matched. A poll of the modem is
/// kept only if it differs from the one before. It also holds the last 40 changes of the pilot, faults of
/// the modem, failures, and beginnings and ends of links.
///
/// ```
/// # fn main() -> std::io::Result<()> {
/// # let frame = mme::Frame::new(mme::BROADCAST, mme::LOCAL_MODEM, mme::SlacParmReq::default()).encode();
/// let mut recorder = captures::FlightRecorder::new();
/// recorder.record(std::time::SystemTime::now(), &frame); // each frame, in or out
///
/// let mut writer = captures::Writer::new(Vec::new())?;
/// let interface = writer.add_interface("eth1")?;
/// recorder.write_to(&mut writer, interface)?;
/// # Ok(()) }
/// ```
#[derive(Clone, Debug, Default)]
pub struct FlightRecorder {
    frames: Vec<Kept>,
    groups: Vec<Group>,
    next_id: u64,
    entries: Vec<(SystemTime, Happening)>,
}

impl FlightRecorder {
    /// An empty recorder.
    pub fn new() -> Self {
        Self::default()
    }

    /// Notes a frame that the connector sent or received. Traffic other than HomePlug is ignored.
    pub fn record(&mut self, time: SystemTime, frame: &[u8]) {
        let frame = &frame[..frame.len().min(mme::MAX_FRAME_LEN)];
        let Ok(header) = Header::parse(frame) else { return };
        let mut bytes = Box::<[u8]>::from(frame);
        mme::blank_keys(&mut bytes);
        let (class, car) = self.classify(&header);
        if class == Class::Other && self.is_repeat(header.mmtype, &bytes) {
            return;
        }
        let index = self.group_for(class, car, header.mmtype);
        let group = &mut self.groups[index];
        let kept = Kept { time, group: group.id, bytes };
        group.class = group.class.max(class);
        group.cost += kept.cost();
        // Doubling would leave up to half of the room unused for good.
        self.frames.reserve_exact(1);
        self.frames.push(kept);
        while group.cost > ATTEMPT_BUDGET
            && let Some(earliest) = self.frames.iter().position(|kept| kept.group == group.id)
        {
            group.cost -= self.frames.remove(earliest).cost();
        }
        self.make_room();
    }

    /// Notes a change of the pilot.
    pub fn record_pilot(&mut self, time: SystemTime, state: slac::Pilot) {
        self.enter(time, Happening::Pilot(state));
    }

    /// Notes an event of the connector, unless the frames tell it anyway.
    pub fn record_event(&mut self, time: SystemTime, event: &slac::Event) {
        if let Some(happening) = Happening::from_event(event) {
            self.enter(time, happening);
        }
    }

    /// Writes what is kept, in the order in which it came.
    pub fn write_to<W: Write>(&self, writer: &mut Writer<W>, interface: InterfaceId) -> io::Result<()> {
        self.lines().iter().try_for_each(|(time, line)| line.write(writer, interface, *time))
    }

    /// Makes one recording of named connectors, in the order of time. It says that it was saved `now`, so
    /// that an answer that has not come by then counts as missing.
    pub fn save<W: Write>(connectors: &[(&str, Self)], now: SystemTime, output: W) -> io::Result<W> {
        let mut writer = Writer::new(output)?;
        let mut lines = Vec::new();
        for (name, recorder) in connectors {
            let interface = writer.add_interface(name)?;
            let own = recorder.lines();
            let first = own.first().map_or(now, |(time, _)| *time);
            lines.push((first, interface, Line::Entry(journal::BEGINS.to_owned())));
            lines.extend(own.into_iter().map(|(time, line)| (time, interface, line)));
            lines.push((now, interface, Line::Entry(journal::SAVED.to_owned())));
        }
        if connectors.len() > 1 {
            lines.sort_by_key(|(time, ..)| *time);
        }
        lines.iter().try_for_each(|(time, interface, line)| line.write(&mut writer, *interface, *time))?;
        Ok(writer.into_inner())
    }

    /// Frames and entries each keep their order, even if the clock was set back between them.
    fn lines(&self) -> Vec<(SystemTime, Line<'_>)> {
        let mut entries = self.entries.iter().map(|(time, it)| (*time, Line::Entry(it.words()))).peekable();
        let mut lines = Vec::new();
        for kept in &self.frames {
            lines.extend(std::iter::from_fn(|| entries.next_if(|(time, _)| *time < kept.time)));
            lines.push((kept.time, Line::Frame(&kept.bytes)));
        }
        lines.extend(entries);
        lines
    }

    fn enter(&mut self, time: SystemTime, happening: Happening) {
        if self.entries.len() >= MAX_ENTRIES {
            let alike =
                |it: Happening| self.entries.iter().filter(|(_, other)| other.name() == it.name()).count();
            let crowding = (0..self.entries.len()).rev().max_by_key(|&index| alike(self.entries[index].1));
            self.entries.remove(crowding.unwrap_or(0));
        }
        self.entries.reserve_exact(1);
        self.entries.push((time, happening));
    }

    /// How far a frame shows its attempt to be, and whose attempt that is.
    fn classify(&self, header: &Header<'_>) -> (Class, MacAddr) {
        let named = |at: usize| {
            header.body.get(at..).and_then(<[u8]>::first_chunk::<6>).map_or(header.source, |&mac| mac.into())
        };
        match header.mmtype {
            MmType::SLAC_PARM_REQ => (Class::Asking, header.source),
            MmType::SLAC_PARM_CNF => (Class::Asking, header.destination),
            MmType::START_ATTEN_CHAR_IND | MmType::MNBC_SOUND_IND => (Class::Sounding, header.source),
            MmType::ATTEN_PROFILE_IND => (Class::Sounding, named(0)),
            MmType::QCA_ATTEN_PROFILE_IND => (Class::Sounding, named(3)),
            MmType::ATTEN_CHAR_IND => (Class::Measured, header.destination),
            MmType::SLAC_MATCH_CNF => (Class::Matched, header.destination),
            mmtype if mmtype.is_slac() => {
                let is_to_car = self.latest_of(header.destination).is_some();
                (Class::Asking, if is_to_car { header.destination } else { header.source })
            }
            _ => (Class::Other, header.source),
        }
    }

    fn is_repeat(&self, mmtype: MmType, bytes: &[u8]) -> bool {
        let is_alike = |kept: &&Kept| Header::parse(&kept.bytes).is_ok_and(|header| header.mmtype == mmtype);
        self.frames.iter().rfind(is_alike).is_some_and(|kept| *kept.bytes == *bytes)
    }

    fn latest_of(&self, car: MacAddr) -> Option<usize> {
        self.groups.iter().rposition(|group| group.car == car && group.class != Class::Other)
    }

    fn group_for(&mut self, class: Class, car: MacAddr, mmtype: MmType) -> usize {
        let continues = |&index: &usize| match mmtype {
            MmType::SLAC_PARM_REQ => self.groups[index].class == Class::Asking,
            _ => class != Class::Sounding || self.groups[index].class != Class::Matched,
        };
        let open = (class != Class::Other).then(|| self.latest_of(car)).flatten().filter(continues);
        open.unwrap_or_else(|| {
            self.next_id += 1;
            self.groups.reserve_exact(1);
            self.groups.push(Group { id: self.next_id, car, class, cost: 0 });
            self.groups.len() - 1
        })
    }

    /// Drops the oldest groups of the class that most exceeds its share. The newest group of each
    /// class goes last.
    fn make_room(&mut self) {
        while self.groups.iter().map(|group| group.cost).sum::<usize>() > BUDGET {
            let mut used = [(0, 0); Class::COUNT];
            for group in &self.groups {
                let (count, cost) = &mut used[group.class as usize];
                (*count, *cost) = (*count + 1, *cost + group.cost);
            }
            let excess = |group: &Group| match used[group.class as usize] {
                (1, _) => 0,
                (_, cost) => cost / group.class.share(),
            };
            let Some(victim) =
                self.groups.iter().rev().max_by_key(|group| excess(group)).map(|group| group.id)
            else {
                return;
            };
            self.groups.retain(|group| group.id != victim);
            self.frames.retain(|kept| kept.group != victim);
        }
    }
}

enum Line<'a> {
    Frame(&'a [u8]),
    Entry(String),
}

impl Line<'_> {
    fn write<W: Write>(
        &self,
        writer: &mut Writer<W>,
        interface: InterfaceId,
        time: SystemTime,
    ) -> io::Result<()> {
        match self {
            Self::Frame(bytes) => writer.write(interface, time, bytes),
            Self::Entry(words) => writer.write_entry(interface, time, words),
        }
    }
}

#[derive(Clone, Debug)]
struct Kept {
    time: SystemTime,
    group: u64,
    bytes: Box<[u8]>,
}

impl Kept {
    fn cost(&self) -> usize {
        OVERHEAD + self.bytes.len().max(mme::MIN_FRAME_LEN)
    }
}

/// Frames that are kept or dropped together: an attempt, or a single frame of another kind.
#[derive(Clone, Debug)]
struct Group {
    id: u64,
    car: MacAddr,
    class: Class,
    cost: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    Other,
    Asking,
    Sounding,
    Measured,
    Matched,
}

impl Class {
    const COUNT: usize = Self::Matched as usize + 1;

    /// Its weight when all classes want room. What one leaves unused, the others take.
    fn share(self) -> usize {
        match self {
            Self::Other | Self::Asking => 1,
            Self::Sounding => 2,
            Self::Measured | Self::Matched => 4,
        }
    }
}
