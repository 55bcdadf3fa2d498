use super::*;

fn controller(name: &str) -> Record {
    let zone = "0011223344556677".parse().unwrap();
    Record::Controller { zone, name: name.into(), devices: None, invitation: None }
}

fn responder(name: &str, now: Instant) -> Responder {
    let mut responder = Responder::new();
    responder.set_links(vec![vec!["192.0.2.1".parse().unwrap(), "fe80::1".parse().unwrap()]], now);
    responder.add(1, controller(name), 8444, now);
    responder
}

/// Lets all hear each other, and themselves, until none has more to say.
fn settle(all: &mut [Responder]) -> Vec<(Instant, Packet)> {
    let mut heard = Vec::new();
    while let Some(now) = all.iter().filter_map(Responder::deadline).min() {
        for (_, packet) in all.iter_mut().flat_map(|one| one.poll(now)).collect::<Vec<_>>() {
            let packet = Packet::decode(&packet.encode().unwrap()).unwrap();
            all.iter_mut().for_each(|one| one.receive(0, &packet, now));
            heard.push((now, packet));
        }
        assert!(heard.len() < 1000, "they never agree");
    }
    heard
}

fn query(name: Name, kind: TYPE) -> Packet {
    Packet { id: 7, questions: vec![(name, kind.into())], ..Packet::default() }
}

fn browse() -> Packet {
    query(dns::name("_mashd._udp.local."), TYPE::PTR)
}

fn named(label: &str) -> Name {
    dns::name_under(label, "_mashd._udp.local.")
}

#[test]
fn a_record_is_probed_for_announced_with_both_families_and_withdrawn_without_its_addresses() {
    let mut all = [responder("Home", Instant::now())];
    let heard = settle(&mut all);
    let times: Vec<_> =
        heard.iter().map(|(at, one)| ((*at - heard[0].0).as_millis(), one.is_response)).collect();
    assert_eq!(times, [(0, false), (250, false), (500, false), (750, true), (1750, true)]);
    let kinds = |packet: &Packet| {
        packet.answers.iter().map(|one| (one.rdata.type_code(), one.ttl)).collect::<Vec<_>>()
    };
    let expected = [TYPE::PTR, TYPE::SRV, TYPE::TXT, TYPE::A, TYPE::AAAA, TYPE::PTR];
    assert_eq!(kinds(&heard[3].1), expected.map(|kind| (kind, 120)));
    assert_eq!(kinds(&all[0].remove(1)[0].1), [(TYPE::PTR, 0), (TYPE::SRV, 0), (TYPE::TXT, 0)]);
}

#[test]
fn a_name_that_is_not_ours_yet_gets_no_answer_and_no_goodbye() {
    let mut responder = responder("Home", Instant::now());
    assert!(responder.answer_once(0, &browse()).is_empty());
    assert!(responder.remove(1).is_empty());
}

#[test]
fn the_first_keeps_its_name_and_those_who_start_together_end_with_different_ones() {
    let long = "é".repeat(31);
    let mut all = vec![responder(&long, Instant::now())];
    let later = settle(&mut all).pop().unwrap().0 + GAP;
    all.extend([responder(&long, later), responder(&long, later)]);
    settle(&mut all);
    let names: Vec<_> = all.iter().map(|one| one.entries[&1].name.clone()).collect();
    assert_eq!(names[0], named(&long));
    for suffix in [" (2)", " (3)"] {
        assert!(names.contains(&named(&("é".repeat(29) + suffix))), "{suffix}");
    }
}

#[test]
fn a_clash_after_two_networks_are_joined_is_settled() {
    let mut all = [responder("Home", Instant::now()), responder("Home", Instant::now())];
    let later = settle(&mut all[..1]).pop().unwrap().0 + GAP;
    settle(&mut all[1..]);
    all.iter_mut().for_each(|one| one.receive(0, &browse(), later));
    settle(&mut all);
    assert_ne!(all[0].entries[&1].name, all[1].entries[&1].name);
    assert!(all.iter().all(|one| one.entries[&1].is_claimed));
}

#[test]
fn a_flood_of_queries_gets_one_answer_a_second() {
    let mut all = [responder("Home", Instant::now())];
    let start = settle(&mut all).pop().unwrap().0;
    let answers = (1..=500).flat_map(|tick| {
        let now = start + Duration::from_millis(10) * tick;
        all[0].receive(0, &browse(), now);
        all[0].poll(now)
    });
    assert_eq!(answers.count(), 5);
}

#[test]
fn only_what_is_ours_and_not_yet_known_is_answered() {
    let mut all = [responder("Home", Instant::now())];
    let (last, announcement) = settle(&mut all).pop().unwrap();
    let knowing =
        |ttl| Packet { answers: vec![Resource { ttl, ..announcement.answers[0].clone() }], ..browse() };
    for (query, count) in [
        (browse(), 1),
        (knowing(60), 0),
        (knowing(59), 1),
        (query(named("HOME"), TYPE::TXT), 1),
        (query(named("Away"), TYPE::TXT), 0),
        (query(all[0].host.clone(), TYPE::AAAA), 1),
        (query(dns::name(ALL_SERVICES), TYPE::PTR), 1),
        (query(dns::name("_mash._tcp.local."), TYPE::PTR), 0),
    ] {
        all[0].receive(0, &query, last);
        assert_eq!(settle(&mut all).len(), count, "{query:?}");
    }
    let reply = &all[0].answer_once(0, &browse())[0];
    assert_eq!((reply.id, &reply.questions), (7, &browse().questions));
    assert!(reply.answers.iter().all(|one| one.ttl == 10 && !one.cache_flush));
}
