//! Real agents under a real owner, over loopback. Start it with `tests/bench --bench mash`.
//! Further arguments, after `--`, pick sections: commissioning, limit, planner, members, connections.

mod memory;
mod planner;
mod rig;
mod times;

fn main() {
    let sections: [(&str, fn()); 5] = [
        ("commissioning", times::commissioning),
        ("limit", times::limit),
        ("planner", planner::planner),
        ("members", memory::members),
        ("connections", memory::connections),
    ];
    let wanted: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    for (name, measure) in sections {
        if wanted.is_empty() || wanted.iter().any(|word| word == name) {
            println!("\n{name}");
            measure();
        }
    }
}
