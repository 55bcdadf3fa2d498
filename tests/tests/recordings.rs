//! `inspect` and `replay` as commands. What they find is tested in the `captures` crate.

use std::fs;
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use e2e::{Browser, Finished, Lab, Process, ScriptedCar, Wire, program, project_root, run, run_with_input};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::{Value, json};

fn sample(name: &str) -> String {
    project_root().join(format!("captures/samples/{name}.pcapng")).display().to_string()
}

fn agent(words: &[&str]) -> Finished {
    run(program("evse-agent").args(words))
}

fn attempts(file: &str) -> Value {
    agent(&["inspect", "--json", file]).json()["attempts"].take()
}

#[test]
fn files_rewritten_by_other_tools_read_the_same() {
    let (lab, original) = (Lab::new(), sample("crosstalk"));
    let expected = attempts(&original);
    assert_eq!(expected.as_array().map(Vec::len), Some(2));

    let copy = lab.path("no extension");
    for format in ["pcap", "nsecpcap", "modpcap", "pcapng"] {
        run(Command::new("editcap").args(["-F", format, &original, &copy])).success();
        assert_eq!(attempts(&copy), expected, "{format}");
    }
    run(Command::new("gzip").arg(&copy)).success();
    let packed = fs::read(format!("{copy}.gz")).expect("gzip's output");
    assert_eq!(
        run_with_input(program("evse-agent").args(["inspect", "--json", "-"]), &packed).json()["attempts"],
        expected
    );

    run(Command::new("mergecap").args(["-w", &copy, &original, &original])).success();
    let verdicts = |file: &str| {
        agent(&["replay", file])
            .success()
            .lines()
            .filter(|line| !line.contains("from frame"))
            .collect::<String>()
    };
    assert_eq!(verdicts(&copy), verdicts(&original));
}

#[test]
fn a_cut_off_recording_gives_a_warning_and_its_attempts() {
    let whole = fs::read(sample("match")).expect("the sample");
    for command in ["inspect", "replay"] {
        let finished =
            run_with_input(program("evse-agent").args([command, "--json", "-"]), &whole[..whole.len() - 9]);
        assert!(finished.stderr.contains("cut off"), "{finished:?}");
        assert_eq!(finished.json()["attempts"][0]["outcome"], "matched");
    }
}

#[test]
fn what_cannot_be_read_is_named_and_nothing_is_printed() {
    let lab = Lab::new();
    fs::create_dir(lab.path("folder")).expect("a folder");
    let cases = [
        (lab.path("missing"), "No such file"),
        (lab.path("folder"), "no recording"),
        (lab.write("empty", ""), "empty"),
        (lab.write("notes.pcap", "some notes"), "not a pcap"),
    ];
    for (command, (file, cause)) in
        ["inspect", "replay"].into_iter().flat_map(|command| cases.iter().map(move |case| (command, case)))
    {
        let finished = agent(&[command, "--json", file]);
        assert_eq!(finished.stdout, "");
        let log = finished.failure(1);
        assert!(log.contains(file) && log.contains(cause), "{log}");
    }
}

#[test]
fn keys_show_only_when_asked_and_then_the_page_is_private() {
    let (lab, file) = (Lab::new(), sample("match"));
    let page = lab.path("page.html");
    let key = agent(&["inspect", "--json", "--show-keys", &file]).json()["attempts"][0]["nmk"].take();
    let key = key.as_str().expect("a key");
    let written = |flags: &[&str]| {
        let text = agent(&[&["inspect", &file, "--html", &page], flags].concat()).success();
        [text, fs::read_to_string(&page).expect("the page")].map(|output| output.contains(key))
    };
    assert_eq!(written(&[]), [false; 2]);
    assert_eq!(written(&["--show-keys"]), [true; 2]);
    assert_eq!(fs::metadata(&page).expect("the page").permissions().mode() & 0o777, 0o600);
}

#[test]
fn the_page_never_replaces_a_recording() {
    let (lab, content) = (Lab::new(), fs::read(sample("match")).expect("the sample"));
    let file = lab.write("mine.pcapng", &content);
    for input in [&file, &sample("match")] {
        assert!(agent(&["inspect", input, "--html", &file]).failure(2).contains("is a recording"));
        assert_eq!(fs::read(&file).expect("the recording"), content);
    }
}

#[test]
fn replay_fails_when_settings_would_lose_a_recorded_match() {
    let (lab, file) = (Lab::new(), sample("match"));
    for flag in ["--strict", "--profile=certified"] {
        assert_eq!(agent(&["replay", "--json", flag, &file]).json()["matched"], 1);
    }
    let config = lab.write("agent.toml", "[slac]\nattenuation_ceiling_db = 5\n");
    let finished = agent(&["replay", &file, "--config", &config]);
    assert!(finished.stdout.contains("attenuation_too_high"), "{finished:?}");
    finished.failure(1);
}

#[test]
fn the_manual_shows_real_output() {
    let manual = fs::read_to_string(project_root().join("docs/recordings.md")).expect("the manual");
    for (command, name) in [("inspect", "match"), ("replay", "wrong-run-id")] {
        let output = agent(&[command, &sample(name)]).success();
        assert!(
            manual.contains(&format!("{command} captures/samples/{name}.pcapng\n{output}```")),
            "{output}"
        );
    }
}

#[test]
fn the_page_draws_ladders_and_plots_and_loads_nothing() {
    let lab = Lab::new();
    let joined =
        ["crosstalk", "wrong-run-id"].map(|name| fs::read(sample(name)).expect("the sample")).concat();
    let page = lab.path("page.html");
    agent(&["inspect", &lab.write("<b>two.pcapng", joined), "--html", &page]).success();

    let browser = Browser::start(&lab);
    browser.open(&format!("file://{page}"));
    assert_eq!(browser.texts("h1"), ["<b>two.pcapng"]);
    assert_eq!((browser.texts("svg.ladder").len(), browser.texts("svg.plot").len()), (3, 2));
    browser.wait_text(".ladder .bad text", "wrong RunID");
    browser.screenshot("recording");
    browser.resize(375, 1400);
    let facts = "[document.documentElement.scrollWidth <= innerWidth, performance.getEntriesByType('resource').length]";
    assert_eq!(browser.script(&format!("return {facts}")), json!([true, 0]));
    let smallest = "Math.min(...[...document.querySelectorAll('.ladder text')].map(it => it.getBoundingClientRect().height))";
    assert_eq!(browser.script(&format!("return {smallest} >= 12")), true);
    browser.screenshot("recording-phone");

    let folder = project_root().join("captures/samples").display().to_string();
    agent(&["inspect", &folder, "--html", &page]).success();
    browser.open(&format!("file://{page}"));
    browser.wait_text("h2", "samples/wrong-run-id.pcapng, frame");
    assert_eq!(browser.script(&format!("return {facts}")), json!([true, 0]));
    browser.screenshot("fleet-phone");
    assert_eq!(browser.errors(), [""; 0]);
}

/// Runs a shell command in the lab's folder, with the sample of a match as `$1`.
fn shell(lab: &Lab, script: &str) {
    run(Command::new("sh").current_dir(lab.folder()).args(["-ec", script, "sh", &sample("match")])).success();
}

#[test]
fn archives_are_read_as_they_come() {
    let lab = Lab::new();
    shell(
        &lab,
        r#"cp "$1" m; cp m n; echo notes >README
        gzip -k m; xz -k m; zstd -q m; zip -q m.zip m; xz -C sha256 <m >sha.xz; cat m.xz m.xz >two.xz; cat m.zst m.zst >two.zst
        tar czf many.tgz m.xz n README; zip -q many.zip many.tgz m.zst README"#,
    );
    let expected = attempts(&sample("match"));
    for name in ["m.gz", "m.xz", "sha.xz", "m.zst", "m.zip"] {
        assert_eq!(attempts(&lab.path(name)), expected, "{name}");
        let packed = fs::read(lab.path(name)).expect("the archive");
        let piped = run_with_input(program("evse-agent").args(["inspect", "--json", "-"]), &packed);
        assert_eq!(piped.json()["attempts"], expected, "{name}");
    }
    for name in ["two.xz", "two.zst"] {
        assert_eq!(attempts(&lab.path(name)).as_array().map(Vec::len), Some(2), "{name}");
    }
    let report = agent(&["inspect", "--json", &lab.path("many.zip")]).json();
    let names: Vec<_> =
        report["files"].as_array().expect("files").iter().map(|it| it["file"].clone()).collect();
    assert_eq!(
        names,
        ["many.tgz/m.xz", "many.tgz/n", "m.zst"].map(|it| json!(lab.path(&format!("many.zip/{it}"))))
    );
    assert_eq!(report["summary"]["matched"], 3);
}

#[test]
fn an_archive_that_unpacks_beyond_the_limit_is_refused() {
    let lab = Lab::new();
    shell(&lab, r#"cp "$1" m; cp m deep; for i in 1 2 3 4 5 6; do gzip deep; mv deep.gz deep; done"#);
    shell(&lab, "truncate -s 60M big.log; tar c big.log m | zstd -q >bomb.tar.zst");
    assert!(agent(&["inspect", &lab.path("bomb.tar.zst")]).failure(1).contains("500 times its size"));
    assert!(agent(&["inspect", &lab.path("deep")]).failure(1).contains("more than 5 times over"));
}

#[test]
fn one_bad_file_does_not_stop_a_folder() {
    let lab = Lab::new();
    shell(
        &lab,
        r#"mkdir -p in/b; echo no >in/a.pcap; cp "$1" in/b/x; echo notes >in/notes.txt; ln -s .. in/b/loop; mkfifo in/c"#,
    );
    for command in ["inspect", "replay"] {
        let finished = agent(&[command, "--json", &lab.path("in")]);
        let report: Value = serde_json::from_str(&finished.stdout).expect("JSON");
        assert!(finished.failure(1).contains("1 of 2 files could not be read"));
        let [bad, good] = &report["files"].as_array().expect("files")[..] else { panic!("{report}") };
        assert!(bad["error"].as_str().is_some_and(|error| error.contains("not a pcap")), "{bad}");
        assert_eq!(
            (&good["file"], &good["attempts"][0]["outcome"]),
            (&json!(lab.path("in/b/x")), &json!("matched"))
        );
    }
}

#[test]
fn a_check_fails_unless_the_recording_shows_a_timely_match() {
    let lab = Lab::new();
    shell(&lab, r#"editcap -r "$1" none 1-3; editcap -r "$1" cut 1-20"#);
    let offset = lab.write("agent.toml", "[slac]\nattenuation_offset_db = 20\n");
    for command in ["inspect", "replay"] {
        agent(&[command, "--check", &sample("match"), &sample("crosstalk")]).success();
        for (file, why) in [(sample("wrong-run-id"), "failed"), (lab.path("none"), "is no attempt")] {
            agent(&[command, &file]).success();
            assert!(agent(&[command, "--check", &file]).failure(1).contains(why), "{command} {file}");
        }
    }
    assert!(
        agent(&["inspect", "--check", &lab.path("cut")]).failure(1).contains("no attempt is shown to match")
    );
    agent(&["replay", "--config", &offset, &sample("match")]).success();
    let log = agent(&["replay", "--check", "--config", &offset, &sample("match")]).failure(1);
    assert!(log.contains("more attenuation than a car accepts"), "{log}");
}

fn press_ctrl_c(process: &mut Process) {
    kill(Pid::from_raw(process.id().cast_signed()), Signal::SIGINT).expect("a child of ours");
    assert_eq!(process.wait_exit(), Some(0));
}

#[test]
fn an_attempt_on_an_open_pipe_is_printed_and_ctrl_c_gives_the_summary() {
    let lab = Lab::new();
    shell(&lab, "mkfifo pipe");
    let mut inspect = Process::start(program("evse-agent").args(["inspect", &lab.path("pipe")]));
    let mut pipe = fs::File::create(lab.path("pipe")).expect("the pipe");
    pipe.write_all(&fs::read(sample("match")).expect("the sample")).expect("room in the pipe");
    inspect.wait_line("Attempt 1: matched");
    press_ctrl_c(&mut inspect);
    assert!(inspect.stdout().contains("1 attempt, 1 matched"), "{}", inspect.stdout());
}

#[test]
fn a_running_agent_is_followed_on_its_interface_and_by_its_flight_recorder() {
    let lab = Lab::new();
    lab.veth("eth1", "far");
    let mut car = ScriptedCar::new(Wire::open("far"), 1);
    let mut inspect = Process::start(program("evse-agent").args(["inspect", "--interface", "eth1"]));
    inspect.wait_log("listening on eth1");
    let (socket, saved) = (lab.path("socket"), lab.path("saved.pcapng"));
    let flags = ["run", "--interface", "eth1", "--pilot", "stdin", "--json", "--control", &socket];
    let mut charger = Process::start(program("evse-agent").args(flags));
    let serve_until = |car: &mut ScriptedCar, process: &Process, text: &str| {
        car.serve_until(text, |_, _| process.stdout().contains(text).then_some(()));
    };
    serve_until(&mut car, &charger, "modem_ready");
    charger.send_line("B");
    serve_until(&mut car, &charger, "plugged");
    car.attempt();
    serve_until(&mut car, &charger, "link_up");
    serve_until(&mut car, &inspect, "Attempt 1: matched");
    press_ctrl_c(&mut inspect);
    assert!(inspect.stdout().starts_with(&format!("Recorded at the charger {}", lab.mac("eth1"))));

    charger.send_line("A");
    serve_until(&mut car, &charger, "link_down");
    agent(&["ctl", "--control", &socket, "recording", &saved]).success();
    let text = agent(&["inspect", &saved]).success();
    for words in
        ["Attempt 1 on eth1: matched", "Connector eth1:", "The pilot went to B.", "ended (unplugged)"]
    {
        assert!(text.contains(words), "{text}");
    }
    let counted = run(Command::new("tshark").args(["-r", &saved])).success().lines().count();
    assert_eq!(agent(&["inspect", "--json", &saved]).json()["frames_total"], counted);
}
