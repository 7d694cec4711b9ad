//! Times one task on a simulated day and prints JSON. `benches/compare` runs it beside the peers.
//!
//! ```text
//! models prices|pass|fallback SYMBOLS SEED
//! models fit|pairs SYMBOLS SEED MODEL [KEYS]
//! ```

use std::time::Instant;

use leadlag::internals;
use serde_json::json;

fn seconds(work: &mut dyn FnMut()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| word != "--bench").collect();
    let word =
        |place: usize, default: &'static str| words.get(place).map_or(default, String::as_str);
    let size = word(1, "10").parse().expect("SYMBOLS is a number");
    let grid =
        internals::day(size, word(2, "1").parse().expect("SEED is a number")).expect("a day");
    let result = match word(0, "pass") {
        "prices" => json!(internals::prices(&grid)),
        task @ ("pass" | "fallback") => {
            internals::with_pass(&grid, if task == "pass" { 0.5 } else { 0.0 }, |pass| {
                let mut times: Vec<f64> =
                    (0..if size > 12 { 3 } else { 31 }).map(|_| seconds(pass)).collect();
                times.sort_by(f64::total_cmp);
                json!({ "seconds": times[times.len() / 2], "simd": internals::simd_path() })
            })
        }
        task => {
            let mut outcome = (false, 0);
            let mut fit = || {
                outcome = internals::fit(&grid, word(3, "mla"), word(4, ""), task == "pairs")
                    .expect("a fit")
            };
            let seconds = seconds(&mut fit);
            json!({ "seconds": seconds, "converged": outcome.0, "passes": outcome.1 })
        }
    };
    println!("{result}");
}
