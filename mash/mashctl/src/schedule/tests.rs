use super::*;

const BERLIN: &str = "CET-1CEST,M3.5.0,M10.5.0/3";
/// 5 January 2027, 22:00 in Berlin.
const TEN_PM: u64 = 1_799_182_800;

fn calendar(now: u64) -> Calendar {
    Calendar::new(Some(BERLIN), now).unwrap()
}

fn read_prices(text: &str) -> Result<(u64, Slots), String> {
    prices(text, &calendar(TEN_PM - 600)).map(|schedule| (schedule.start_time, schedule.slots))
}

fn read_limits(text: &str) -> Result<(u64, Slots), String> {
    limits(text, &calendar(TEN_PM - 600)).map(|schedule| (schedule.start_time, schedule.slots))
}

#[test]
fn every_spelling_of_a_time_gives_the_same_moment() {
    for time in [
        "2027-01-05 22:00",
        "2027-01-05T21:00:00.000Z",
        "2027-01-05T16:00:00-05:00",
        "2027-01-05 21:00 UTC",
        "2027/01/05 22:00:00",
        "05.01.2027 22:00",
        "5.1.27 22:00",
        "05/01/2027 22:00",
        "1/5/27 10:00 PM",
        "Tue, 5 Jan 2027 22:00",
        "January 5, 2027 10:00 pm",
        "22:00",
        "1799182800",
        "1799182800000",
        "46392,91667",
        "46392 22:00",
    ] {
        let read = read_prices(&format!("start;duration;price\n{time};1h;0.25\n"));
        assert_eq!(read, Ok((TEN_PM, vec![(3600, Some(250_000))])), "{time}");
    }
}

#[test]
fn every_layout_gives_the_same_slots() {
    for text in [
        "start,price\n22:00,0.25\n23:00,-0.05\n0:00,0.1\n",
        "Tariff 7\n\nDatum;Uhrzeit;Preis (ct/kWh)\n05.01.2027;22:00;25\n05.01.2027;23:00;-5,0\n06.01.2027;00:00;10\n",
        "startsAt\tendsAt\tprice_eur_per_mwh\n2027-01-05 22:00\t23:00\t250\n2027-01-05 23:00\t24:00\t−50\n2027-01-06\t1:00\t100\n",
        "MTU (UTC),Day-ahead Price [EUR/MWh]\n05.01.2027 21:00 - 05.01.2027 22:00,250\n22:00 - 23:00,-50\n23:00 - 00:00,100\n",
        "price,from,duration (min)\n€0.10,2027-01-06 00:00,60\n(0.05),2027-01-05 23:00,60\n\"0,25 €\",2027-01-05 22:00,60\n",
        "start,price\n2027-01-05 20:00,9\n2027-01-05 21:30,9\n# a note\n22:00,0.25\nstart,price\n23:00,-5e-2\n0:00,.1\n",
    ] {
        let (start, slots) =
            prices(text, &calendar(TEN_PM)).map(|read| (read.start_time, read.slots)).unwrap();
        assert_eq!(
            (start, slots),
            (TEN_PM, [250_000, -50_000, 100_000].map(|price| (3600, Some(price))).into()),
            "{text}"
        );
    }
}

#[test]
fn a_limit_is_read_in_its_unit_and_a_gap_has_none() {
    for (heading, cell) in [
        ("limit", "4200"),
        ("limit", "4.2kW"),
        ("limit_w", "4.200"),
        ("Limit", "4,200"),
        ("limit", "4 200 W"),
        ("Max power (kW)", "4,2"),
        ("limit_kW", "4.200"),
        ("watts", "4.200,00"),
    ] {
        let read =
            read_limits(&format!("start;end;{heading}\n22:00;23:00;{cell}\n23:30;0:00;0\n0:00;1:00;none\n"));
        let slots = vec![(3600, Some(4_200_000)), (1800, None), (1800, Some(0)), (3600, None)];
        assert_eq!(read, Ok((TEN_PM, slots)), "{heading} {cell}");
    }
    assert_eq!(
        read_limits("duration,limit\n900,0\n0:30,none\n"),
        Ok((TEN_PM - 600, vec![(900, Some(0)), (1800, None)]))
    );
}

#[test]
fn the_hour_that_comes_twice_is_told_apart_by_the_order_of_the_rows() {
    let text =
        "start,price\n2027-10-31 01:00,1\n2027-10-31 02:00,2\n2027-10-31 02:00,3\n2027-10-31 03:00,4\n";
    let lengths: Vec<u32> = read_prices(text).unwrap().1.iter().map(|(seconds, _)| *seconds).collect();
    assert_eq!(lengths, [3600; 4]);
}

#[test]
fn equal_slots_are_joined_when_there_are_too_many() {
    let table = |price: fn(u64) -> u64| {
        (0..200).fold("start,price\n".to_owned(), |text, n| {
            text + &format!("{},{}\n", TEN_PM + n * 900, price(n))
        })
    };
    assert_eq!(read_prices(&table(|n| n / 4)).unwrap().1.len(), 50);
    assert!(read_prices(&table(|n| n)).unwrap_err().contains("200 slots"));
}

#[test]
fn what_is_unclear_or_wrong_is_refused_with_its_line() {
    for (text, cause) in [
        ("when,what\n", "name one column \"start\""),
        ("start,price\n", "no rows"),
        ("start,price\n22:00,1\n", "line 2 is the only row"),
        ("start,price\n22:00,0,25\n23:00,1\n", "line 2 has more columns"),
        ("start,price\n22:00,1\n25:00,1\n", "line 3: \"25:00\" is no time"),
        ("start,price\n22:00,1\n23:00,\n", "line 3: \"\" is no price"),
        ("start,price\n22:00,1\n23:30,2\n23:15,3\n", "line 4: \"23:15\" is not later"),
        ("start,price\n23:00,1\n01:00,2\n01:00,2\n", "line 4: \"01:00\" is not later"),
        ("start,price\n22:00,1\n23:00,5%\n", "is no price"),
        ("start,price\n22:00,1\n23:00,99999\n", "beyond 2147"),
        ("start,price (EUR/MWh)\n22:00,1.234\n23:00,90\n", "decimal mark"),
        ("start,net price,gross price\n22:00,1,2\n", "could both be meant"),
        ("start,end,price\n22:00,23:00,1\n23:30,0:00,1\n", "no price between lines 2 and 3"),
        ("start,price\n2027-01-05 22:00,1\n2027-01-05 22:00,2\n", "lines 2 and 3 overlap"),
        ("start,price\n03/04/2027 22:00,1\n03/04/2027 23:00,2\n", "the day or the month first"),
        ("start,price\n2027-03-28 02:30,1\n2027-03-28 04:00,2\n", "clocks go forward"),
        ("start,price\n2026-01-05 22:00,1\n2026-01-05 23:00,2\n", "all of it is over"),
        ("start,price\n18446744073709551615,1\n22:00,1\n", "is no time"),
        ("start,duration,price\n22:00,99999999999,1\n", "is no duration"),
    ] {
        let refusal = read_prices(text).unwrap_err();
        assert!(refusal.contains(cause), "{text}: {refusal}");
    }
    for (heading, cell, cause) in [
        ("limit", "4.2", "did you mean 4.2 kW"),
        ("limit (A)", "16", "not in W or kW"),
        ("limit", "", "is no limit"),
        ("limit", "-1000", "is no limit"),
        ("limit", "4200 apples", "is no limit"),
    ] {
        let refusal = read_limits(&format!("start,duration,{heading}\n22:00,1h,{cell}\n")).unwrap_err();
        assert!(refusal.contains(cause), "{heading} {cell}: {refusal}");
    }
}
