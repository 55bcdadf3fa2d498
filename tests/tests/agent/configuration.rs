//! The configuration file, as people write and mistype it.

use e2e::{Finished, Lab, Process, project_root, run};

use crate::{agent, cable};

const CONNECTOR: &str = "[[connector]]\ninterface = \"eth1\"\n";

fn check(content: impl AsRef<[u8]>) -> Finished {
    let file = tempfile::NamedTempFile::new().expect("a scratch file");
    std::fs::write(&file, content).expect("a writable scratch file");
    run(agent("check-config").arg(file.path()))
}

#[test]
fn mistakes_are_refused_with_their_place_and_a_way_out() {
    let mistakes = [
        ("\n\npilto = 'stdin'\n", "line 3: unknown key `pilto`; did you mean `pilot`?"),
        ("pilot = 'allways'\n", "line 1: unknown value `allways`; did you mean `always`?"),
        ("[slac.timers]\nsounding = 600\n", "line 2: unknown key `sounding`; did you mean `sounding_ms`?"),
        ("[slac]\nstrict = 'yes'\n", "line 2: invalid type"),
        ("[slac]\nreport_delay_ms = 900\n", "report_delay must be from 0 to 500 ms, not 900"),
        ("json = true\njson = false\n", "line 2: duplicate key"),
        (CONNECTOR, "two connectors use the interface eth1"),
        ("[[connector]]\ninterface = 'a/b'\n", "is no interface name"),
        ("[mash]\n", "state_dir"),
        ("[slac]\nkey_result = 'one'\n", "line 2: `key_result` belongs in [slac.modem]"),
        ("[slac]\njson = true\n", "line 2: `json` belongs above the first section"),
        ("[slac]\nattenuation_offset_db = -2.5\n", "expected a whole number from -128 to 127"),
        ("[secure]\nkey = []\n", "did you mean `keys`?"),
        ("state_dir = 's'\nstorage_key = '/missing'\n[mash]\n", "for storage_key, cannot read /missing"),
    ];
    for (text, complaint) in mistakes {
        let message = check(format!("{text}{CONNECTOR}")).failure(2);
        assert!(message.contains(complaint), "{message}");
    }
    assert!(check("[connector]\ninterface = 'eth1'\n").failure(2).contains("written [[connector]]"));
    assert!(run(&mut agent("check-config /dev/null --interface eth7")).success().contains("eth7"));
    assert!(check("").failure(2).contains("[[connector]]"));
    assert!(run(&mut agent("check-config /dev/zero")).failure(2).contains("larger than"));
}

#[test]
fn a_file_saved_on_windows_reads_like_a_clean_one() {
    let clean = format!("# Zoë's bench\npilot = \"always\"\n{CONNECTOR}name = \"left\"\n");
    let windows = format!("\u{feff}{}", clean.replace('\n', "\r\n"));
    let utf16: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let code_page: Vec<u8> = clean.chars().map(|c| c as u8).collect();
    let expected = check(&clean).success();
    assert!(expected.contains("left") && expected.contains("always"));
    for saved in [windows.into_bytes(), utf16, code_page] {
        assert_eq!(check(saved).success(), expected);
    }
}

#[test]
fn the_packaged_file_is_valid_and_so_are_its_commented_slac_defaults() {
    let packaged = std::fs::read_to_string(project_root().join("packaging/config.toml")).unwrap();
    check(&packaged).success();
    let (slac, _) = packaged.split_once("\n## Integrations").unwrap();
    check(slac.replace("\n# ", "\n")).success();
}

#[test]
fn flags_override_the_file_and_a_connector_overrides_the_shared_settings() {
    let lab = Lab::new();
    let mut car = cable(&lab, "eth1", 1);
    let text = format!(
        "pilot = 'stdin'\n[slac]\nattenuation_offset_db = 9\n\
         {CONNECTOR}slac.attenuation_offset_db = -3\n[[connector]]\ninterface = 'eth2'\n"
    );
    let file = lab.write("config.toml", text);
    let mut charger =
        Process::start(&mut agent(&format!("run --config {file} --interface eth1 --pilot always --json")));
    car.wait_for_new_key();
    car.attempt();
    assert_eq!(charger.wait_event("matched")["attenuation_db"], 20.0);
    assert!(!charger.stdout().contains("eth2"));
}

#[test]
fn an_output_replaces_its_own_kind_and_never_the_configuration() {
    let lab = Lab::new();
    let (file, recording, page) =
        (lab.write("config.toml", CONNECTOR), lab.path("a.pcapng"), lab.path("a.html"));
    for _ in 0..2 {
        run(&mut agent(&format!("demo --pcap {recording}"))).success();
        run(&mut agent(&format!("inspect {recording} --html {page}"))).success();
    }
    for command in ["demo --pcap", "run --interface eth1 --pcap", &format!("inspect {recording} --html")] {
        assert!(run(&mut agent(&format!("{command} {file}"))).failure(1).contains("left as it is"));
    }
    assert_eq!(std::fs::read_to_string(file).unwrap(), CONNECTOR);
}

#[test]
fn bench_settings_and_paths_that_cannot_work_are_warned_of_and_not_refused() {
    let long = format!("[control]\nsocket = '/{}'\n", "x".repeat(107));
    for (text, warning) in [
        ("pilot = 'always'\n", "\"always\" is for a bench"),
        ("slac.bench_attenuation_db = 20\n", "bench_attenuation_db is for a bench"),
        ("slac.strict = true\n", "the strict profile is for a bench"),
        (
            "state_dir = 's'\nmash.enable_key = '00112233445566778899aabbccddeeff'\n",
            "enable_key is for a bench",
        ),
        ("pcap = 'frames.pcapng'\n", "writes network keys"),
        ("pcap = '/missing/frames.pcapng'\n", "lies in a folder that does not exist"),
        ("state_dir = '/etc/passwd'\n[mash]\n", "state_dir: /etc/passwd is no folder"),
        ("state_dir = '/etc/passwd/state'\n[mash]\n", "lies under /etc/passwd, which is no folder"),
        ("state_dir = '/proc/sys/state'\n[mash]\n", "cannot be written, because of /proc/sys"),
        ("[control]\nsocket = '/etc/passwd'\n", "exists and is no socket"),
        (&long, "longer than the 107 bytes"),
    ] {
        let outcome = check(format!("{text}{CONNECTOR}"));
        assert!(outcome.code == Some(0) && outcome.stderr.contains(warning), "{outcome:?}");
    }
    let sound = format!("state_dir = 'new/state'\nslac.profile = 'certified'\n[mash]\n{CONNECTOR}");
    assert_eq!(check(sound).failure(0), "");
}
