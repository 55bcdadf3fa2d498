//! The agent on a board that has other work: how soon it replies, and what a flood leaves to that work.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use e2e::{BROADCAST, Lab, RawFrame, Wire};
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use rustix::time::{ClockId, clock_gettime};

use crate::replies::Contender;
use crate::rig::{Rig, quantile_ms, rounds};

const BUSY_LOOPS: usize = 16;
const MATCHES: usize = 400;
const FLOOD_TIME: Duration = Duration::from_secs(5);

pub(crate) fn replies_beside_busy_loops() {
    let lab = Lab::new();
    stay_on(&cores());
    let mut contenders = Contender::both(&lab);
    let (is_over, matches) = (AtomicBool::new(false), rounds(MATCHES));
    std::thread::scope(|scope| {
        let _ending = SetOnDrop(&is_over);
        for _ in 0..BUSY_LOOPS {
            scope.spawn(|| {
                while !is_over.load(Ordering::Relaxed) {
                    std::hint::spin_loop()
                }
            });
        }
        (0..matches).for_each(|_| contenders.iter_mut().for_each(Contender::visit));
    });
    println!("  {} replies beside {BUSY_LOOPS} busy loops on two cores, ms", 3 * matches);
    for contender in &contenders {
        let mut times = contender.times.concat();
        let [median, high, longest] = [0.5, 0.99, 1.0].map(|share| quantile_ms(&mut times, share));
        println!(
            "  {:<11} median {median:.3}, 99th percentile {high:.3}, longest {longest:.3}",
            contender.name
        );
    }
}

/// The agent shares one core with a busy loop, and the flood comes from another as fast as it can be sent.
pub(crate) fn share_left_in_a_flood() {
    let lab = Lab::new();
    let [board, outside] = cores();
    stay_on(&[board]);
    let mut rig = Rig::agent(&lab, "plc", "", std::process::Stdio::null());
    rig.charger.send_line("B");
    let (flooder, started) = (Wire::open("plc-car"), Instant::now());
    let used = || [processor_time(), rig.processor_time()];
    let before = used();
    let sent = std::thread::scope(|scope| {
        let flood = scope.spawn(|| {
            stay_on(&[outside]);
            let request = RawFrame::new(BROADCAST, [2, 0xf1, 0, 0, 0, 1], 0x6064, &[0; 10]);
            (0..).take_while(|_| started.elapsed() < FLOOD_TIME).inspect(|_| flooder.send(&request)).count()
        });
        while !flood.is_finished() {}
        flood.join().expect("the flood's end")
    });
    let after = used();
    let [others, agent] =
        [0, 1].map(|who| 100.0 * (after[who] - before[who]).div_duration_f64(started.elapsed()));
    println!(
        "  during {sent} requests in {FLOOD_TIME:?}, other work had {others:.0} % of the core and the agent {agent:.0} %"
    );
}

/// Ends the busy loops also when a match fails.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Ordering::Relaxed);
    }
}

fn cores() -> [usize; 2] {
    let allowed = sched_getaffinity(None).expect("our processors");
    let mut cores = (0..CpuSet::MAX_CPU).filter(|core| allowed.is_set(*core));
    [cores.next(), cores.next()].map(|core| core.expect("two processors"))
}

/// It holds for the calling thread, and for all that it starts later.
fn stay_on(cores: &[usize]) {
    let mut set = CpuSet::new();
    cores.iter().for_each(|core| set.set(*core));
    sched_setaffinity(None, &set).expect("processors of ours");
}

fn processor_time() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime).try_into().expect("a time")
}
