//! Times `inspect` and tshark on one large recording, and `inspect` on 10,000 small ones. Ten times as much of
//! either shows whether memory grows.
//!
//!     cargo build --release -p evse-agent && cargo bench -p e2e --bench inspect [-- FRAMES]
//!
//! The recording repeats those in the folder `EVSE_AGENT_CAPTURES`, or else the samples.
//! `EVSE_AGENT_BASELINE` may name another build of the agent, which then runs beside this one.
//! It needs the Debian packages `tshark` and `time`.

use std::error::Error;
use std::fs::{self, File};
use std::io::BufWriter;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant, SystemTime};

use captures::{Reader, Writer};
use e2e::{program, project_root};

type Result<T> = std::result::Result<T, Box<dyn Error>>;
/// A name, and the command that takes the file as its last word.
type Contender<'a> = (&'a str, &'a [&'a str]);

const FRAMES: usize = 270_000;
const SMALL_FILES: usize = 10_000;
const ROUNDS: usize = 9;
const BETWEEN_RECORDINGS: Duration = Duration::from_secs(60);

fn main() -> Result<()> {
    let count = std::env::args().find_map(|word| word.parse().ok()).unwrap_or(FRAMES);
    let (folder, frames) = (tempfile::tempdir()?, source_frames()?);
    let file = folder.path().join("large.pcapng");
    let agent = program("evse-agent");
    let agent = agent.get_program().to_str().ok_or("the program's path is not UTF-8")?;
    println!("{:<16}{:>10}{:>10}{:>10}   the median of {ROUNDS} runs", "", "count", "seconds", "MiB");

    write(&file, &frames, count)?;
    let contenders: [Contender<'_>; 3] = [
        ("tshark", &["tshark", "-n", "-r"]),
        ("inspect", &[agent, "inspect"]),
        ("inspect --json", &[agent, "inspect", "--json"]),
    ];
    let [tshark, text, json] = race(contenders, &file, count)?;
    if let Ok(baseline) = std::env::var("EVSE_AGENT_BASELINE") {
        race([("baseline", &[&baseline, "inspect"]), contenders[1]], &file, count)?;
        race([("baseline --json", &[&baseline, "inspect", "--json"]), contenders[2]], &file, count)?;
    }
    write(&file, &frames, 10 * count)?;
    race([contenders[1]], &file, 10 * count)?;
    let small = folder.path().join("small");
    fs::create_dir(&small)?;
    let recordings: Vec<_> = frames.chunk_by(|_, (pause, _)| *pause != BETWEEN_RECORDINGS).collect();
    for files in [0..SMALL_FILES, SMALL_FILES..10 * SMALL_FILES] {
        for number in files.clone() {
            let recording = recordings[number % recordings.len()];
            write(&small.join(format!("{number}.pcapng")), recording, recording.len())?;
        }
        race([("a folder", contenders[1].1)], &small, files.end)?;
    }
    println!(
        "inspect is {:.1} times as fast as tshark, and {:.1} times with --json",
        tshark / text,
        tshark / json
    );
    Ok(())
}

/// Each frame with the pause before it.
fn source_frames() -> Result<Vec<(Duration, Vec<u8>)>> {
    let folder = std::env::var_os("EVSE_AGENT_CAPTURES").map(PathBuf::from);
    let entries = fs::read_dir(folder.unwrap_or_else(|| project_root().join("captures/samples")))?;
    let mut paths: Vec<_> = entries.flatten().map(|entry| entry.path()).collect();
    paths.sort();
    let mut frames = Vec::new();
    for mut reader in paths.iter().filter_map(|path| Reader::open(path).ok()) {
        let mut last = None;
        while let Some(frame) = reader.next_frame()? {
            let pause =
                last.replace(frame.time).map_or(BETWEEN_RECORDINGS, |last| frame.time.saturating_sub(last));
            frames.push((pause, frame.bytes.to_vec()));
        }
    }
    if frames.is_empty() { Err("the folder holds no recording".into()) } else { Ok(frames) }
}

fn write(file: &Path, frames: &[(Duration, Vec<u8>)], count: usize) -> Result<()> {
    let mut writer = Writer::new(BufWriter::new(File::create(file)?))?;
    let interface = writer.add_interface("eth1")?;
    let mut time = SystemTime::UNIX_EPOCH;
    for (pause, bytes) in frames.iter().cycle().take(count) {
        time += *pause;
        writer.write(interface, time, bytes)?;
    }
    Ok(writer.flush()?)
}

/// Prints a row for each and returns their seconds. They take turns, so that a slow spell falls on all.
fn race<const N: usize>(contenders: [Contender<'_>; N], file: &Path, count: usize) -> Result<[f64; N]> {
    let mut runs = [const { Vec::new() }; N];
    for _ in 0..ROUNDS {
        for ((_, command), runs) in contenders.iter().zip(&mut runs) {
            runs.push(measure(command, file)?);
        }
    }
    Ok(std::array::from_fn(|index| {
        runs[index].sort_by(|one, other| one.0.total_cmp(&other.0));
        let (name, (seconds, mib)) = (contenders[index].0, runs[index][ROUNDS / 2]);
        println!("{name:<16}{count:>10}{seconds:>10.3}{mib:>10.1}");
        seconds
    }))
}

/// Seconds, and the peak memory in MiB, which GNU time gives.
fn measure(command: &[&str], file: &Path) -> Result<(f64, f64)> {
    let started = Instant::now();
    let output =
        Command::new("time").args(["-f", "%M"]).args(command).arg(file).stdout(Stdio::null()).output()?;
    let (seconds, log) = (started.elapsed().as_secs_f64(), String::from_utf8_lossy(&output.stderr));
    let kib: f64 = log.lines().last().filter(|_| output.status.success()).ok_or(log.as_ref())?.parse()?;
    Ok((seconds, kib / 1024.0))
}
