//! Fails each write of a run in turn; the next run must end with the same tables.

use leadlag_warehouse::audit::Depth;

use super::world::{Keys, World, differences, trades};
use crate::fault_tests::memory::Faults;
use crate::plan::selection::Selection;

#[test]
fn every_failed_write_is_recovered_from() {
    let first = Keys::default();
    let more = "[[fit]]\nmodel = 'de_jong_nijman'\npool = true\nmin_observations = 20\n[portfolios]\nfits = ['local_level']";
    let second = Keys { more, ..Keys::default() };
    let new_world = || {
        let world = World::new();
        (2..4).for_each(|day| world.put(&format!("{day}.csv"), Some(&trades(day, day as u64))));
        world
    };
    let goes_well = |world: &World, keys| world.run(keys, &Selection::default()).is_empty();
    let undisturbed = new_world();
    assert!(goes_well(&undisturbed, &second));

    // One run makes the warehouse, and the next rewrites its days.
    for point in 0.. {
        let world = new_world();
        // For good, as on a full disk, or only that once.
        let changes = point..if point % 2 == 0 { usize::MAX } else { point + 1 };
        world.store.fail(Faults { changes, ..Faults::default() });
        let went_well = goes_well(&world, &first) && goes_well(&world, &second);
        if world.store.changes() <= point {
            assert!(went_well && point > 100, "{point} writes");
            break;
        }
        assert!(!went_well, "the failure of write {point} was not reported");
        world.store.fail(Faults::default());
        let audit = world.warehouse().unwrap().audit(Depth::Everything, |_| true).unwrap();
        assert!(audit.damage.is_empty(), "after write {point}: {:?}", audit.damage);
        assert!(goes_well(&world, &second));
        assert_eq!(
            differences(&world.tables(), &undisturbed.tables()),
            [""; 0],
            "after write {point}"
        );
    }
}
