//! `evse-agent doctor`: checks a board from its rights to its modem's key, and says how to mend it.

mod checks;
mod finding;
mod identity;
mod modem;
mod report;
mod settling;

use std::io::Write;
use std::path::PathBuf;

use serde_json::json;

use crate::net::check_interface_name;
use crate::report::printable;
use crate::{Context, Failure, Outcome, new_file};
use finding::{Finding, Verdict};

#[derive(clap::Args)]
pub(crate) struct Args {
    /// The modem's interface
    #[arg(long, value_name = "IF")]
    interface: String,
    /// The modem's VLAN on that interface
    #[arg(long, value_name = "ID", value_parser = clap::value_parser!(u16).range(1..=4094))]
    vlan: Option<u16>,
    /// The address of the charger's modem, if several answer on the interface
    #[arg(long, value_name = "MAC", value_parser = crate::net::parse_mac)]
    modem: Option<mme::MacAddr>,
    /// Also save the findings and every frame, with keys blanked, as JSON
    #[arg(long, value_name = "FILE")]
    report: Option<PathBuf>,
    /// Leave out the last checks, which replace the modem's network key and take 6 to 15 s
    #[arg(long)]
    read_only: bool,
    /// Print the findings as one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Outcome {
    check_interface_name(&args.interface).map_err(Failure::usage)?;
    let cannot_save = |path: &PathBuf| format!("cannot save the report as {}", path.display());
    let open = |path: &PathBuf| new_file::doctor_report(path).context(cannot_save(path));
    let report_file = args.report.as_ref().map(open).transpose()?;
    let mut transcript = report::Transcript::new();
    let findings = crate::runtime()?.block_on(checks::examine(&args, &mut transcript))?;
    let faults = findings.iter().filter(|finding| finding.verdict == Verdict::Fault).count();

    let mut out = std::io::stdout().lock();
    if args.json {
        writeln!(out, "{}", json!({ "interface": args.interface, "ok": faults == 0, "findings": findings }))?;
    } else {
        findings.iter().try_for_each(|finding| print(&mut out, finding))?;
    }
    if let Some((path, file)) = args.report.as_ref().zip(report_file) {
        transcript.save(file, &args.interface, &findings).context(cannot_save(path))?;
    }
    match faults {
        0 => Ok(()),
        _ => Err(Failure::new(format_args!("no car can match on {} until this is mended", args.interface))),
    }
}

fn print(out: &mut impl Write, Finding { check, verdict, message, remedy }: &Finding) -> std::io::Result<()> {
    let mark = match verdict {
        Verdict::Ok => "ok",
        Verdict::Warning => "warning",
        Verdict::Fault => "FAULT",
    };
    writeln!(out, "{mark:<8} {check:<10} {}", printable(message))?;
    remedy.iter().try_for_each(|remedy| writeln!(out, "{:<19} Remedy: {}", "", printable(remedy)))
}
