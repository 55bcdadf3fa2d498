//! Runs the fault campaign on every core that it is allowed, or traces one of its seeds.
//!
//! ```text
//! cargo run --profile quick -p sim --example campaign -- [secure] PLUG_INS [FIRST_SEED]
//! cargo run -p sim --example campaign -- [secure] trace SEED
//! ```

use std::num::NonZero;
use std::process::ExitCode;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use mme::Header;
use sim::campaign::{self, PLUG_INS_PER_SEED, Tally, Violation};
use sim::{Happening, Record};

const VIOLATIONS_SHOWN: usize = 20;

type Site = fn(u64, &mut dyn FnMut(&Record)) -> Result<Tally, Violation>;

fn main() -> ExitCode {
    let mut words: Vec<String> = std::env::args().skip(1).collect();
    let site: Site = match words.iter().find(|word| *word == "secure") {
        #[cfg(feature = "secure")]
        Some(_) => |seed, trace| campaign::run_secure(seed, trace),
        _ => |seed, trace| campaign::run_with(seed, |connector| connector, trace),
    };
    words.retain(|word| !(cfg!(feature = "secure") && word == "secure"));
    let numbers: Vec<Option<u64>> = words.iter().map(|word| word.parse().ok()).collect();
    let violations = match numbers[..] {
        [Some(plug_ins @ 1..)] => run(site, plug_ins, 0),
        [Some(plug_ins @ 1..), Some(first_seed)] => run(site, plug_ins, first_seed),
        [None, Some(seed)] if words[0] == "trace" => site(seed, &mut show).err().into_iter().collect(),
        _ => {
            eprintln!("usage: campaign [secure] PLUG_INS [FIRST_SEED]\n       campaign [secure] trace SEED");
            return ExitCode::from(2);
        }
    };
    println!("violations        {}", violations.len());
    violations.iter().take(VIOLATIONS_SHOWN).for_each(|violation| println!("  {violation}"));
    if violations.is_empty() { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

fn run(site: Site, plug_ins: u64, first_seed: u64) -> Vec<Violation> {
    let (started, sites, next) = (Instant::now(), plug_ins.div_ceil(PLUG_INS_PER_SEED), AtomicUsize::new(0));
    let work = || -> Vec<_> {
        let mine = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed) as u64)
            .take_while(|site| *site < sites);
        mine.map(|index| site(first_seed.wrapping_add(index), &mut |_| {})).collect()
    };
    let threads = std::thread::available_parallelism().map_or(1, NonZero::get);
    let outcomes: Vec<_> = std::thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        workers.into_iter().flat_map(|worker| worker.join().expect("no seed panics")).collect()
    });

    let mut total = Tally::default();
    outcomes.iter().flatten().for_each(|tally| total += *tally);
    println!("plug-ins          {}", total.plug_ins);
    println!("faults            {}", total.faults);
    println!("frames            {}", total.frames);
    println!("keys checked      {}", total.keys);
    println!("recoveries        {}", total.recoveries);
    println!("slowest recovery  {:.1} s", total.slowest_recovery.as_secs_f64());
    println!("run time          {:.1} s on {threads} threads", started.elapsed().as_secs_f64());
    outcomes.into_iter().filter_map(Result::err).collect()
}

fn show(record: &Record) {
    let what = match (&record.what, record.frame().map(Header::parse)) {
        (Happening::Sent(_), Some(Ok(header))) => {
            format!("sends {} to {}", header.mmtype, header.destination)
        }
        (_, Some(Ok(header))) => format!("gets {} from {}", header.mmtype, header.source),
        (_, Some(Err(error))) => format!("passes a bad frame: {error}"),
        (other, None) => format!("{other:?}"),
    };
    println!("{:12.6} {:?} {what:.160}", record.time.as_micros() as f64 / 1e6, record.station);
}
