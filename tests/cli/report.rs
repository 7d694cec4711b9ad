//! The page's content. `tests/interop` opens it in a browser.

use crate::support::{Sandbox, assert_holds, csv, queries_of, short_day, trades};

const FITS: &str = "[[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'risk'\n[[fit]]\nmodel = 'realized'\n[[fit]]\nmodel = 'hayashi_yoshida'\n[[fit]]\nmodel = 'score_driven'\n[[fit]]\nmodel = 'thin_trading'\n[portfolios]\nfits = ['mla', 'risk', 'score_driven']";

fn page(sandbox: &Sandbox, flags: &str) -> String {
    sandbox.leadlag(&format!("report w {flags}")).expect(0, &[]);
    sandbox.read("report.html")
}

#[test]
fn text_stays_text_and_every_query_runs() {
    let sandbox = Sandbox::new();
    for date in ["2024-01-16", "2024-01-17", "2024-01-18"] {
        sandbox.write(&format!("trades/{date}.csv"), csv(&trades(date, &["<b>A&B", "O'C"], 1200)));
    }
    sandbox
        .run(&short_day(&format!("[baskets]\n\"<i>it's AND true\" = ['<b>A&B', \"O'C\"]\n{FITS}")))
        .expect(0, &[]);
    let titles = [
        "Ranking",
        "Mean lead-lag matrix F",
        "Leadership over time",
        "Correlograms",
        "Correlations (risk)",
        "Volatilities (risk)",
        "Signature plot",
        "Against 15-minute returns",
        "Through the day",
        "portfolios",
        "Valuations",
        "Coverage",
    ];
    for flags in
        [&["--day", "2024-01-17"][..], &["--from", "2024-01-17", "--basket", "<i>it's AND true"]]
    {
        sandbox.call(&[&["report", "w"], flags].concat()).expect(0, &[]);
        let page = sandbox.read("report.html");
        assert_eq!(page.contains("these days as independent"), flags[0] == "--from");
        assert_holds(&page, &[&titles[..], &["&lt;b&gt;A&amp;B"]].concat());
        assert!(
            !page.contains("<b>")
                && !page.contains("<i>")
                && !page.contains("://")
                && !page.contains("NaN")
        );
        queries_of(&page).iter().for_each(|query| assert_ne!(sandbox.sql(query), "", "{query}"));
    }
    // The daily tables give the numbers of the summary tables.
    let verdicts = |page: String| {
        page.lines().filter(|line| line.contains("class=\"verdict\"")).collect::<String>()
    };
    assert_eq!(verdicts(page(&sandbox, "")), verdicts(page(&sandbox, "--from 2000-01-01")));

    assert_holds(
        &page(&sandbox, "--to 2024-01-16"),
        &["One day", "one day cannot show that this repeats"],
    );
    assert_holds(&page(&sandbox, "--to 2020-01-01"), &["no days to show"]);
    sandbox.leadlag("report w --basket nope").expect(2, &["unknown basket"]);
    sandbox.leadlag("report w --day 2024-01-19").expect(2, &["not in the warehouse"]);
    sandbox.leadlag("report trades").expect(2, &["not a leadlag warehouse"]);
}
