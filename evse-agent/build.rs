//! Gives release builds the layout of `layout.ld`, unless EVSE_AGENT_PLAIN_LAYOUT is set.

use std::env::var;

fn main() {
    println!("cargo::rerun-if-changed=layout.ld");
    println!("cargo::rerun-if-env-changed=EVSE_AGENT_PLAIN_LAYOUT");
    let setting = |name| var(name).unwrap_or_default();
    let linking = setting("CARGO_ENCODED_RUSTFLAGS") + &setting("RUSTC_LINKER");
    // These two linkers do not understand the script. The layout only saves memory, so they go without.
    let is_understood = !["mold", "gold"].iter().any(|linker| linking.contains(linker));
    // A build for a debugger needs the unwind tables that the script drops.
    let is_wanted = setting("PROFILE") == "release" && setting("DEBUG") == "false";
    if is_wanted && is_understood && var("EVSE_AGENT_PLAIN_LAYOUT").is_err() {
        println!("cargo::rustc-link-arg-bins=-T{}/layout.ld", setting("CARGO_MANIFEST_DIR"));
    }
}
