//! `evse-agent demo` and `evse-agent sim`, against the agent, Debian's `evse` and `pev`, and tshark.

use std::process::Command;

use e2e::{Lab, Process, run};
use serde_json::Value;

use crate::agent;

/// Plays the pipe from the simulator to the agent, until this many cars have left.
fn pipe_pilot(sim: &mut Process, charger: &mut Process, mut cars: usize) -> Vec<String> {
    let mut lines = Vec::new();
    while cars > 0 {
        let line = sim.wait_line("");
        charger.send_line(&line);
        cars -= usize::from(line.ends_with('A'));
        lines.push(line);
    }
    lines
}

fn events<'a>(all: &'a [Value], name: &str) -> Vec<&'a Value> {
    all.iter().filter(|event| event["event"] == name).collect()
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).expect("a JSON line")).collect()
}

/// Starts one of Debian's tools, with patience for a busy machine.
fn start_debians(tool: &str, interface: &str, lab: &Lab) -> Process {
    let profile = lab.write("profile.ini", "[default]\nsettle time = 0\ncharge time = 3600\n");
    Process::start(Command::new(tool).args(["-i", interface, "-p", &profile, "-t", "5000"]))
}

/// The chosen fields of each frame that passes the filter, joined by spaces.
fn tshark(recording: &str, filter: &str, fields: &[String]) -> Vec<String> {
    let mut command = Command::new("tshark");
    command.args(["-n", "-r", recording, "-Y", filter, "-T", "fields"]);
    command.args(fields.iter().flat_map(|field| ["-e", field]));
    run(&mut command)
        .success()
        .lines()
        .map(|line| line.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect()
}

#[test]
fn the_demo_shows_each_car_finding_its_own_charger() {
    let story = run(&mut agent("demo")).success();
    for line in [
        "The Porsche Taycan and the left charger share a network",
        "The Tesla Model Y and the right charger share a network",
        "right  The Porsche Taycan chose the other charger.",
        "└ 2 MHz",
    ] {
        assert!(story.contains(line), "{line:?} is missing from\n{story}");
    }
    assert!(story.lines().all(|line| line.chars().count() <= 80 && !line.contains('\x1b')), "{story}");
}

#[test]
fn the_demos_events_and_its_recording_tell_of_the_same_two_matches() {
    let lab = Lab::new();
    let recording = lab.path("demo.pcapng");
    let all = run(agent("demo --json --pcap").arg(&recording)).json_lines();
    let (measured, matched) = (events(&all, "measured"), events(&all, "matched"));
    assert_eq!((measured.len(), matched.len(), events(&all, "link_up").len()), (4, 2, 2));
    for one in &matched {
        let reports = measured.iter().filter(|report| report["pev_mac"] == one["pev_mac"]);
        let loudest = reports.min_by_key(|report| report["attenuation_db"].as_f64().map(|db| db as u8));
        assert_eq!(loudest.map(|report| &report["connector"]), Some(&one["connector"]));
    }

    let grants = "homeplug_av.mmhdr.mmtype == 0x607d";
    let mut recorded = tshark(&recording, grants, &["eth.dst".into()]);
    recorded.dedup();
    assert_eq!(recorded, matched.iter().map(|one| one["pev_mac"].as_str().unwrap()).collect::<Vec<_>>());
}

#[test]
fn cars_on_two_cables_with_crosstalk_match_the_agent_twice_each() {
    let lab = Lab::new();
    lab.veth("evse0", "far0");
    lab.veth("evse1", "far1");
    let mut charger =
        Process::start(&mut agent("run --interface evse0 --interface evse1 --pilot stdin --json"));
    let mut sim = Process::start(&mut agent(
        "sim --interface far0:evse0 --interface far1:evse1 --car taycan --car byd-atto3 --attenuation 25 \
         --crosstalk 65 --duplication 10 --plug-ins 2 --stay 500",
    ));
    let mut pilot = pipe_pilot(&mut sim, &mut charger, 4);
    assert_eq!(sim.wait_exit(), Some(0));
    assert!(sim.stderr().contains("4 of 4 plug-ins ended in a link"));
    pilot.retain(|line| line.starts_with("evse1"));
    assert_eq!(pilot, ["evse1 B", "evse1 A", "evse1 B", "evse1 A"]);

    charger.terminate();
    let all = json_lines(&charger.stdout());
    for connector in ["evse0", "evse1"] {
        let here = |name| events(&all, name).into_iter().filter(move |event| event["connector"] == connector);
        assert_eq!(here("link_up").count(), 2);
        assert!(here("matched").all(|event| event["attenuation_db"].as_f64() < Some(26.0)));
    }
    assert!(events(&all, "measured").iter().any(|event| event["attenuation_db"].as_f64() > Some(64.0)));
}

#[test]
fn a_plug_in_without_a_link_is_a_failure() {
    let lab = Lab::new();
    lab.veth("evse0", "far0");
    let finished = run(&mut agent("sim --interface far0 --plug-ins 1 --patience 900 --json"));
    let all = json_lines(&finished.stdout);
    assert!(finished.failure(1).contains("0 of 1 plug-ins ended in a link"));
    assert_eq!(events(&all, "failed")[0]["reason"], "no_charger");
    assert_eq!(events(&all, "no_link").len(), 1);
}

#[test]
fn our_car_alone_matches_debians_evse_through_a_simulator_of_modems_alone() {
    let lab = Lab::new();
    lab.veth("evse0", "far0");
    lab.veth("car0", "far1");
    let mut modems = Process::start(&mut agent("sim --interface far0 --car-interface far1 --json"));
    modems.wait_event("pilot");
    let _charger = start_debians("evse", "evse0", &lab);
    assert_eq!(modems.wait_event("key_loaded")["side"], "charger");

    let mut car = Process::start(&mut agent("sim --interface car0 --car-only --json"));
    let matched = car.wait_event("matched");
    assert_eq!(matched["evse_mac"], lab.mac("evse0"));
    assert_eq!(matched["pev_mac"], lab.mac("car0"));
    car.wait_event("link_up");
    assert_eq!(modems.wait_json("a shared key", |event| event["shared"] == true)["side"], "car");
    assert_eq!(car.terminate(), Some(0));
}

#[test]
fn debians_pev_matches_the_agent_through_a_simulated_lumissil_modem() {
    let lab = Lab::new();
    lab.veth("evse0", "far0");
    lab.veth("car0", "far1");
    let mut modems = Process::start(&mut agent("sim --interface far0 --car-interface far1 --modem lumissil"));
    let mut charger = Process::start(&mut agent("run --interface evse0 --pilot stdin --json"));
    charger.send_line(&modems.wait_line("B"));
    assert_eq!(charger.wait_event("modem_identified")["modem"], "lumissil");

    let _car = start_debians("pev", "car0", &lab);
    assert_eq!(charger.wait_event("link_up")["pev_mac"], lab.mac("car0"));
    modems.wait_log("The car's modem took the other modem's key.");
}

/// Each message's fields in tshark, after `homeplug_av.gp.`.
const FIELDS: [(&str, &str); 6] = [
    ("cm_slac_parm", "apptype sectype runid"),
    ("cm_start_atten_char", "sounds_count time_out resptype sound_forwarding_sta runid"),
    ("cm_mnbc_sound", "apptype sectype sender_id countdown runid"),
    ("cm_atten_char", "apptype sectype source_mac runid source_id resp_id result"),
    ("cm_validate", "signaltype timer result"),
    ("cm_slac_match", "apptype sectype length pev_id pev_mac evse_id evse_mac runid"),
];

#[test]
fn tshark_reads_every_frame_of_our_car_as_we_meant_it() {
    let lab = Lab::new();
    lab.veth("evse0", "far0");
    let recording = lab.path("car.pcapng");
    let mut charger =
        Process::start(agent("run --interface evse0 --pilot stdin --json --pcap").arg(&recording));
    let mut sim = Process::start(&mut agent("sim --interface far0 --validate --plug-ins 1 --stay 0"));
    pipe_pilot(&mut sim, &mut charger, 1);
    let toggles = charger.wait_event("validated")["toggles"].as_u64().unwrap();
    let matched = charger.wait_event("matched");
    charger.terminate();

    let (car, run_id) = (matched["pev_mac"].as_str().unwrap(), matched["run_id"].as_str().unwrap());
    let (evse, all, nobody) = (lab.mac("evse0"), "ff:ff:ff:ff:ff:ff", "00".repeat(17));
    let mut meant = vec![
        format!("0x6064 {all} 0x00 0x00 {run_id}"),
        format!("0x606a {all} 0x0a 6 0x01 {car} {run_id} 0x00 0x00"),
    ];
    meant.extend((0..10).rev().map(|count| format!("0x6076 {all} 0x00 0x00 {nobody} {count} {run_id}")));
    meant.extend([
        format!("0x606f {evse} 0x00 0x00 {car} {run_id} {nobody} {nobody} 0x00"),
        format!("0x6078 {evse} 0x00 0 0x01"),
        // Each state of the pilot lasts three units, and the window is one unit longer than the timer.
        format!("0x6078 {all} 0x00 {} 0x01", 3 * (2 * toggles + 1) - 1),
        format!("0x607c {evse} 0x00 0x00 0x003e {nobody} {car} {nobody} {evse} {run_id}"),
    ]);

    let of_message = |(message, fields): (&'static str, &'static str)| {
        fields.split(' ').map(move |field| format!("homeplug_av.gp.{message}.{field}"))
    };
    let fields = ["homeplug_av.mmhdr.mmtype", "eth.dst"].map(String::from).into_iter();
    let fields = fields.chain(FIELDS.into_iter().flat_map(of_message));
    // A complaint would add its words to the line.
    let fields: Vec<_> = fields.chain(["_ws.expert", "_ws.malformed"].map(String::from)).collect();
    let mut read = tshark(&recording, &format!("eth.src == {car}"), &fields);
    // On a busy machine the car repeats itself, and may need more than one attempt.
    read.dedup();
    let bare = |lines: &[String]| lines.iter().map(|line| line.replace(':', "")).collect::<Vec<_>>();
    assert_eq!(bare(&read[read.len().saturating_sub(meant.len())..]), bare(&meant));
}

#[test]
fn wrong_usage_is_refused_with_its_cause() {
    let _lab = Lab::new();
    for (words, code, cause) in [
        ("sim --interface far0", 1, "there is no network interface called far0"),
        ("sim --interface far0 --car trabant", 2, "tesla-y"),
        ("sim --interface far0 --loss 101", 2, "`101` is not a share from 0% to 100%"),
        ("sim --interface far0 --interface far0", 2, "far0 is given twice"),
        ("sim --interface far0:", 2, "must follow the colon"),
        ("sim --interface a --interface b --car-interface c", 2, "one --car-interface for each"),
        ("sim --interface far0 --car-only --loss 5", 2, "cannot be used with"),
        ("demo --pcap /dev/null/demo.pcapng", 1, "cannot write /dev/null/demo.pcapng"),
    ] {
        let log = run(&mut agent(words)).failure(code);
        assert!(log.contains(cause), "{words}: {log}");
    }
}

/// Runs `sim | run` in the shell, and returns the simulator's pilot states and the agent's events.
fn pipe(lab: &Lab, sim: &str, run_flags: &str) -> (String, Vec<Value>) {
    lab.veth("eth1", "far");
    let script = format!(
        "mkfifo back; \"$0\" sim --interface far {sim} | tee pilot |
         \"$0\" run --interface eth1 --json --exit-on-eof {run_flags}"
    );
    let mut shell = Command::new("bash");
    shell
        .args(["-e", "-o", "pipefail", "-c", &script])
        .arg(agent("").get_program())
        .current_dir(lab.folder());
    let all = run(&mut shell).json_lines();
    (std::fs::read_to_string(lab.path("pilot")).expect("the pilot's states").replace('\n', ""), all)
}

#[test]
fn the_pipe_ends_by_itself_after_a_charge_with_a_faulty_modem() {
    let lab = Lab::new();
    let flags = "--plug-ins 1 --stay 1.5s --charge --loss 0.5% --modem-fault refuse-keys=1 --pcap sim.pcapng";
    let (states, all) = pipe(&lab, flags, "");
    assert_eq!(states, "BCBA");
    assert_eq!((events(&all, "link_up").len(), events(&all, "pilot_fault").len()), (1, 0));
    let results = ["homeplug_av.cm_set_key_cnf.result".to_owned()];
    let answers = tshark(&lab.path("sim.pcapng"), "homeplug_av.mmhdr.mmtype == 0x6009", &results);
    assert_eq!(answers[..2], ["0x00", "0x01"]);
}

#[test]
fn the_car_sees_the_ef_step_that_the_agent_asks_for() {
    let lab = Lab::new();
    lab.write("agent.toml", "[slac.timers]\nfirst_request_ms = 1000\n");
    // The modem is away until the step has begun, so only the car's restart can lead to a link.
    let flags = "--plug-ins 1 --stay 0 --ef-from back --modem-fault hang=3s@400ms";
    let (states, all) = pipe(&lab, flags, "--config agent.toml | tee -p back");
    assert!(states.starts_with("BFB") && states.ends_with("BA"), "{states}");
    assert!(!events(&all, "matched").is_empty());
}
