//! Every lead-lag estimator, on markets with no true lead and on one with a known delay.

use leadlag_core::grid::Grid;
use leadlag_core::models::{
    AnyModel, Bounce, DeJongNijman, Estimates, HayashiYoshida, Mla, PreviousTick,
};
use leadlag_core::simulate::chasing;
use leadlag_core::simulate::frictions::Frictions;
use leadlag_numerics::statistics::mean;

use super::DAY;
use super::measure::{Case, Replication};

/// The mean of a parameter over the other symbols, with this one as the leader.
pub fn ahead(estimates: &Estimates, parameter: &str, symbol: usize) -> f64 {
    let rows = estimates
        .parameters
        .iter()
        .filter(|row| row.name == parameter && row.column == Some(symbol));
    mean(&rows.map(|row| row.estimate).filter(|value| value.is_finite()).collect::<Vec<_>>())
}

/// Delays the first stock, which is the busiest, by `late` seconds, and measures each estimator's leads.
fn measure_leads(replication: &mut Replication, mut grid: Grid, late: u32) {
    grid.series[0] = grid.series[0].delayed(late, grid.cells);
    let signed = (!grid.series[0].sides.is_empty()).then(|| options!(Mla { spread: Bounce::Side }));
    let models: [(&str, Option<AnyModel>); 5] = [
        ("mla", Some(Mla::default().into())),
        ("mla, spread = side", signed.map(Into::into)),
        ("de_jong_nijman", Some(DeJongNijman::default().into())),
        ("hayashi_yoshida", Some(HayashiYoshida::default().into())),
        ("previous_tick", Some(PreviousTick::default().into())),
    ];
    let grid = grid.with_cells_as_ticks();
    let others = grid.size() - 1;
    for (name, model) in models {
        let Some(estimates) = model.and_then(|model| replication.fit(name, model.get(), &grid))
        else {
            continue;
        };
        for (stock, which, truth) in [
            (0, "busiest", -f64::from(late)),
            (others, "thinnest", f64::from(late) / others as f64),
        ] {
            let lead = replication.note(
                name,
                format!("net lead of the {which}"),
                ahead(&estimates, "net_lead", stock),
            );
            lead.truth(if late == 0 { 0.0 } else { f64::NAN });
            let seconds = ahead(&estimates, "delay_seconds", stock);
            replication
                .note(name, format!("seconds by which the {which} is ahead"), seconds)
                .truth(truth + 0.0);
        }
    }
}

pub fn cases() -> Vec<Case> {
    let chasing = |name, chases, late| {
        Case::new(name, move |replication, random| {
            measure_leads(replication, chasing::day(DAY, chases, random), late)
        })
    };
    vec![
        chasing("leaders: unequal trading", false, 0),
        chasing("leaders: trades follow the move", true, 0),
        chasing("leaders: trades follow the move, and the busiest is 2 s late", true, 2),
        Case::new("leaders: slow news and lasting errors", |replication, random| {
            measure_leads(
                replication,
                Frictions { size: 4, ..Frictions::default() }.day(DAY, random).0,
                0,
            );
        }),
    ]
}

#[cfg(test)]
mod tests {

    use leadlag_core::models::{Model, Request};
    use leadlag_numerics::{Random, parallel};

    use super::*;

    /// Each stock's mean net lead over forty days on which trades follow the move.
    fn mean_leads(spread: Bounce, late: u32) -> [f64; 4] {
        let day = |day| {
            let mut grid = chasing::day(DAY, true, &mut Random::new(0, day));
            grid.series[0] = grid.series[0].delayed(late, DAY);
            options!(Mla { spread }).fit(&grid, Request::default()).unwrap()
        };
        let days: Vec<Estimates> = parallel::map(0..40, day);
        [0, 1, 2, 3].map(|stock| {
            mean(&Vec::from_iter(days.iter().map(|day| ahead(day, "net_lead", stock))))
        })
    }

    #[test]
    fn taking_out_the_bounce_ends_false_leads_and_keeps_a_true_one() {
        let [plain, signed, late] =
            [mean_leads(Bounce::None, 0), mean_leads(Bounce::Side, 0), mean_leads(Bounce::Side, 2)];
        assert!(plain[0] > 0.3 && plain[3] < -0.6, "{plain:?}");
        assert!(signed.iter().all(|lead| lead.abs() < 0.15), "{signed:?}");
        assert!(late[1..].iter().all(|lead| *lead > late[0]), "{late:?}");
    }
}
