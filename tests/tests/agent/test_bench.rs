//! `evse-agent test` on real time: against the agent, Debian's `evse`, and chargers that misbehave.

use std::path::Path;
use std::process::Command;

use e2e::{Browser, Lab, Process, program, run, wait_until};
use serde_json::Value;

use crate::agent;

const CERTIFIED: &str = "run --interface {iface} --pilot stdin --profile certified";

fn agents_path() -> String {
    program("evse-agent").get_program().to_string_lossy().into_owned()
}

/// The bench with a shell script as its charger, in which `$AGENT` is the agent.
fn bench(lab: &Lab, flags: &str, script: &str) -> Command {
    let mut command = agent(&format!("test --json {flags}"));
    command.args(["--", "sh", "-c", script]).env("AGENT", agents_path()).current_dir(lab.folder());
    command
}

fn report(command: &mut Command, code: i32) -> Value {
    let finished = run(command);
    assert_eq!(finished.code, Some(code), "{}{}", finished.stdout.replace("},{", "},\n{"), finished.stderr);
    serde_json::from_str(&finished.stdout).expect("one JSON object")
}

#[track_caller]
fn assert_case(report: &Value, name: &str, verdict: &str, words: &str) {
    let cases = report["cases"].as_array().expect("a list of cases");
    let case =
        cases.iter().find(|case| case["name"].as_str().is_some_and(|it| it.ends_with(name))).expect(name);
    assert!(
        case["verdict"] == verdict && case["reason"].as_str().is_some_and(|it| it.contains(words)),
        "{case}"
    );
}

#[test]
fn the_certified_agent_passes_the_quick_cases() {
    let lab = Lab::new();
    let mut command = agent("test --json --quick --events --recording");
    command.arg(e2e::project_root().join("captures/samples/match.pcapng"));
    command.args([
        "--dlink-command",
        "\"$AGENT\" ctl --control {dir}/socket link {request}",
        "--",
        &agents_path(),
    ]);
    command.args(CERTIFIED.split(' ')).args(["--json", "--control", "{dir}/socket"]);
    let report = report(command.env("AGENT", agents_path()).current_dir(lab.folder()), 0);
    assert!(report["totals"]["pass"].as_u64() >= Some(120), "{}", report["totals"]);
    assert_case(&report, "CmValidate_010", "skip", "--validation none");
    assert!(report["note"].as_str().is_some_and(|note| note.contains("no certificate")));
}

#[test]
fn debians_evse_fails_for_its_known_faults_and_the_reports_say_so() {
    let lab = Lab::new();
    lab.write("evse.ini", "[default]\nsettle time = 0\ncharge time = 0\n");
    let flags =
        "--case F01|F10-report|F16-request-with|F28-new-key-for --junit out/junit.xml --html out/report.html";
    let hostile = r"printf '</pre><script>document.title=1</script>\033[2J\377]]>\n'";
    let report = report(&mut bench(&lab, flags, &format!("{hostile}; exec evse -i {{iface}}")), 1);
    assert_case(&report, "F01-confirmation-values", "fail", "response_type 0 in place of 1");
    assert_case(&report, "F10-report-is-the-mean", "pass", "");
    assert_case(&report, "F16-request-with-nothing-plugged-in", "fail", "Expected silence");
    assert_case(&report, "F28-new-key-for-each-plug-in", "fail", "No key serves two plug-ins");

    let kept = lab.path("evse-test-failures/F28-new-key-for-each-plug-in");
    let grants = ["-n", "-r", &format!("{kept}.pcapng"), "-Y", "homeplug_av.mmhdr.mmtype == 0x607d"];
    assert_eq!(run(Command::new("tshark").args(grants)).success().lines().count(), 2);
    assert!(std::fs::read(format!("{kept}.log")).expect("the charger's output").starts_with(b"</pre>"));

    let count =
        "import sys, xml.etree.ElementTree as x; print(len(x.parse(sys.argv[1]).findall('.//failure')))";
    assert_eq!(run(Command::new("python3").args(["-c", count, &lab.path("out/junit.xml")])).success(), "3\n");

    let browser = Browser::start(&lab);
    browser.resize(380, 800);
    browser.open(&format!("file://{}", lab.path("out/report.html")));
    assert_eq!(
        browser.script("return [document.title, document.scripts.length]"),
        serde_json::json!(["SLAC test report", 0])
    );
    assert!(browser.texts("pre")[0].starts_with(r"</pre><script>document.title=1</script>\u001b[2J"));
    assert_eq!(browser.texts("svg.ladder").len(), 3);
    assert_eq!(browser.script("return document.documentElement.scrollWidth <= innerWidth"), true);
}

#[test]
fn a_charger_that_crashes_hangs_floods_or_forks_is_reported() {
    let lab = Lab::new();
    let chargers = [
        ("echo the end; kill -SEGV $$", "crashed with SIGSEGV. The last output was \"the end\""),
        ("exit 3", "exited with code 3"),
        ("trap '' TERM; sleep 1000", "outlived SIGTERM"),
        ("yes", "flooded its output"),
        ("for i in $(seq 300); do sleep 1000 & done; wait", "forked over 200 processes"),
    ];
    for (script, words) in chargers {
        let startup = if words.contains("SIGTERM") { "100ms" } else { "60s" };
        let mut command = bench(&lab, &format!("--case F0[12] --startup {startup}"), script);
        let report: Value = serde_json::from_str(&run(&mut command).stdout).expect("one JSON object");
        assert!(report["cases"][0]["reason"].as_str().is_some_and(|it| it.contains(words)), "{report}");
        assert_eq!(report["totals"]["pass"], 0);
    }
}

/// Whether a process has `word` on its command line.
fn is_running(word: &str) -> bool {
    let processes = std::fs::read_dir("/proc").expect("/proc is mounted").flatten();
    let mut lines = processes.filter_map(|entry| std::fs::read(entry.path().join("cmdline")).ok());
    lines.any(|line| line.split(|byte| *byte == 0).any(|part| part == word.as_bytes()))
}

#[test]
fn no_process_outlives_its_case_or_a_killed_bench() {
    let lab = Lab::new();
    let marker = format!("1000.{}", std::process::id());
    let script = format!("setsid sleep {marker} & exec \"$AGENT\" {CERTIFIED}");
    let report = report(&mut bench(&lab, "--case F01", &script), 0);
    assert_case(&report, "F01-confirmation-values", "pass", "left forked processes behind");
    assert!(!is_running(&marker));

    let running = Process::start(bench(&lab, "--case F04", &script).env("TMPDIR", lab.folder()));
    wait_until("the charger's child", || is_running(&marker).then_some(()));
    drop(running);
    wait_until("the end of the charger's child", || (!is_running(&marker)).then_some(()));
}

#[test]
fn a_bench_that_is_held_up_blames_no_charger() {
    let lab = Lab::new();
    let script = format!("exec \"$AGENT\" {CERTIFIED}");
    let mut running = Process::start(&mut bench(&lab, "--case F14-match-request-at-once", &script));
    let signal = |name: &str| run(Command::new("sh").args(["-c", &format!("kill -{name} {}", running.id())]));
    // The pauses are the fault that this test plants.
    while running.stdout().is_empty() {
        signal("STOP");
        std::thread::sleep(std::time::Duration::from_millis(250));
        signal("CONT");
        std::thread::sleep(std::time::Duration::from_millis(100));
    }
    assert_eq!(running.wait_exit(), Some(1));
    let report = serde_json::from_str(&running.stdout()).expect("one JSON object");
    assert_case(&report, "F14-match-request-at-once", "inconclusive", "late in all 3 tries");
}

#[test]
fn it_needs_no_root_and_the_charger_sees_its_own_interface_in_sys() {
    let lab = Lab::new();
    let script = format!("test -e /sys/class/net/{{iface}}/address && exec \"$AGENT\" {CERTIFIED}");
    let inner = bench(&lab, "--case F01", &script);
    let mut command = Command::new("unshare");
    command.args(["--map-user=1000", "--map-group=1000"]).arg(inner.get_program()).args(inner.get_args());
    assert_eq!(report(command.env("AGENT", agents_path()).current_dir(lab.folder()), 0)["totals"]["pass"], 1);
}

fn running_charger(lab: &Lab, flags: &str) -> Value {
    let mut command = agent(&format!("test --json {flags}"));
    let pilot = format!("'{}' ctl --control socket pilot {{state}}", agents_path());
    report(command.args(["--pilot-command", &pilot]).current_dir(lab.folder()), 0)
}

#[test]
fn a_running_charger_is_tested_at_an_interface_with_a_command_for_its_pilot() {
    let lab = Lab::new();
    lab.veth("eth1", "far");
    let _charger = Process::start(agent("run --interface eth1 --control socket").current_dir(lab.folder()));
    let report =
        running_charger(&lab, "--interface far --case PLCLinkStatus_002$|F10-report|F28-new-key-after");
    assert_case(&report, "CMN_VTB_PLCLinkStatus_002", "pass", "");
    assert_case(&report, "F10-report-is-the-mean", "pass", "");
    assert_case(&report, "F28-new-key-after-restart", "skip", "a charger that the bench starts itself");
}

#[test]
fn a_charger_is_tested_through_a_cars_modem() {
    let lab = Lab::new();
    lab.veth("eth1", "far");
    lab.veth("car", "carfar");
    let _modems = Process::start(&mut agent("sim --interface far --car-interface carfar"));
    let _charger = Process::start(agent("run --interface eth1 --control socket").current_dir(lab.folder()));
    let report =
        running_charger(&lab, "--interface car --car-modem --case CMN_VTB_PLCLinkStatus_002|F10-report");
    assert_case(&report, "CMN_VTB_PLCLinkStatus_002", "pass", "");
    assert_case(&report, "F10-report-is-the-mean", "skip", "the bench to play the charger's modem");
}

#[test]
fn wrong_usage_is_refused_before_any_case_runs() {
    let lab = Lab::new();
    lab.write("mine.toml", "[[case]]\r\nname = \"one\"\r\nsteps = [{ pilt = \"B\" }]\r\n");
    let mistakes = [
        ("--suite mine.toml -- true", "mine.toml: line 3: unknown key `pilt`; did you mean `pilot`?"),
        ("--suite feild -- true", "did you mean `field`?"),
        ("--case no-such-case -- true", "no case matches"),
        ("--pilot-command true -- true", "must have {state}"),
        ("-- ./missing", "cannot start the charger \"./missing\""),
        ("--quick", "COMMAND"),
    ];
    for (flags, words) in mistakes {
        let log = run(agent(&format!("test {flags}")).current_dir(lab.folder())).failure(2);
        assert!(log.contains(words), "{flags}: {log}");
    }
    assert!(!Path::new(&lab.path("evse-test-failures")).exists());
    let list = run(&mut agent("test --list --json --suite conformance")).json();
    assert_eq!(list["cases"].as_array().map(Vec::len), Some(102));
}
