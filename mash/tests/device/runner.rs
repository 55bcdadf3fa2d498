//! TestControl, and what a conformance runner relies on.

use mash::pki::ZoneType;
use mash::tls::Alpn;
use mash::wire::ids::energy_control::*;
use mash::wire::ids::{device_info, feature, global};
use mash::wire::{Commissioning, Map, Message, Operation, Response, Status, Value};

use crate::bench::{Bench, Line};
use crate::signals::{constraints, send};

const KEY: &str = "00112233445566778899aabbccddeeff";

async fn enabled() -> Bench {
    Bench::with(|config| (config.enable_key, config.max_zones) = (Some(KEY.parse().unwrap()), 2)).await
}

async fn trigger(line: &mut Line, key: &str, trigger: u64) -> Result<Map, Status> {
    let parameters = Map::new().with("enableKey", key).with("eventTrigger", trigger);
    line.ask(0, feature::TEST_CONTROL, Operation::Invoke { command: 1, parameters }).await
}

#[tokio::test]
async fn without_an_enable_key_there_is_no_test_control_and_no_test_zone() {
    let bench = Bench::new().await;
    assert_eq!(bench.present(bench.ca(ZoneType::Test).certificate()).await.1, None);
    let (_, mut line) = bench.join(ZoneType::Local).await;
    assert_eq!(trigger(&mut line, KEY, 0x0001_0000_0000_0001).await, Err(Status::INVALID_FEATURE));
    assert!(bench.device.status().window_s.is_none() && !bench.device.pics().contains("TCTRL"));
}

#[tokio::test]
async fn a_trigger_needs_the_key_and_a_test_zone() {
    let bench = enabled().await;
    let ((_, mut runner), (_, mut local)) =
        (bench.join(ZoneType::Test).await, bench.join(ZoneType::Local).await);
    let fault = 0x0002_0000_0000_0001;
    assert_eq!(trigger(&mut local, KEY, fault).await, Err(Status::NOT_AUTHORIZED));
    assert_eq!(trigger(&mut runner, &KEY.replace('0', "1"), fault).await, Err(Status::INVALID_COMMAND));
    trigger(&mut runner, KEY, fault).await.unwrap();
    assert_eq!(local.ask(1, feature::STATUS, Operation::Read(vec![1])).await, Ok(Map::new().with(1, 7)));
}

#[tokio::test]
async fn even_with_an_enable_key_no_zone_is_evicted_before_the_code_is_proved() {
    let bench = enabled().await;
    bench.join(ZoneType::Local).await;
    bench.device.open_window(None, None).unwrap();
    let mut stranger = bench.knock(Alpn::Unbound).await.unwrap().0;
    stranger.exchange(Commissioning::PaseRequest { share: vec![4; 65] }).await.unwrap();
    assert_eq!(bench.device.status().zones.len(), 1);
}

#[tokio::test]
async fn phases_may_go_by_letter_and_a_pause_shows_in_the_process_state() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(ZoneType::Local).await;
    let phases = Map::new().with("A", 16_000).with("C", 6000);
    line.command(SET_CURRENT_LIMITS, Map::new().with("phases", phases)).await.unwrap();
    assert_eq!(bench.control().current_ma, [Some(16_000), None, Some(6000)]);
    for (command, state) in [(PAUSE, 4), (RESUME, 0)] {
        line.command(command, Map::new()).await.unwrap();
        assert_eq!(line.energy(PROCESS_STATE).await, state.into());
    }
}

#[tokio::test]
async fn errors_have_the_words_that_the_runner_looks_for() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(ZoneType::Local).await;
    for (frame, words) in
        [("a3010101010300", "duplicate map key"), ("a3010103000401", "Missing required field")]
    {
        line.write(&hex::decode(frame).unwrap()).await;
        let Some(Message::Response(response)) = line.next().await else { panic!("no response") };
        assert!(response.error_text().unwrap().contains(words), "{response:?}");
    }
}

#[tokio::test]
async fn a_read_may_name_one_attribute_without_a_list() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(ZoneType::Local).await;
    line.write(&hex::decode("a50109020103000401051820").unwrap()).await;
    let zone_count = Map::new().with(device_info::ZONE_COUNT, 1);
    assert_eq!(line.next().await, Some(Message::Response(Response::success(9, zone_count))));
}

#[tokio::test]
async fn a_controller_that_probes_finds_what_power_limitation_needs() {
    let bench = Bench::new().await;
    let (_, mut line) = bench.join(ZoneType::Local).await;
    let Value::Array(commands) = line.energy(global::COMMAND_LIST).await else { panic!("not an array") };
    assert!(commands.contains(&SET_LIMIT.into()) && commands.contains(&CLEAR_LIMIT.into()));
    let Value::Array(attributes) = line.energy(global::ATTRIBUTE_LIST).await else { panic!("not an array") };
    for id in [ACCEPTS_LIMITS, FAILSAFE_DURATION, FAILSAFE_CONSUMPTION_LIMIT, CONTRACTUAL_CONSUMPTION_MAX] {
        assert!(attributes.contains(&id.into()), "{id}");
    }
}

#[tokio::test]
async fn a_runner_is_told_that_a_zone_has_gone_already() {
    let bench = enabled().await;
    let ((_, mut runner), (zone, _line)) =
        (bench.join(ZoneType::Test).await, bench.join(ZoneType::Local).await);
    let removal = zone.removal(mash::wire::Spelling::Reference);
    runner.ask(0, feature::DEVICE_INFO, removal.clone()).await.unwrap();
    assert_eq!(runner.ask(0, feature::DEVICE_INFO, removal).await, Err(Status::INVALID_COMMAND));
}

#[tokio::test]
async fn a_runners_signal_reads_back_and_binds_nothing() {
    let bench = enabled().await;
    let (_, mut runner) = bench.join(ZoneType::Test).await;
    send(&mut runner, constraints(0, &[Some(1)]).operation()).await.unwrap();
    let slots = send(&mut runner, Operation::Read(vec![20])).await.unwrap();
    assert_eq!(
        (slots.get(20).unwrap().as_array().map(<[_]>::len), bench.control().limit_mw),
        (Some(1), None)
    );
}
