//! A pipeline that is too large is refused before any file is read, with the limit and the way round it.

use crate::support::{DATES, Sandbox, csv, short_day, trades};

fn market(symbols: usize) -> String {
    let names: Vec<_> = (0..symbols).map(|number| format!("S{number}")).collect();
    format!("[baskets]\nall = {names:?}\n")
}

#[test]
fn oversized_pipelines_are_refused() {
    let sandbox = Sandbox::new();
    let fit = |keys: &str| market(500) + "[[fit]]\nmodel = 'mla'\n" + keys;
    let many_fits: String =
        (0..20_000).map(|number| format!("[[fit]]\nmodel = 'mla'\nname = 'f{number}'\n")).collect();
    let nested = format!("x = {}{}", "[".repeat(100_000), "]".repeat(100_000));
    for (pipeline, phrases) in [
        (fit("pairwise = true"), ["limit is 200", "`against`"]),
        (fit("against = '*'\nmax_lag = 10000"), ["limit is 1000000", "`max_lag`"]),
        (fit("against = '*'\nstep = '1ms'"), ["limit is 200000000", "`step`"]),
        (many_fits, ["20000 fits", "limit is 2000"]),
        (nested, ["p.toml", "line 5"]),
    ] {
        assert!(sandbox.run(&short_day(&pipeline)).expect(2, &phrases).err.len() < 500);
    }
}

#[test]
fn dated_members_count_on_the_day_that_has_most() {
    let sandbox = Sandbox::new();
    sandbox.write("trades/day.csv", csv(&trades(DATES[0], &["S0", "S1"], 1200)));
    let members = |last_starts: &str| {
        let rows = (0..50)
            .map(|number| format!("S{number},,2024-01-08\nS{number},2023-01-01,2023-02-01\n"));
        format!("symbol,from,to\n{}LAST,{last_starts},\n", rows.collect::<String>())
    };
    let pipeline = short_day("[baskets]\nx = { members = 'members.csv' }\n[[fit]]\nmodel = 'mla'");
    sandbox.write("members.csv", members("2024-01-08"));
    sandbox.run(&pipeline).expect(2, &["51 symbols are too many"]);
    sandbox.write("members.csv", members("2024-01-09"));
    sandbox.run(&pipeline).expect(0, &[]);
}
