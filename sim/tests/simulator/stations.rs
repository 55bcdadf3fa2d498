//! Every way to provision a key, on a clean line and on lines that lose, double and reorder frames.

#![allow(clippy::unwrap_used)]

use std::iter::from_fn;
use std::time::Duration;

use mme::SecurityLevel::{Secure, SimpleConnect};
use mme::{Dak, MacAddr, Nmk, SecurityLevel};
use sim::{Impairments, Stations};
use slac::provision::{AuthenticationServer, Command, Config, Event, Membership, NetworkKey, Reason};

const SEEDS: u64 = 20;
const TAP: Command = Command::Press(Duration::from_millis(300));

fn on_every_line(flow: impl Fn(&mut Stations)) {
    flow(&mut Stations::new(0, Impairments::default()));
    let mut bad = Impairments::loss(0.2);
    (bad.duplication, bad.jitter) = (0.1, Duration::from_millis(50));
    for seed in 1..=SEEDS {
        println!("seed {seed}");
        flow(&mut Stations::new(seed, bad));
    }
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

fn key(level: SecurityLevel) -> NetworkKey {
    NetworkKey::new(Nmk::new([1; 16]), level)
}

fn dak(mac_ending: u8) -> Dak {
    Dak::new([mac_ending; 16])
}

fn with(change: impl FnOnce(&mut Config)) -> Config {
    let mut config = Config::default();
    change(&mut config);
    config
}

fn member(level: SecurityLevel) -> Config {
    with(|config| (config.key, config.membership) = (Some(key(level)), Membership::Member))
}

fn new_devices<const N: usize>(line: &mut Stations) -> [MacAddr; N] {
    std::array::from_fn(|_| line.add(Config::default()))
}

fn tap(line: &mut Stations, stations: &[MacAddr]) {
    stations.iter().for_each(|&mac| line.command(mac, TAP).unwrap());
}

fn events(line: &mut Stations) -> Vec<(MacAddr, Event)> {
    from_fn(|| line.poll_event()).collect()
}

fn failures(events: &[(MacAddr, Event)], station: MacAddr) -> Vec<Reason> {
    let reason = |(mac, event): &(MacAddr, Event)| match event {
        Event::Failed { reason, .. } if *mac == station => Some(*reason),
        _ => None,
    };
    events.iter().filter_map(reason).collect()
}

#[track_caller]
fn assert_one_network(line: &Stations, stations: &[MacAddr], key: &NetworkKey) {
    for &mac in stations {
        let station = line.station(mac);
        assert_eq!((station.key(), station.status().in_network), (key, true), "{mac}");
    }
}

#[track_caller]
fn assert_no_key_changed(events: &[(MacAddr, Event)]) {
    assert!(!events.iter().any(|(_, event)| matches!(event, Event::KeyChanged { .. })), "{events:?}");
}

#[test]
fn a_preconfigured_set_finds_itself_and_a_stranger_only_sees_traffic() {
    on_every_line(|line| {
        let set = [(); 3].map(|()| line.add(with(|config| config.key = Some(key(Secure)))));
        let [stranger] = new_devices(line);
        assert!(!line.station(stranger).status().traffic);
        line.run_for(seconds(8));
        assert_one_network(line, &set, &key(Secure));
        let status = line.station(stranger).status();
        assert_eq!((status.traffic, status.in_network, status.level), (true, false, SimpleConnect));
        line.run_for(seconds(20));
        assert!(!line.station(stranger).status().traffic);
    });
}

#[test]
fn a_network_password_lets_a_device_in() {
    let key = NetworkKey::from_password("a long network password");
    on_every_line(|line| {
        let [first, late] = new_devices(line);
        for station in [first, late] {
            line.command(station, Command::SetKey(key.clone())).unwrap();
            line.run_for(seconds(15));
        }
        assert_one_network(line, &[first, late], &key);
        assert_eq!(line.command(late, TAP), Err(Reason::SecureLevel));
    });
}

#[test]
fn a_device_password_adds_that_device_alone_at_either_level() {
    for (level, other_level) in [(Secure, SimpleConnect), (SimpleConnect, Secure)] {
        on_every_line(|line| {
            let old = NetworkKey::new(Nmk::new([9; 16]), other_level);
            let giver = line.add(member(level));
            let [device, bystander] =
                [2, 3].map(|n| line.add(with(|it| (it.key, it.dak) = (Some(old.clone()), Some(dak(n))))));
            line.command(giver, Command::AddDevice { dak: dak(2), mac: None }).unwrap();
            line.run_for(seconds(8));
            assert_one_network(line, &[giver, device], &key(level));
            assert_eq!(line.station(bystander).key(), &old);
            assert_eq!(failures(&events(line), giver), []);
        });
    }
}

#[test]
fn a_wrong_device_password_changes_nothing() {
    on_every_line(|line| {
        let (giver, device) = (line.add(member(Secure)), line.add(with(|config| config.dak = Some(dak(2)))));
        for (mac, reason) in [(None, Reason::NoAnswer), (Some(device), Reason::Rejected)] {
            line.command(giver, Command::AddDevice { dak: dak(7), mac }).unwrap();
            line.run_for(seconds(5));
            let events = events(line);
            assert_eq!(failures(&events, giver), [reason]);
            assert_no_key_changed(&events);
        }
    });
}

#[test]
fn two_new_devices_found_a_network_with_a_fresh_key() {
    on_every_line(|line| {
        let pair @ [one, other] = new_devices(line);
        let old_keys = pair.map(|mac| line.station(mac).key().clone());
        tap(line, &[one]);
        line.run_for(seconds(20));
        tap(line, &[other]);
        line.run_for(seconds(12));
        assert_one_network(line, &pair, line.station(one).key());
        assert!(!old_keys.contains(line.station(one).key()));
        assert!(pair.iter().all(|&mac| !line.station(mac).status().connecting));
    });
}

#[test]
fn a_new_device_joins_a_network_whichever_button_comes_first() {
    for member_first in [true, false] {
        on_every_line(|line| {
            let (adder, [device, late]) = (line.add(member(SimpleConnect)), new_devices(line));
            for station in if member_first { [adder, device, late] } else { [device, adder, late] } {
                tap(line, &[station]);
                line.run_for(seconds(12));
            }
            assert_one_network(line, &[adder, device], &key(SimpleConnect));
            assert!(!line.station(late).status().in_network, "one press adds one device");
        });
    }
}

#[test]
fn a_chain_stays_open_while_devices_keep_coming() {
    on_every_line(|line| {
        let mut config = member(SimpleConnect);
        (config.chain, config.window) = (true, seconds(30));
        let (adder, [first, second, third, late]) = (line.add(config), new_devices(line));
        tap(line, &[adder]);
        for pressed in [&[first][..], &[second], &[third], &[], &[late]] {
            tap(line, pressed);
            line.run_for(seconds(20));
        }
        assert_one_network(line, &[adder, first, second, third], &key(SimpleConnect));
        assert!(!line.station(late).status().in_network);
        assert_eq!(failures(&events(line), adder), []);
    });
}

#[test]
fn a_press_lasts_one_minute() {
    let line = &mut Stations::new(0, Impairments::default());
    let (adder, [device]) = (line.add(member(SimpleConnect)), new_devices(line));
    for station in [adder, device] {
        tap(line, &[station]);
        line.run_for(seconds(59));
        assert!(line.station(station).status().connecting);
        line.run_for(seconds(1));
        let events = events(line);
        assert_eq!(failures(&events, station), [Reason::NoPartner]);
        assert_no_key_changed(&events);
    }
}

#[test]
fn a_third_button_stops_the_exchange() {
    for members in 0..=2 {
        on_every_line(|line| {
            let config = |index| if index < members { member(SimpleConnect) } else { Config::default() };
            let stations = [0, 1, 2].map(|index| line.add(config(index)));
            tap(line, &stations);
            line.run_for(seconds(6));
            let events = events(line);
            let witness = if members == 2 { stations[2] } else { stations[0] };
            assert_eq!(failures(&events, witness), [Reason::Overlap]);
            assert_no_key_changed(&events);
        });
    }
}

#[test]
fn the_length_of_a_press_and_a_change_of_level_decide_the_key() {
    let line = &mut Stations::new(0, Impairments::default());
    let device = line.add(member(Secure));
    for (command, reason) in [
        (TAP, Reason::SecureLevel),
        (Command::Join, Reason::SecureLevel),
        (Command::Add { chain: true }, Reason::SecureLevel),
        (Command::Press(seconds(16)), Reason::PressTooLong),
        (Command::SetKey(key(SimpleConnect)), Reason::SameKey),
    ] {
        assert_eq!(line.command(device, command), Err(reason));
    }
    line.command(device, Command::SetLevel(Secure)).unwrap();
    assert_one_network(line, &[device], &key(Secure));

    for (command, level) in [
        (Command::Press(seconds(5)), SimpleConnect),
        (Command::Reset, SimpleConnect),
        (Command::SetLevel(Secure), Secure),
        (Command::SetLevel(SimpleConnect), SimpleConnect),
    ] {
        let old = line.station(device).key().nmk().clone();
        line.command(device, command).unwrap();
        let station = line.station(device);
        assert_ne!(station.key().nmk(), &old);
        assert_eq!((station.status().level, station.status().in_network), (level, false));
    }
}

#[test]
fn becoming_secure_ends_an_exchange_by_button() {
    let line = &mut Stations::new(0, Impairments::default());
    let (adder, [device]) = (line.add(member(SimpleConnect)), new_devices(line));
    tap(line, &[adder, device]);
    line.run_for(Duration::from_millis(2003));
    line.command(adder, Command::SetLevel(Secure)).unwrap();
    line.run_for(seconds(10));
    assert_eq!(failures(&events(line), adder), [Reason::Cancelled]);
    assert!(!line.station(device).status().in_network);
}

/// Knows the second station on the line, and counts its questions.
#[derive(Default)]
struct Register {
    is_down: bool,
    questions: usize,
}

impl AuthenticationServer for Register {
    type Error = ();

    fn device_key(&mut self, station: MacAddr) -> Result<Option<Dak>, ()> {
        Ok(self.may_join(station)?.then(|| dak(2)))
    }

    fn may_join(&mut self, station: MacAddr) -> Result<bool, ()> {
        self.questions += 1;
        if self.is_down { Err(()) } else { Ok(station.5 == 2) }
    }

    fn network_key(&mut self, station: MacAddr) -> Result<Option<NetworkKey>, ()> {
        Ok(self.may_join(station)?.then(|| key(Secure)))
    }
}

fn run_with(line: &mut Stations, server: &mut Register, span: u64) {
    for _ in 0..span * 5 {
        line.consult(server);
        line.run_for(Duration::from_millis(200));
    }
}

fn was_refused(line: &mut Stations, station: MacAddr, why: Reason) -> bool {
    let is_it = |event: &Event| matches!(event, Event::Refused { peer, reason, .. } if (*peer, *reason) == (station, why));
    events(line).iter().any(|(_, event)| is_it(event))
}

#[test]
fn an_authenticator_gives_its_key_to_registered_stations_once_the_server_is_back() {
    on_every_line(|line| {
        let mut config = member(Secure);
        config.authorise_by_dak = true;
        let authenticator = line.add(config);
        let [known, unknown] = [2, 3].map(|n| line.add(with(|config| config.dak = Some(dak(n)))));
        let mut server = Register { is_down: true, questions: 0 };
        run_with(line, &mut server, 8);
        assert_eq!(server.questions, 2, "one for each station, however often it calls");
        assert!(was_refused(line, known, Reason::ServerUnavailable));

        run_with(line, &mut Register::default(), 16);
        assert_one_network(line, &[authenticator, known], &key(Secure));
        assert!(
            was_refused(line, unknown, Reason::NotAuthorised) && !line.station(unknown).status().in_network
        );
    });
}

#[test]
fn a_managed_button_adds_only_an_approved_address() {
    on_every_line(|line| {
        let mut config = member(SimpleConnect);
        config.authorise_button = true;
        let (authenticator, [known, unknown]) = (line.add(config), new_devices(line));
        tap(line, &[authenticator, unknown]);
        run_with(line, &mut Register::default(), 8);
        assert!(
            was_refused(line, unknown, Reason::NotAuthorised) && !line.station(unknown).status().in_network
        );

        line.command(unknown, Command::Reset).unwrap();
        line.run_for(seconds(1));
        tap(line, &[known]);
        run_with(line, &mut Register::default(), 12);
        assert_one_network(line, &[authenticator, known], &key(SimpleConnect));
    });
}

#[test]
fn a_station_fetches_its_own_key_from_the_server() {
    on_every_line(|line| {
        let (peer, [known, unknown]) = (line.add(member(Secure)), new_devices(line));
        [known, unknown].into_iter().for_each(|mac| line.command(mac, Command::FetchKey).unwrap());
        run_with(line, &mut Register::default(), 15);
        assert_one_network(line, &[peer, known], &key(Secure));
        assert_eq!(failures(&events(line), unknown), [Reason::NotAuthorised]);
    });
}

#[test]
fn a_server_that_never_answers_is_given_up() {
    let line = &mut Stations::new(0, Impairments::default());
    let [station] = new_devices(line);
    line.command(station, Command::FetchKey).unwrap();
    line.run_for(seconds(75));
    assert_eq!(failures(&events(line), station), [Reason::ServerUnavailable]);
}
