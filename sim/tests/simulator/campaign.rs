use sim::campaign::{self, Tally};

const SEEDS: u64 = 50;

#[test]
fn a_thousand_stormy_plug_ins_break_no_rule() {
    assert!(SEEDS >= 3 * sim::ModemModel::all().count() as u64, "each model must be both harmed and spared");
    let mut total = Tally::default();
    for seed in 0..SEEDS {
        total += campaign::run(seed).unwrap_or_else(|violation| panic!("{violation}"));
    }
    assert_eq!(total.plug_ins, 1000);
    assert!(total.faults > 4 * total.plug_ins, "the storms are too mild to prove much: {total:?}");
    assert!(total.recoveries > 700 && total.keys > total.recoveries, "too little was checked: {total:?}");
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let trace = |seed| {
        let mut records = Vec::new();
        campaign::run_with(seed, |connector| connector, |record| records.push(record.clone())).unwrap();
        records
    };
    let first = trace(3);
    assert!(first == trace(3));
    assert!(first != trace(4));
}

/// A refusal learnt as success (three seeds), a modem that was taken for one that never names its network, a reset
/// that wiped every key unnoticed, a car with two reports, and a loud car in a crowd.
#[test]
fn the_seeds_that_a_million_plug_ins_turned_up_break_no_rule() {
    for seed in [10858, 15058, 24898, 11000, 31145, 26457, 36069] {
        campaign::run(seed).unwrap_or_else(|violation| panic!("{violation}"));
    }
}
