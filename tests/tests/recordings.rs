//! `inspect` and `replay` as commands. What they find is tested in the `captures` crate.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use e2e::{Browser, Finished, Lab, program, project_root, run, run_with_input};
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
    for format in ["pcap", "nsecpcap", "pcapng"] {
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
    let cases = [
        (lab.path("missing"), "No such file"),
        (lab.path(""), "Is a directory"),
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
    assert_eq!(agent(&["replay", "--json", "--strict", &file]).json()["matched"], 1);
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
    browser.screenshot("recording-phone");
    assert_eq!(browser.errors(), [""; 0]);
}
