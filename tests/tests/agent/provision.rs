//! `evse-agent key` against Debian's `hpavkey`, and every flow of `evse-agent provision` over veth.

use std::process::Command;

use e2e::{Lab, Process, ScriptedCar, Wire, program, project_root, run, run_with_input};
use serde_json::{Value, json};

const NMK: &str = "000102030405060708090A0B0C0D0E0F";
const SIMULATED: [&str; 3] = ["02:00:00:5a:00:01", "02:00:00:5a:00:02", "02:00:00:5a:00:03"];

fn agent(words: &[&str]) -> Command {
    let mut command = program("evse-agent");
    command.args(words);
    command
}

fn line(command: &mut Command) -> String {
    run(command).success().trim().to_owned()
}

fn hpavkey(flags: &[&str], password: &str) -> String {
    line(Command::new("hpavkey").args(flags).arg("--").arg(password))
}

/// A cable whose ends are `ours` and `theirs`, each with a state folder of the same name.
struct Bench(Lab);

impl Bench {
    fn new() -> Self {
        let lab = Lab::new();
        lab.veth("ours", "theirs");
        Self(lab)
    }

    fn command(&self, end: &str, words: &str) -> Command {
        let mut command = agent(&["provision", "--json", "--show-keys", "--interface", end]);
        command.args(["--state-dir", end]).args(words.split_whitespace()).current_dir(self.0.folder());
        command
    }

    /// Returns once the far end listens.
    fn start_theirs(&self, words: &str) -> Process {
        let mut process = Process::start(&mut self.command("theirs", words));
        process.wait_event("station");
        process
    }

    #[track_caller]
    fn succeed(&self, words: &str) -> Vec<Value> {
        run(&mut self.command("ours", words)).json_lines()
    }

    /// Requires that the flow fails for this reason, and leaves the key as it was.
    #[track_caller]
    fn fail(&self, words: &str, reason: &str) -> String {
        let before = self.key("ours");
        let mut process = Process::start(&mut self.command("ours", words));
        assert_eq!(process.wait_event("failed")["reason"], reason);
        assert_eq!(process.wait_exit(), Some(1));
        assert_eq!(self.key("ours"), before);
        process.stderr()
    }

    /// The stored key and its level.
    fn key(&self, end: &str) -> (String, u64) {
        key_in(&run(&mut self.command(end, "status --stay 0")).json_lines()[0])
    }

    /// Starts the example server, and returns it with the flags that reach it.
    fn https_server(&self, stations: &Value) -> (Process, String) {
        let openssl = |name: &str, more: &str| {
            let words = format!(
                "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
                 -keyout {name}.key -out {name}.pem {more}"
            );
            run(Command::new("openssl").args(words.split_whitespace()).current_dir(self.0.folder())).success()
        };
        let leaf = "-CA root.pem -CAkey root.key -addext basicConstraints=CA:FALSE";
        openssl("root", "");
        openssl("foreign", "");
        openssl("server", &format!("{leaf} -addext subjectAltName=IP:127.0.0.1"));
        openssl("client", leaf);
        self.0.write("stations.json", stations.to_string());
        let mut server = Process::start(
            Command::new("python3")
                .arg(project_root().join("examples/authentication_server.py"))
                .args("127.0.0.1 8443 server.pem server.key root.pem stations.json".split(' '))
                .current_dir(self.0.folder()),
        );
        server.wait_line("listening");
        (server, "--server 127.0.0.1:8443 --root root.pem --certificate client.pem --key client.key".into())
    }
}

fn key_in(event: &Value) -> (String, u64) {
    (event["nmk"].as_str().expect("a key").to_owned(), event["level"].as_u64().expect("a level"))
}

fn named<'a>(events: &'a [Value], name: &str) -> Vec<&'a Value> {
    events.iter().filter(|event| event["event"] == name).collect()
}

#[test]
fn keys_equal_those_of_hpavkey() {
    let printable = |index: usize| char::from(b' ' + (index * 37 % 95) as u8);
    let odd = (0..6).map(|start| (start * 50..start * 60 + 12).map(printable).collect());
    let random: Vec<String> = (0..10).map(|_| line(&mut agent(&["key", "random", "password"]))).collect();
    assert!(random.windows(2).all(|pair| pair[0] != pair[1]));
    for password in random.into_iter().chain(odd).chain(["-starts with a dash".into()]) {
        let nmk = line(&mut agent(&["key", "nmk", &password]));
        assert_eq!(nmk, hpavkey(&["-M"], &password), "{password}");
        assert_eq!(line(&mut agent(&["key", "dak", &password])), hpavkey(&["-D"], &password), "{password}");
        for level in ["0", "1"] {
            let nid = line(&mut agent(&["key", "nid", &nmk, "--level", level]));
            assert_eq!(nid, hpavkey(&["-N", "-L", level], &password), "{password}");
        }
    }
}

#[test]
fn a_password_comes_from_standard_input_or_a_prompt_and_a_weak_one_gets_a_warning() {
    let expected = hpavkey(&["-M"], "a strong password");
    for input in ["a strong password", "\u{feff}a strong password\r\n"] {
        let finished = run_with_input(&mut agent(&["key", "nmk"]), input.as_bytes());
        assert_eq!((finished.stdout.trim(), &*finished.stderr), (&*expected, ""));
    }

    let asking = format!("'{}' key nmk", agent(&[]).get_program().display());
    let mut terminal =
        Process::start(Command::new("python3").args(["-c", TYPIST, &asking, "a strong password"]));
    assert_eq!(terminal.wait_exit(), Some(0));
    assert!(terminal.stdout().contains(&expected) && !terminal.stdout().contains("strong"));

    let weak = run(&mut agent(&["key", "dak", "secret"]));
    assert!(weak.stderr.contains("weak") && !weak.stderr.contains("secret"), "{}", weak.stderr);
    assert_eq!(weak.success().trim(), hpavkey(&["-D"], "secret"));
    assert!(run(&mut agent(&["key", "nmk"])).failure(2).contains("empty"));
    assert!(
        run_with_input(&mut agent(&["key", "nmk"]), b"one\ntwo\n").failure(2).contains("more than one line")
    );
    assert!(run(&mut agent(&["key", "nid", "0123"])).failure(2).contains("expected 32 hex digits"));
}

/// Runs a command on a terminal, types a line at its prompt, and prints all that the terminal then shows.
const TYPIST: &str = "
import os, pty, sys
pid, terminal = pty.fork()
if pid == 0:
    os.execvp('sh', ['sh', '-c', sys.argv[1]])
os.read(terminal, 100)
os.write(terminal, sys.argv[2].encode() + b'\\n')
try:
    while shown := os.read(terminal, 100):
        print(shown.decode(), end='')
except OSError:
    pass
";

#[test]
fn a_preconfigured_set_finds_itself_and_loads_its_modem() {
    let bench = Bench::new();
    let mut modem = ScriptedCar::new(Wire::open("theirs"), 1);
    let mut loading = Process::start(&mut bench.command("ours", &format!("set-key {NMK} --load-modem")));
    modem.wait_for_new_key();
    loading.wait_event("modem_loaded");
    assert_eq!((loading.wait_exit(), modem.modem.key().map(hex::encode_upper)), (Some(0), Some(NMK.into())));

    let _theirs = bench.start_theirs(&format!("set-key {NMK} --stay 60"));
    let mut status = Process::start(&mut bench.command("ours", "status --stay 60"));
    let shown = status.wait_json("the network", |event| event["in_network"] == true);
    assert_eq!((&shown["traffic"], &shown["level"]), (&json!(true), &json!(1)));
}

#[test]
fn a_network_password_lets_us_in_and_is_shown_only_on_request() {
    let bench = Bench::new();
    let _theirs = bench.start_theirs("simulate member --loss 20");
    let words = ["provision", "network-password", "--stay", "60", "--interface", "ours", "--state-dir"];
    let mut ours = Process::start(agent(&words).arg(bench.0.path("ours")));
    ours.send_line("simulated-network");
    ours.close_input();
    ours.wait_line("In a network, traffic seen, secure level");
    ours.terminate();
    let nmk = hpavkey(&["-M"], "simulated-network");
    assert_eq!(bench.key("ours"), (nmk.clone(), 1));
    assert!(!(ours.stdout() + &ours.stderr()).to_uppercase().contains(&nmk));
}

#[test]
fn a_device_password_adds_that_device_and_a_wrong_one_none() {
    let bench = Bench::new();
    bench.succeed(&format!("set-key {NMK}"));
    let mut theirs = bench.start_theirs("simulate new new --loss 20");
    let events = bench.succeed("add-device simulated-device-2");
    assert_eq!(named(&events, "added")[0]["peer"], SIMULATED[1]);
    let taken = theirs.wait_event("key_changed");
    assert_eq!((&taken["station"], key_in(&taken)), (&json!(SIMULATED[1]), (NMK.into(), 1)));

    bench.fail(&format!("add-device simulated-device-2 --mac {}", SIMULATED[0]), "rejected");
    assert_eq!(theirs.wait_event("refused")["reason"], "wrong_key");
    assert_eq!(theirs.stdout().matches("key_changed").count(), 1);
}

#[test]
fn a_waiting_device_takes_a_key_only_under_its_own_dak() {
    let bench = Bench::new();
    let _theirs = bench.start_theirs("simulate authenticator --loss 10");
    bench.succeed(&format!("wait --dak {}", hpavkey(&["-D"], "simulated-device-0")));
    assert_eq!(bench.key("ours"), (hpavkey(&["-M"], "simulated-network"), 1));
    bench.succeed("reset");
    bench.fail("wait another-device-password --window 3", "no_key_offered");
}

#[test]
fn two_new_devices_found_a_network_and_the_same_button_then_adds_a_third() {
    let bench = Bench::new();
    let old = [bench.key("ours"), bench.key("theirs")];
    let mut theirs = bench.start_theirs("press");
    bench.succeed("press");
    assert_eq!(theirs.wait_exit(), Some(0));
    let key = bench.key("ours");
    assert!(key == bench.key("theirs") && !old.contains(&key));

    let mut third = bench.start_theirs("simulate joining --loss 10");
    bench.succeed("press");
    assert_eq!(key_in(&third.wait_event("key_changed")), key);
}

#[test]
fn a_new_device_joins_a_network() {
    let bench = Bench::new();
    let _theirs = bench.start_theirs("simulate adding --loss 10");
    bench.succeed("join");
    assert_eq!(bench.key("ours"), ("5A".repeat(16), 0));
}

#[test]
fn two_buttons_at_once_stop_a_single_add_but_not_a_chain() {
    let bench = Bench::new();
    let mut ours = Process::start(&mut bench.command("ours", "add"));
    ours.wait_event("station");
    let theirs = bench.start_theirs("simulate joining joining");
    assert_eq!(ours.wait_event("failed")["reason"], "overlap");
    assert_eq!(ours.wait_exit(), Some(1));
    assert!(!theirs.stdout().contains("key_changed"));
    drop(theirs);

    let mut ours = Process::start(&mut bench.command("ours", "add --chain --window 5"));
    let key = key_in(&ours.wait_event("station"));
    let mut theirs = bench.start_theirs("simulate joining joining joining");
    SIMULATED.iter().for_each(|_| assert_eq!(key_in(&theirs.wait_event("key_changed")), key));
    assert_eq!(ours.wait_exit(), Some(0));
}

#[test]
fn levels_and_long_presses_discard_the_key() {
    let bench = Bench::new();
    let mut keys = vec![bench.key("ours").0];
    let mut change = |words, level| {
        bench.succeed(words);
        let (key, new_level) = bench.key("ours");
        assert!(new_level == level && !keys.contains(&key), "{words}");
        keys.push(key);
    };
    change("level secure", 1);
    bench.fail("press", "secure_level");
    bench.fail("add", "secure_level");
    bench.fail("press 16", "press_too_long");
    bench.fail(&format!("set-key --level 0 {}", bench.key("ours").0), "same_key");
    change("press 6", 0);
    change("level 1", 1);
    change("level simple-connect", 0);
    bench.fail("join --window 3", "no_partner");
}

#[test]
fn a_table_or_an_https_server_decides_who_gets_the_key_by_dak() {
    let bench = Bench::new();
    let dak = hpavkey(&["-D"], "simulated-device-2");
    bench
        .0
        .write("stations.csv", format!("\u{feff}Delivery 7;\r\n\r\nDAK;MAC\r\n{dak};02-00-00-5A-00-02\r\n"));
    let (_server, https) = bench.https_server(&json!({ SIMULATED[1]: { "dak": dak } }));
    for server in ["--csv stations.csv", &https] {
        let mut theirs = bench.start_theirs("simulate new new --loss 10");
        let mut ours = Process::start(&mut bench.command("ours", &format!("authorise {server}")));
        let key = key_in(&ours.wait_event("station"));
        let taken = theirs.wait_event("key_changed");
        assert_eq!((&taken["station"], key_in(&taken)), (&json!(SIMULATED[1]), key));
        let refusal = |event: &Value| event["peer"] == SIMULATED[0] && event["reason"] == "not_authorised";
        ours.wait_json("a refusal", refusal);
    }
}

#[test]
fn a_table_or_an_https_server_approves_a_button() {
    let bench = Bench::new();
    bench.0.write("stations.csv", format!("mac\n{}\n", SIMULATED[1]));
    let (_server, https) = bench.https_server(&json!({ SIMULATED[1]: {} }));
    for server in ["--csv stations.csv", &https] {
        let mut ours = Process::start(&mut bench.command("ours", &format!("add {server}")));
        ours.wait_event("station");
        let stranger = bench.start_theirs("simulate joining");
        assert_eq!(ours.wait_event("refused")["reason"], "not_authorised");
        drop(stranger);
        let _theirs = bench.start_theirs("simulate new joining");
        assert_eq!(ours.wait_event("added")["peer"], SIMULATED[1]);
        assert_eq!(ours.wait_exit(), Some(0));
    }
}

#[test]
fn a_station_fetches_its_key_from_a_table_or_a_server_that_it_trusts() {
    let bench = Bench::new();
    let mac = bench.0.mac("ours");
    bench.0.write("stations.csv", "mac,network password\n");
    bench.fail("fetch --csv stations.csv", "not_authorised");
    bench.0.write("stations.csv", format!("mac,network password\n{mac},\"the depot, north\"\n"));
    bench.succeed("fetch --csv stations.csv");
    assert_eq!(bench.key("ours"), (hpavkey(&["-M"], "the depot, north"), 1));
    bench.0.write("stations.csv", format!("mac,nmk\n\n{mac},12\n"));
    assert!(
        run(&mut bench.command("ours", "fetch --csv stations.csv"))
            .failure(2)
            .contains("stations.csv: line 3")
    );

    let (server, https) = bench.https_server(&json!({ mac: { "nmk": NMK } }));
    let log =
        bench.fail(&format!("fetch {}", https.replace("root.pem", "foreign.pem")), "server_unavailable");
    assert!(log.contains("does not chain"), "{log}");
    bench.fail(&format!("fetch {}", https.replace("client.", "foreign.")), "server_unavailable");
    bench.succeed(&format!("fetch {https}"));
    assert_eq!(bench.key("ours"), (NMK.into(), 1));
    drop(server);
    bench.fail(&format!("fetch {https}"), "server_unavailable");
}

#[test]
fn inspect_opens_a_recorded_exchange_given_the_password_or_the_key() {
    let bench = Bench::new();
    bench.succeed(&format!("set-key {NMK}"));
    let (tap, _theirs) = (Wire::open("ours"), bench.start_theirs("simulate new"));
    bench.succeed("add-device simulated-device-1");
    let recording = bench.0.path("exchange.pcapng");
    let mut writer = captures::Writer::new(std::fs::File::create(&recording).unwrap()).unwrap();
    let interface = writer.add_interface("ours").unwrap();
    std::iter::from_fn(|| tap.receive()).for_each(|it| writer.write(interface, it.time, &it.bytes).unwrap());
    writer.flush().unwrap();

    let dak = hpavkey(&["-D"], "simulated-device-1");
    for (flags, nmk) in [
        (["--password", "simulated-device-1"], json!(NMK.to_lowercase())),
        (["--key", &dak], json!(NMK.to_lowercase())),
        (["--password", "simulated-device-2"], Value::Null),
    ] {
        let report = run(agent(&["inspect", "--json", "--show-keys", &recording]).args(flags)).json();
        assert_eq!(report["key_exchanges"][0]["nmk"], nmk);
    }
}
