//! Runs browser.js, which drives the map in headless Chromium.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use crate::router::{Router, serve};

#[test]
fn the_map_works_in_chromium() {
    let (small, large) = (serve(Router::small()), serve(Router::large(1000)));
    let mut script = Command::new("node")
        .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/web/browser.js"))
        .args([small.site, large.site].map(|site| format!("http://{site}/")))
        .arg(env!("CARGO_TARGET_TMPDIR"))
        .stdout(Stdio::piped())
        .spawn()
        .expect("this test needs node: run tools/check-web --install");
    let router = small.router.clone();
    let mut small = Some(small);
    for line in BufReader::new(script.stdout.take().unwrap()).lines() {
        match &*line.unwrap() {
            "cut a link" => router.lock().unwrap().cut(1, 5),
            "stop the router" => drop(small.take()),
            other => println!("{other}"),
        }
    }
    assert!(
        script.wait().unwrap().success(),
        "see above; tools/check-web --install provides what it needs"
    );
}
