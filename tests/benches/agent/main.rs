//! The agent beside Debian's `evse`, over veth and by the kernel's clock. Start it with `tests/bench`.
//! Arguments pick sections: replies, flood, signatures, memory, growth, idle, start.

mod flood;
mod footprint;
mod replies;
mod rig;
mod signatures;

fn main() {
    let sections: [(&str, fn()); 7] = [
        ("replies", replies::beside_the_c_tool),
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
            measure();
        }
    }
}
