//! What the commands print, and the files that they write.

use crate::support::{DATES, Sandbox, assert_holds, csv, short_day, trades, with_days};

fn fitted() -> Sandbox {
    let sandbox = with_days(&DATES[..1]);
    sandbox.run(&short_day("[[fit]]\nmodel = 'previous_tick'")).expect(0, &[]);
    sandbox
}

#[test]
#[cfg(unix)]
fn no_output_goes_over_a_warehouse_s_own_files() {
    let sandbox = fitted();
    sandbox.copy("w", "other");
    let file = "w/fits/year=2024/2024-01-08.parquet";
    for (target, link) in
        [(file, "link.parquet"), ("w/fits", "folder"), ("w/fits/new.csv", "new.csv")]
    {
        std::os::unix::fs::symlink(target, sandbox.path(link)).unwrap();
    }
    let before = [sandbox.files("w"), sandbox.files("other")];
    for name in [
        file,
        "link.parquet",
        "new.csv",
        "folder/x.csv",
        "none/../w/fits/x.csv",
        "w/_state/format.json",
        "w/weights/x.csv",
        "other/fits/x.csv",
    ] {
        sandbox.call(&["sql", "w", "SELECT 1", "-o", name]).expect(2, &["only runs may write"]);
    }
    sandbox.leadlag("report w -o w/fits/report.html").expect(2, &["only runs may write"]);
    assert!(before == [sandbox.files("w"), sandbox.files("other")]);
    sandbox.leadlag("report w -o w/report.html").expect(0, &[]);
    sandbox.call(&["sql", "w", "SELECT 1", "-o", "fits/x.csv"]).expect(0, &[]);
}

#[test]
fn a_file_holds_what_its_name_says_or_is_not_written() {
    let sandbox = fitted();
    let sql = |flags: &str| {
        sandbox.call(
            &["sql", "w", "SELECT 1 AS x"].into_iter().chain(flags.split(' ')).collect::<Vec<_>>(),
        )
    };
    sandbox.leadlag("report w -o out/r.pdf").expect(2, &[".html"]);
    sql("-o out/t.tex").expect(2, &[".csv"]);
    sql("-o out/x.npy").expect(2, &[".csv"]);
    sql("-o out/x.parquet --format csv").expect(2, &["does not agree"]);
    assert!(sandbox.files("out").is_empty());

    sql("-o x.dat --format csv").expect(0, &[]);
    sql("-o x.CSV").expect(0, &[]);
    sandbox.call(&["sql", "w", "SELECT 1 / 0", "-o", "x.CSV"]).expect(2, &[]);
    assert_eq!([sandbox.read("x.dat"), sandbox.read("x.CSV")], ["x\n1\n"; 2]);
    sql("-o x.txt").expect(0, &[]);
    assert_eq!(sandbox.read("x.txt"), "+---+\n| x |\n+---+\n| 1 |\n+---+\n");
}

#[test]
#[cfg(unix)]
fn users_text_cannot_control_the_terminal_or_forge_a_line() {
    let sandbox = Sandbox::new();
    let forged = "A\u{1b}[2J\u{9b}\nerror: forged";
    // The second day's symbol is refused, and the error quotes it.
    for (date, symbol) in DATES.iter().zip(["A".to_owned(), format!("\"{forged}\"")]) {
        sandbox.write(
            &format!("trades/{date}{forged}.csv"),
            csv(&trades(date, &[&symbol, "B"], 1200)),
        );
    }
    sandbox.write("p.toml", short_day("[[fit]]\nmodel = 'previous_tick'"));
    let (select, cast) = (format!("SELECT '{forged}'"), format!("SELECT '{forged}'::INT"));
    for words in [
        &["run", "p.toml", "-o", "w"][..],
        &["run", "p.toml", "-o", "w", "--force", "--log-format", "json", "--format", "json"],
        &["status", "w"],
        &["inspect", "trades"],
        &["sql", "w", &select],
        &["sql", "w", &select, "--format", "json"],
        &["sql", "w", &cast],
    ] {
        let ended = sandbox.call(words);
        let text = ended.out + &ended.err;
        assert!(text.contains("forged"), "{words:?}: {text}");
        assert!(!text.contains(|letter: char| letter.is_control() && letter != '\n'), "{text:?}");
        assert!(!text.contains("\nerror: forged"), "{words:?}: {text}");
    }
    // A program that reads the data gets it as it is.
    let csv = sandbox.call(&["sql", "w", &select, "--format", "csv"]).out;
    assert_holds(&csv, &[forged]);
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_told_as_one() {
    let sandbox = fitted();
    for format in ["table", "csv", "json", "parquet"] {
        let words =
            ["sql", "w", "SELECT * FROM range(300000)", "-o", "/dev/full", "--format", format];
        sandbox.call(&words).expect(2, &["/dev/full", "free some space"]);
    }
}

#[test]
#[cfg(unix)]
fn a_run_that_cannot_write_is_not_advised_to_acknowledge() {
    let sandbox = fitted();
    let binary = env!("CARGO_BIN_EXE_leadlag");
    // One block is too little for any table's file, as on a full disk.
    let script = "ulimit -f 1 && exec \"$0\" run p.toml --output w --force";
    let mut shell = std::process::Command::new("sh");
    let ended = shell.args(["-c", script, binary]).current_dir(sandbox.path("")).output().unwrap();
    let text = String::from_utf8([ended.stdout, ended.stderr].concat()).unwrap();
    assert_eq!(ended.status.code(), Some(1), "{text}");
    assert_holds(&text, &["limit on the size of a file", "could not be written"]);
    assert!(!text.contains("--acknowledge"), "{text}");
}
