//! Every target, on its seeds, on what fuzzing has found, and on seeded mutations.

use std::fs;
use std::panic::catch_unwind;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use crate::{TARGETS, Target};

const MUTATIONS: usize = 2000;

fn fuzz_directory() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../fuzz")
}

fn run(target: &Target, input: &[u8]) -> bool {
    catch_unwind(|| (target.run)(input))
        .unwrap_or_else(|_| panic!("{} fails on b\"{}\"", target.name, input.escape_ascii()))
}

fn mutate(random: &mut Rng, input: &mut Vec<u8>, donor: &[u8]) {
    let at = random.usize(..=input.len());
    let end = input.len().min(at + random.usize(1..=8));
    match random.u8(..7) {
        0 => input.truncate(at),
        1 => drop(input.drain(at..end)),
        2 => input[at..end].fill(if random.bool() { 0 } else { 0xff }),
        3 => {
            let piece = donor[random.usize(..donor.len())..]
                .iter()
                .take(random.usize(..64));
            input.splice(at..at, piece.copied());
        }
        4 => input.extend((0..random.u8(..)).map(|_| random.u8(..))),
        _ => input[at..end]
            .iter_mut()
            .take(1)
            .for_each(|byte| *byte ^= 1 << random.u8(..8)),
    }
}

#[test]
fn every_target_has_valid_seeds_and_a_fuzz_binary() {
    for target in TARGETS {
        let seeds = (target.seeds)();
        assert!(!seeds.is_empty());
        for seed in seeds {
            assert!(
                run(target, &seed),
                "{} refuses {}",
                target.name,
                seed.escape_ascii()
            );
        }
        assert!(
            fuzz_directory()
                .join(format!("fuzz_targets/{}.rs", target.name))
                .exists()
        );
    }
}

#[test]
fn what_fuzzing_found_stays_fixed() {
    for directory in fs::read_dir(fuzz_directory().join("findings")).unwrap() {
        let directory = directory.unwrap().path();
        let target = TARGETS
            .iter()
            .find(|target| directory.ends_with(target.name))
            .unwrap();
        for finding in fs::read_dir(directory).unwrap() {
            run(target, &fs::read(finding.unwrap().path()).unwrap());
        }
    }
}

#[test]
fn mutated_seeds_break_no_property() {
    for target in TARGETS {
        let (mut random, seeds) = (Rng::with_seed(1), (target.seeds)());
        let mut valid = 0;
        for round in 0..MUTATIONS {
            let mut input = seeds[round % seeds.len()].clone();
            for _ in 0..random.u8(1..=4) {
                let donor = &seeds[random.usize(..seeds.len())];
                mutate(&mut random, &mut input, donor);
            }
            valid += usize::from(run(target, &input));
        }
        // Mutations that are all refused at the first byte would test nothing.
        assert!(
            valid > MUTATIONS / 100,
            "{}: only {valid} were valid",
            target.name
        );
    }
}
