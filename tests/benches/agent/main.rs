//! The agent beside Debian's `evse`, over veth and by the kernel's clock. Start it with `tests/bench`.
//! Arguments pick sections by name.

mod busy;
mod flood;
mod footprint;
mod replies;
mod rig;
mod signatures;

fn main() {
    let sections: [(&str, fn()); 10] = [
        ("replies", replies::beside_the_c_tool),
        ("busy", busy::replies_beside_busy_loops),
        ("starve", busy::share_left_in_a_flood),
        ("many", replies::of_many_connectors),
        ("flood", flood::replies_under_load),
        ("signatures", signatures::beside_a_flood),
        ("memory", footprint::memory),
        ("growth", footprint::growth),
        ("idle", footprint::wake_ups),
        ("start", footprint::first_key),
    ];
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    for (name, measure) in sections {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            println!("\n{name}");
            // On a thread of its own, so that its priority and its choice of cores end with it.
            std::thread::spawn(measure).join().expect("a finished measurement");
        }
    }
}
