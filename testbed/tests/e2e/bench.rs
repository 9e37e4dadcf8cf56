//! The benchmark and the soak run and report. Their figures are for docs/benchmarks.md.

use serde_json::Value;

use crate::harness::*;

#[test]
fn a_benchmark_case_sets_mpolsr_beside_its_peer() {
    let args = [
        "lab",
        "bench",
        "failover/cut",
        "--with",
        "mpolsr,keyed,babeld-fast",
        "--json",
    ];
    let results: Value = serde_json::from_str(&stdout(mpolsr(&args).output().unwrap())).unwrap();
    let lost = &results["cases"][0]["figures"][0];
    assert_eq!(
        (&lost["values"]["mpolsr"], &lost["values"]["keyed"]),
        (&0.0.into(), &0.0.into())
    );
    assert!(
        lost["values"]["babeld-fast"].as_f64() > Some(0.0),
        "the cut struck its path: {lost}"
    );
}

#[test]
fn a_misspelt_case_is_refused_with_the_nearest() {
    let output = mpolsr(&["lab", "bench", "speed/tpc"]).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&output.stderr).contains("`speed/tcp`"));
}

/// Too short to judge memory by, and a busy machine must not fail it for a slow recovery.
#[test]
fn a_short_soak_has_no_crash_corruption_or_duplicate() {
    let output = mpolsr(&["lab", "soak", "--duration", "15s", "--json"])
        .output()
        .unwrap();
    let log = String::from_utf8_lossy(&output.stderr);
    let found: Value = serde_json::from_slice(&output.stdout).expect(&log);
    for count in ["faults", "malformed_frames", "udp_sent"] {
        assert!(found[count].as_u64() > Some(0), "{found}");
    }
    assert_eq!(
        (&found["corrupt"], &found["udp_duplicated"]),
        (&0.into(), &0.into()),
        "{log}"
    );
    assert!(found["recovery_s"].is_number(), "{found}");
}
