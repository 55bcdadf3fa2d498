//! The TOML form, as users write it.

use testbench::{Case, Outcome, Verdict};

fn file(keys: &str, steps: &str) -> String {
    format!("[[case]]\nname = \"mine\"\n{keys}\nsteps = [\n{steps}\n]\n")
}

fn run(keys: &str, steps: &str) -> Outcome {
    Case::parse(&file(keys, steps), "mine").unwrap()[0].run_connector(&slac::Config::default()).unwrap()
}

#[test]
fn version_1_of_the_form_is_read_and_its_cases_pass() {
    let cases = Case::read("examples/cases.toml".as_ref()).unwrap();
    assert_eq!((cases.len(), cases[0].suite()), (4, "cases"));
    for case in cases {
        let outcome = case.run_connector(&slac::Config::default()).unwrap();
        assert_eq!(outcome.verdict, Verdict::Pass, "{outcome}");
    }
}

#[test]
fn a_mistake_in_a_step_is_refused_with_its_line_and_a_suggestion() {
    let mistakes = [
        (r#"{ expct = "link" }"#, "unknown key `expct`; did you mean `expect`?"),
        (r#"{ send = "slac_parm.req" }"#, "did you mean `CM_SLAC_PARM.REQ`?"),
        (r#"{ expect = "event.linkup" }"#, "did you mean `event.link_up`?"),
        (r#"{ send = "CM_SLAC_PARM.REQ", set = { runid = 1 } }"#, "did you mean `run_id`?"),
        (r#"{ send = "CM_SLAC_PARM.REQ", set = { run_id = "0102" } }"#, "does not fit the 8 byte(s)"),
        (r#"{ send = "CM_SLAC_PARM.REQ", set = { security_type = 256 } }"#, "does not fit the 1 byte(s)"),
        (r#"{ do = "unplugg" }"#, "did you mean `unplug`?"),
        (r#"{ wait = 200 }"#, "its unit"),
        (r#"{ wait = "2h" }"#, "limit of an hour"),
        (r#"{ pilot = "G" }"#, "from A to F"),
        (r#"{ pilot = "B", wait = "1s" }"#, "two steps"),
        (r#"{ wait = "1s", within = "1s" }"#, "`within` does not go with `wait`"),
        (r#"{ forbid = "link" }"#, "for how long"),
        (r#"{ reach = "key", car = "cars" }"#, "did you mean `car`?"),
        (r#"{ modem_fault = "refuse-key=2" }"#, "did you mean `refuse-keys=COUNT`?"),
        (r#"{ drop = "CM_SET_KEY.CNF", times = 0 }"#, "from 1 to 1000"),
        (r#"{ pilot = “B” }"#, "curly quotes"),
        ("{ pilot =\u{a0}\"B\" }", "no-break space"),
        (r#"{ }"#, "a step needs one of pilot,"),
    ];
    for (step, words) in mistakes {
        let error =
            Case::parse(&file("", &format!("{{ pilot = \"B\" }},\n{step}")), "mine").unwrap_err().to_string();
        assert!(error.starts_with("line 6: ") && error.contains(words), "{step}: {error}");
    }
}

#[test]
fn a_mistake_in_a_case_is_refused_too() {
    let step = r#"{ reach = "key" }"#;
    let mistakes = [
        (
            file(r#"cars = [{ model = "tesla" }]"#, step),
            "line 3: unknown model `tesla`; did you mean `tesla-y`?",
        ),
        (file(r#"cars = [{ model = "kona" }]"#, step), "line 5: a car with a `model` matches by itself"),
        (file(r#"modem = "setling""#, step), "line 3: unknown modem `setling`; did you mean `settling`?"),
        (file("", step).replace("mine", "../mine"), "line 2: a name is"),
        (file("", step).repeat(2), "line 8: there is a case `mine` already"),
        (file("", ""), "line 1: a case needs from 1 to 1000 `steps`"),
        (format!("version = 2\n{}", file("", step)), "line 1: this release reads only version 1"),
        (String::new(), "line 1: there is no case"),
    ];
    for (text, beginning) in mistakes {
        let error = Case::parse(&text, "mine").unwrap_err().to_string();
        assert!(error.starts_with(beginning), "{error}");
    }
}

#[test]
fn frames_are_dropped_delayed_and_changed_in_either_direction() {
    let sounds = r#"{ drop = "CM_MNBC_SOUND.IND", skip = 2, times = 3 }, { reach = "sounds" },
        { expect = "CM_ATTEN_CHAR.IND", with = { num_sounds = 10 } }"#;
    assert!(run("", sounds).reason.contains("num_sounds 7 in place of 10"));
    for late in ["CM_SLAC_PARM.REQ", "CM_SLAC_PARM.CNF"] {
        let outcome =
            run("", &format!(r#"{{ delay = "{late}", by = "300ms" }}, {{ reach = "confirmation" }}"#));
        assert!(outcome.reason.contains("it came after 30"), "{outcome}");
    }
    let changed = r#"{ change = "CM_SLAC_MATCH.REQ", set = { run_id = "other" } }, { reach = "key" }"#;
    assert!(run("", changed).reason.starts_with("Expected CM_SLAC_MATCH.CNF"));
}

#[test]
fn a_case_for_another_kind_of_charger_is_skipped_with_the_flag_that_would_select_it() {
    let outcome = run(r#"needs = ["no_validation"]"#, r#"{ pilot = "B" }"#);
    assert!(outcome.verdict == Verdict::Skip && outcome.reason.contains("--validation none"), "{outcome}");
}

#[test]
fn the_frames_of_a_case_are_a_recording_that_inspect_explains() {
    let mut pcap = Vec::new();
    run("", r#"{ reach = "link" }"#).write_pcap(&mut pcap).unwrap();
    let attempts = captures::Inspector::new(captures::Reader::new(&pcap[..]).unwrap());
    assert_eq!(
        attempts.map(|attempt| attempt.unwrap().outcome).collect::<Vec<_>>(),
        [captures::Outcome::Matched]
    );
}
