//! `init` proposes the zone, the hours and the breaks that the files show.

use chrono::{NaiveDate, TimeDelta};

use crate::support::{Sandbox, assert_holds};

/// A row every `step` seconds of these periods, given as HHMM, on a clock that is `behind` the local
/// one by so many minutes. `line` gets the time and a price.
fn rows(
    day: u32,
    periods: &[[i64; 2]],
    step: usize,
    behind: i64,
    line: impl Fn(String, f64) -> String,
) -> String {
    let midnight = NaiveDate::from_ymd_opt(2024, 2, day).unwrap().and_hms_opt(0, 0, 0).unwrap();
    let seconds = |time: i64| (time / 100 * 60 + time % 100) * 60;
    let times =
        periods.iter().flat_map(|[start, end]| (seconds(*start)..seconds(*end)).step_by(step));
    let row = |second: i64| {
        let time = midnight + TimeDelta::seconds(second - 60 * behind);
        line(time.to_string(), 50.0 + (second * second % 1009) as f64 / 1000.0) + "\n"
    };
    times.map(row).collect()
}

fn trades(periods: &[[i64; 2]], behind: i64, zone: &str) -> String {
    "timestamp,symbol,price\n".to_owned()
        + &rows(6, periods, 7, behind, |time, price| format!("{time}{zone},A,{price}"))
}

/// The pipeline file that `init` writes, without its comments.
fn proposed(text: &str, flags: &str) -> String {
    let sandbox = Sandbox::new();
    sandbox.write("t.csv", text);
    sandbox.leadlag(&format!("init t.csv {flags}")).expect(0, &[]);
    let file = sandbox.read("pipeline.toml");
    file.lines()
        .filter_map(|line| line.split('#').next())
        .map(str::trim)
        .filter(|x| !x.is_empty())
        .collect::<Vec<_>>()
        .join("; ")
}

fn market(zone: &str, open: &str, close: &str) -> String {
    format!("timezone = \"{zone}\"; open = \"{open}\"; close = \"{close}\"")
}

#[test]
fn the_hours_show_the_market_with_or_without_a_zone_in_the_times() {
    let markets: [(&[[i64; 2]], i64, String); 3] = [
        (&[[915, 1530]], 330, market("Asia/Kolkata", "09:15", "15:30") + "; [clean]"),
        (&[[1000, 1445], [1455, 1500]], 240, market("Asia/Dubai", "10:00", "14:45") + "; [clean]"),
        (
            &[[925, 926], [930, 1130], [1300, 1500]],
            480,
            market("Asia/Shanghai", "09:30", "15:00") + "; breaks = [[\"11:30\", \"13:00\"]]",
        ),
    ];
    for (periods, behind, expected) in markets {
        assert_holds(&proposed(&trades(periods, behind, "Z"), ""), &[&expected]);
        assert_holds(&proposed(&trades(periods, 0, ""), ""), &[&expected]);
    }
    assert_holds(
        &proposed(&trades(&[[930, 1600]], -300, ""), ""),
        &["timezone = \"UTC\"; [market]; calendar = \"XNYS\""],
    );
    assert_holds(
        &proposed(&trades(&[[1700, 4000]], -360, "Z"), ""),
        &[&market("America/Chicago", "17:00", "16:00")],
    );
}

#[test]
fn a_zone_that_the_hours_do_not_show_is_asked_for() {
    for text in [trades(&[[1030, 1720]], 120, "Z"), trades(&[[1030, 1720]], 0, "")] {
        let sandbox = Sandbox::new();
        sandbox.write("t.csv", &text);
        sandbox.leadlag("init t.csv").expect(2, &["--timezone"]);
        assert_holds(
            &proposed(&text, "--timezone Europe/Athens"),
            &[&market("Europe/Athens", "10:30", "17:20")],
        );
    }
}

#[test]
fn bars_in_several_paths_with_a_lunch_and_a_half_day_run_as_proposed() {
    for minutes in [1, 5] {
        let sandbox = Sandbox::new();
        let periods = [[930, 1200], [1300, 1600]];
        for (day, periods) in
            [(6, &periods[..]), (7, &periods[..]), (8, &periods[..]), (9, &periods[..1])]
        {
            // The bars are stamped at their end.
            let bars = rows(day, periods, 60 * minutes, 480 - minutes as i64, |time, price| {
                format!("{time}Z,A,50,52,49,{price},9")
            });
            sandbox.write(
                &format!("{}/{day}.csv", ["a", "b"][day as usize % 2]),
                format!("timestamp,symbol,open,high,low,close,volume\n{bars}"),
            );
        }
        sandbox.leadlag("init a b --for risk").expect(0, &[]);
        assert_holds(
            &sandbox.read("pipeline.toml"),
            &["Asia/Hong_Kong", "2024-02-09 = [\"09:30\", \"12:00\"]"],
        );
        sandbox.leadlag("run pipeline.toml --output w").expect(0, &[]);
        let query = "SELECT count(*), sum(dropped) FROM cleaning WHERE rule = 'hours'";
        assert_eq!(
            (sandbox.sql(query), sandbox.sql("SELECT * FROM day_flags")),
            ("4,0".to_owned(), String::new())
        );
    }
}
