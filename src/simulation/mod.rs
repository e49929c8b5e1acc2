//! Measures the guards: the plan, the holds and the messages, on made-up sites and with no I/O.
//!
//! The short versions are ordinary tests. `docs/holds.md` has the figures of the long ones.

mod accidents;
mod mishaps;
mod ordinary;
mod program;
mod site;

/// The number of people, and of seeds.
const SITES: [(u64, u64); 3] = [(10, 20), (200, 5), (4000, 1)];

#[test]
fn ordinary_events_are_not_held() {
    for (people, days) in [(10, 365), (200, 30)] {
        let tally = ordinary::live(people, days, 1);
        assert!(tally.events > 50 && tally.other_holds.is_empty(), "{tally:?}");
    }
}

#[test]
fn each_accident_is_held_and_told_once() {
    for (people, accident) in [10, 200].into_iter().flat_map(|n| accidents::ALL.map(|it| (n, it))) {
        let outcome = accidents::suffer(people, accident, 1);
        assert!(outcome.held > 0 && outcome.is_told_once, "{people} {accident:?}: {outcome:?}");
    }
}

#[test]
fn no_mix_of_mishaps_breaks_a_promise() {
    let tally: mishaps::Tally = (0..8).map(|seed| mishaps::endure(40, 250, seed)).sum();
    assert!(tally.approvals > 20 && tally.admin_changes > 20, "{tally:?}");
}

#[test]
#[ignore = "prints figures for docs/holds.md, and takes minutes"]
fn a_year_of_ordinary_events() {
    for (people, seed) in SITES.into_iter().flat_map(|(n, seeds)| (0..seeds).map(move |it| (n, it)))
    {
        let tally = ordinary::live(people, 365, seed);
        println!("{people} people, seed {seed}: {tally:?}");
        assert!(tally.other_holds.is_empty());
    }
}

#[test]
#[ignore = "prints figures for docs/holds.md, and takes minutes"]
fn accidents_and_mishaps_on_each_site() {
    for (people, seeds) in SITES {
        for accident in accidents::ALL {
            let outcome = accidents::suffer(people, accident, 0);
            println!("{people} people, {accident:?}: {outcome:?}");
            assert!(outcome.held > 0 && outcome.is_told_once);
        }
        let tally: mishaps::Tally = (0..seeds).map(|it| mishaps::endure(people, 1000, it)).sum();
        println!("{people} people: {tally:?}");
    }
}
