//! The papers' further analyses, from the ready pipelines to the report, on days whose leads are known.

use chrono::{NaiveDateTime, TimeDelta};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::support::{DATES, Sandbox, assert_holds, assert_near, project, queries_of};

/// Days in which every symbol has half of its variance from common news, and takes that in as many
/// seconds late as `lag` says of it and the second. It trades in `share` of the seconds.
fn market(
    symbols: &[&str],
    seconds: usize,
    share: f64,
    lag: impl Fn(&str, usize) -> usize,
) -> Sandbox {
    let sandbox = Sandbox::new();
    for (seed, date) in (0..).zip(DATES) {
        let mut generator = ChaCha8Rng::seed_from_u64(seed);
        let mut uniform = || generator.random::<f64>();
        let news: Vec<f64> = (0..seconds + 10).map(|_| uniform() - 0.5).collect();
        let open: NaiveDateTime = format!("{date}T09:30:00").parse().unwrap();
        let mut text = "timestamp,symbol,price\n".to_owned();
        for symbol in symbols {
            let mut value = 100.0;
            for second in 0..seconds {
                value += 0.02 * (news[second + 10 - lag(symbol, second)] + uniform() - 0.5);
                if uniform() < share {
                    let time = open + TimeDelta::seconds(second as i64);
                    text += &format!("{time},{symbol},{:.4}\n", value + 0.005 * uniform());
                }
            }
        }
        sandbox.write(&format!("trades/{date}.csv"), text);
    }
    sandbox
}

/// Runs a ready pipeline with one passage changed, and returns the report.
fn report(sandbox: &Sandbox, pipeline: &str, [passage, changed]: [&str; 2]) -> String {
    let text = std::fs::read_to_string(project(&format!("pipelines/{pipeline}.toml"))).unwrap();
    assert_holds(&text, &[passage]);
    sandbox.run(&text.replace(passage, changed)).expect(0, &[]);
    sandbox.leadlag("report w").expect(0, &[]);
    sandbox.read("report.html")
}

#[test]
fn a_lead_in_the_morning_alone_differs_from_the_whole_days() {
    let lag = |symbol: &str, second| usize::from(symbol == "C" && second < 5400);
    let sandbox = market(&["C", "GS"], 23_400, 0.7, lag);
    let page = report(&sandbox, "robustness", ["\"JPM\", \"BAC\", \"MS\", ", ""]);
    let tests = "FROM comparisons WHERE other_fit = 'mla' AND period = 'all' AND parameter = 'net_lead' AND column_symbol = 'GS'";
    // GS's net lead is 0.5 in the morning, which is 3/13 of the day.
    let differences = sandbox.numbers(&format!("SELECT mean {tests} ORDER BY fit"));
    assert_near(&differences, &[-1.5 / 13.0, -1.5 / 13.0, 5.0 / 13.0], 0.04);
    assert_eq!(sandbox.sql(&format!("SELECT count(*) {tests} AND p_value < 0.01")), "3");
    assert_holds(
        &page,
        &[
            "One fit against another",
            "<td>morning</td><td>mla</td><td>net_lead</td><td>1</td><td>1</td>",
        ],
    );
}

#[test]
fn one_group_is_seen_to_lead_another() {
    let banks = ["C", "JPM", "BAC", "MS", "GS"];
    let symbols = [&banks[..], &["XOM", "CVX", "SLB", "GM", "COP", "GE"]].concat();
    let sandbox = market(&symbols, 1200, 0.7, |symbol, _| usize::from(banks.contains(&symbol)));
    let page =
        report(&sandbox, "hidden_leaders", ["[baskets]", "[market]\nclose = '09:50'\n[baskets]"]);
    assert_holds(
        &page,
        &[
            "oil_and_transport has a mean net lead of ",
            "over banks (mla)",
            "Between banks and oil_and_transport: the largest leads",
        ],
    );
    assert_eq!(page.matches("<h3>Between").count(), 3);

    let queries = queries_of(&page);
    let curve = queries.iter().find(|query| query.starts_with("SELECT lag,")).unwrap();
    let means =
        sandbox.numbers(&format!("SELECT mean FROM ({curve}) WHERE abs(lag) <= 1 ORDER BY lag"));
    assert_near(&means, &[0.5, 0.0, 0.0], 0.15);
}

#[test]
fn a_lead_at_the_open_is_tested_and_shown() {
    let lag = |symbol: &str, second| 3 * usize::from(symbol == "GS" && second < 1800);
    let sandbox = market(&["SPY", "GS"], 7200, 0.9, lag);
    let page = report(
        &sandbox,
        "conditional_leads",
        ["[baskets]", "[market]\nclose = '11:30'\n[baskets]"],
    );
    let pooled = "fit = 'de_jong_nijman_pooled'";
    let effects = sandbox.numbers(&format!(
        "SELECT estimate FROM parameters WHERE {pooled} AND starts_with(parameter, 'net_lead_if') AND column_symbol = 'SPY' ORDER BY parameter"
    ));
    assert_near(&effects, &[0.0, 0.0, 0.5, 0.0], 0.2);
    let rejected = format!(
        "SELECT test, leader, degrees_of_freedom FROM tests WHERE {pooled} AND p_value < 0.001 ORDER BY 1"
    );
    assert_eq!(sandbox.sql(&rejected), "wald_lead,SPY,6; wald_open,GS,31");
    assert_holds(&page, &["Tests within a day (de_jong_nijman)", "<td>net_lead_if_open</td>"]);
    queries_of(&page).iter().for_each(|query| assert_ne!(sandbox.sql(query), "", "{query}"));
}
