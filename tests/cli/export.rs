//! `leadlag export`, and the flags that it shares with `report`. `tests/interop` compiles the LaTeX.

use crate::support::{
    DATES, Sandbox, assert_holds, assert_near, csv, queries_of, short_day, trades,
};

const PIPELINE: &str = "[baskets]\n'..50% #1' = ['=A_1', 'B&C']\nother = ['D', 'E']\nboth = ['=A_1', 'B&C', 'D', 'E']\n\
    [[fit]]\nmodel = 'mla'\n[[fit]]\nmodel = 'local_level'\nname = 'level'";

fn fitted() -> Sandbox {
    let sandbox = Sandbox::new();
    for (index, date) in DATES[..4].iter().enumerate() {
        // The last day has no trades of the basket `other`.
        let symbols = &["=A_1", "B&C", "D", "E"][..if index == 3 { 2 } else { 4 }];
        sandbox.write(&format!("trades/{date}.csv"), csv(&trades(date, symbols, 1200)));
    }
    sandbox.run(&short_day(PIPELINE));
    sandbox
}

#[test]
fn the_files_hold_the_warehouses_numbers_and_text_stays_text() {
    let sandbox = fitted();
    sandbox.write("out/notes.txt", "mine");
    sandbox.leadlag("export w --output out").expect(0, &[]);
    assert_eq!(sandbox.read("out/notes.txt"), "mine");
    let files = sandbox.files("out");
    for (name, bytes) in &files {
        let (name, text) = (name.to_str().unwrap(), str::from_utf8(bytes).unwrap());
        let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-.".contains(letter);
        assert!(name.chars().all(is_plain) && !text.contains("NaN"), "{name}");
        let unescaped = if name.ends_with(".csv") { &[",=A", "\n=A"][..] } else { &["B&C"] };
        assert!(unescaped.iter().all(|form| !text.contains(form)), "{name}");
    }
    sandbox.leadlag("report w").expect(0, &[]);
    let figures = files.keys().filter(|name| name.extension().unwrap() == "svg").count();
    assert_eq!(figures, sandbox.read("report.html").matches("class=\"charts\"").count());

    let numbers = |file: &str, row: &str, columns: &[usize]| {
        let text = sandbox.read(&format!("out/basket-{file}.csv"));
        let line = text.lines().find(|line| line.starts_with(row)).unwrap();
        let cells: Vec<&str> = line.split(',').collect();
        Vec::from_iter(columns.iter().map(|index| cells[*index].parse::<f64>().unwrap()))
    };
    let of_other = "basket = 'other' AND fit = 'mla'";
    let stored = sandbox.numbers(&format!(
        "SELECT mean FROM parameter_tests WHERE {of_other} AND period = 'all' AND parameter = 'lead_lag' AND row_symbol = 'D' AND column_symbol = 'E'"
    ));
    assert_eq!(numbers("other-mean-lead-lag-matrix-f-mla-data", "D,E,", &[2]), stored);
    let latex = sandbox.read("out/basket-other-mean-lead-lag-matrix-f-mla.tex");
    let row = latex.lines().find(|line| line.starts_with("D & ")).unwrap();
    let mut shown = row.split(" & ").filter(|cell| cell.contains('.'));
    assert_holds(shown.nth(1).unwrap(), &[&format!("{:.4}", stored[0]).replace('-', "$-$")]);
    let stored = sandbox.numbers(&format!(
        "SELECT mean, ci_low, ci_high FROM leaders WHERE {of_other} AND period = 'all' AND rank = 1"
    ));
    assert_eq!(numbers("other-ranking-mla", "1,", &[3, 4, 5]), stored);
    let stored = sandbox.numbers(
        "SELECT avg(missing_share), avg(mean_duration), avg(seconds_observed) FROM coverage WHERE symbol = 'D' AND trades_kept > 0",
    );
    assert_near(&numbers("other-trading-activity-and-noise-mla", "D,", &[2, 3, 4]), &stored, 1e-9);

    assert_holds(
        &sandbox.read("out/basket-50-1-ranking-mla.tex"),
        &[r"..50\% \#1", r"=A\_1", r"B\&C"],
    );
    let between = sandbox.read("out/basket-both-between-50-1-and-other-each-pair.svg");
    assert_holds(&between, &["xmlns=", "B&amp;C and D", "=A_1 and E", ">mla</text>"]);
}

#[test]
fn a_starred_element_of_f_has_its_stars_in_latex_and_csv() {
    let sandbox = Sandbox::new();
    sandbox.simulate(
        "days = 8\nsymbols = ['A', 'B']\nlead_lag = [[0, 0], [0.6, 0]]\nmissing = 0.1\nsignal_to_noise = 20",
    );
    sandbox.run("[input]\npaths = ['trades']\n[[fit]]\nmodel = 'mla'").expect(0, &[]);
    sandbox.leadlag("export w").expect(0, &[]);
    let element = "FROM parameter_tests WHERE period = 'all' AND parameter = 'lead_lag' AND row_symbol = 'B' AND column_symbol = 'A'";
    let mean = sandbox.numbers(&format!("SELECT mean {element}"))[0];
    assert_eq!(sandbox.sql(&format!("SELECT stars {element}")), "****");
    let read =
        |ending| sandbox.read(&format!("export/basket-all-mean-lead-lag-matrix-f-mla.{ending}"));
    assert_holds(&read("tex"), &[&format!("\nB & {mean:.4} & $^{{****}}$ & ")]);
    assert_holds(&read("csv"), &["follower,A,A_stars,B,B_stars", &format!("\nB,{mean},****,")]);
}

#[test]
fn the_flags_choose_what_is_shown_or_say_why_not() {
    let sandbox = fitted();
    let page = |flags: &str| {
        sandbox.leadlag(&format!("report w {flags}")).expect(0, &[]);
        sandbox.read("report.html")
    };
    let level = page("--fit level --basket other");
    assert!(level.contains("(level)") && !level.contains("mla") && !level.contains("Basket both"));
    let day = page(&format!("--basket other --day {}", DATES[1]));
    assert_holds(
        &day,
        &["Basket other on 2024-01-09", "Seconds ahead (mla)", "correlation matrix."],
    );
    for query in queries_of(&level).iter().chain(&queries_of(&day)) {
        assert_ne!(sandbox.sql(query), "", "{query}");
    }
    assert_holds(&page(&format!("--basket other --day {}", DATES[3])), &["cannot be shown"]);

    sandbox.leadlag("export w --fit lvel").expect(2, &["unknown fit", "`level`"]);
    sandbox
        .leadlag("export w --from 2024-01-10 --day 2024-01-09")
        .expect(2, &["outside the dates"]);
    sandbox.leadlag("export w --to 2020-01-01").expect(2, &["no days"]);
    sandbox.leadlag("export w --output p.toml").expect(2, &["names a folder"]);
    sandbox.leadlag("export w --output w/fits").expect(2, &["only runs may write"]);
    assert!(!sandbox.path("export").exists());
}
