//! `evse-agent test`: the test bench.

mod flags;
mod progress;

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use serde_json::json;
use testbench::live::{self, Bench, Target};
use testbench::report::{self, DISCLAIMER, Report};
use testbench::{Case, Verdict};
use textfile::printable;

use crate::new_file::{self, Readers};
use crate::{Context, Failure, Outcome, daemon, net};
pub(crate) use flags::Args;
use progress::Progress;

pub(crate) fn run(args: Args) -> Outcome {
    let (bench, cases) = (args.bench(), args.cases()?);
    if args.list {
        return list(&bench, &cases, args.json);
    }
    // A report that cannot be written is better known of before the run than after it.
    let junit = args.junit.as_deref().map(create).transpose()?;
    let html = args.html.as_deref().map(create).transpose()?;
    if let Target::Interface(name) | Target::CarModem(name) = &bench.target {
        net::Interface::find_up(name)?;
    }
    bench.prepare().map_err(explain)?;
    let (stop, interrupted) = stop_on_signal()?;

    let began = Instant::now();
    let mut progress =
        Progress::new(cases.iter().filter(|case| bench.skip(case).is_none()).count(), args.json);
    let mut can_keep = true;
    let outcomes = bench.run(&cases, &stop, |outcome| {
        if let Err(error) = report::keep_evidence(outcome, &args.keep)
            && std::mem::replace(&mut can_keep, false)
        {
            log::warn!(
                "cannot keep failures in {}: {error}; choose a folder with --keep",
                args.keep.display()
            );
        }
        progress.show(outcome);
    });
    drop(progress);
    let report = Report {
        charger: describe(&bench.target),
        duration: began.elapsed(),
        outcomes: outcomes.map_err(explain)?,
    };

    junit.map_or(Ok(()), |file| fill(file, &report.junit()))?;
    html.map_or(Ok(()), |file| fill(file, &report.html()))?;
    // The exit code is the verdict, also when nobody reads the output.
    let _ = if args.json {
        writeln!(io::stdout(), "{}", printable(&report.json().to_string()))
    } else {
        summarise(&report)
    };
    match (report.count(Verdict::Pass), report.count(Verdict::Fail)) {
        _ if interrupted.load(Ordering::Relaxed) => Err(Failure::new("the run was interrupted")),
        (0, 0) => Err(Failure::new("no case passed")),
        (_, 0) => Ok(()),
        (_, failed) => Err(Failure::new(format_args!("{failed} of {} cases failed", report.outcomes.len()))),
    }
}

fn list(bench: &Bench, cases: &[Case], is_json: bool) -> Outcome {
    let mut stdout = io::stdout().lock();
    if is_json {
        let entry = |case: &Case| {
            json!({
                "name": case.name(),
                "suite": case.suite(),
                "rule": case.title(),
                "source": case.source(),
                "quick": case.is_quick(),
                "skip": bench.skip(case).map(|outcome| outcome.reason),
            })
        };
        let list = json!({ "cases": cases.iter().map(entry).collect::<Vec<_>>() });
        return Ok(writeln!(stdout, "{}", printable(&list.to_string()))?);
    }
    for case in cases {
        let skip =
            bench.skip(case).map(|outcome| format!(" [Skipped. {}]", outcome.reason)).unwrap_or_default();
        writeln!(stdout, "{}", printable(&format!("{:<48} {}{skip}", case.name(), case.title())))?;
    }
    Ok(())
}

fn summarise(report: &Report) -> io::Result<()> {
    let mut stdout = io::stdout().lock();
    let mut skips = std::collections::BTreeMap::<&str, usize>::new();
    for outcome in report.outcomes.iter().filter(|outcome| outcome.verdict == Verdict::Skip) {
        *skips.entry(&outcome.reason).or_default() += 1;
    }
    writeln!(stdout)?;
    skips
        .iter()
        .try_for_each(|(reason, count)| writeln!(stdout, "{count:>3} skipped: {}", printable(reason)))?;
    writeln!(stdout, "{DISCLAIMER}\n{report}.")
}

/// Returns a flag that stops the run, and one that tells whether a signal set it.
fn stop_on_signal() -> Result<(Arc<AtomicBool>, Arc<AtomicBool>), Failure> {
    let flags = [(); 2].map(|()| Arc::new(AtomicBool::new(false)));
    let runtime = crate::runtime()?;
    let signal = {
        let _context = runtime.enter();
        daemon::stop_signal()?
    };
    let [stop, interrupted] = flags.clone();
    std::thread::spawn(move || {
        runtime.block_on(signal);
        flags.iter().for_each(|flag| flag.store(true, Ordering::Relaxed));
    });
    Ok((stop, interrupted))
}

fn explain(error: live::Error) -> Failure {
    match error {
        live::Error::Start(..) => Failure::usage(error),
        live::Error::Socket(mme_socket::Error::NotPermitted) => {
            Failure::new(format_args!("{error}. {}", net::how_to_grant()))
        }
        _ => Failure::new(error),
    }
}

fn describe(target: &Target) -> String {
    match target {
        Target::Command(words) => {
            words.iter().map(|word| word.to_string_lossy()).collect::<Vec<_>>().join(" ")
        }
        Target::Interface(name) => format!("at the far end of {name}"),
        Target::CarModem(name) => format!("beyond the modem on {name}"),
    }
}

fn create(path: &Path) -> Result<(File, PathBuf), Failure> {
    let file = path
        .parent()
        .map_or(Ok(()), std::fs::create_dir_all)
        .and_then(|()| new_file::page(path, Readers::All));
    Ok((file.context(format_args!("cannot write {}", path.display()))?, path.into()))
}

fn fill((mut file, path): (File, PathBuf), content: &str) -> Outcome {
    file.write_all(content.as_bytes()).context(format_args!("cannot write {}", path.display()))
}
