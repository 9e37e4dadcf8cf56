//! Sweeps: their runs, their shards, and what is made of the results.

use std::num::NonZero;

use mpolsr_scenario::Source;
use mpolsr_sim::Error;
use mpolsr_sim::sweep::{Options, Plan, Results, Shard};

const SWEEP: &str = "
preset = 'olsr'
link = [{ chain = [0, 1] }]
flow = [{ from = 0, to = 1, packets = 400 }]
[sweep]
seeds = 2
metrics = ['delivery_ratio']
axis = [
    { name = 'loss', key = 'link.loss', values = [0, 0.25] },
    { key = 'flow.size', values = [100, 200], pool = true },
    { name = 'router', cases = [{ label = 'plain' }, { label = 'ours', preset = 'default' }] },
]";

fn plan(text: &str) -> Result<Plan, Error> {
    Plan::new(&Source::inline("test", text), &Options::default())
}

fn shard_file(plan: &Plan, shard: Shard, jobs: usize) -> String {
    let mut text = plan.study().to_line();
    let append = |record: mpolsr_sim::sweep::Record| {
        text += &record.to_line();
        Ok::<_, Error>(())
    };
    plan.run(shard, NonZero::new(jobs).unwrap(), append)
        .unwrap();
    text
}

fn merged(files: &[&str]) -> Result<Results, String> {
    let mut all = Vec::new();
    files
        .iter()
        .try_for_each(|text| Results::merge(&mut all, text))
        .map_err(|error| error.to_string())?;
    all[0].check_complete().map_err(|error| error.to_string())?;
    Ok(all.remove(0))
}

#[test]
fn shards_merge_into_exactly_the_whole() {
    let plan = plan(SWEEP).unwrap();
    let mut whole = Results::new(plan.study().clone());
    plan.run(Shard::WHOLE, NonZero::new(3).unwrap(), |record| {
        whole.add(record)
    })
    .unwrap();
    let [a, b, c] = ["1/3", "2/3", "3/3"].map(|shard| shard_file(&plan, shard.parse().unwrap(), 1));
    assert_eq!(merged(&[&c, &a, &b, &a]).unwrap(), whole);

    assert!(
        merged(&[&a, &c])
            .unwrap_err()
            .contains("lacks 5 of its 16 runs")
    );
    assert!(
        merged(&[&a, &b, &c[..c.len() - 9]])
            .unwrap_err()
            .contains("line 6")
    );
    let other = self::plan(&SWEEP.replace("400", "401"))
        .unwrap()
        .study()
        .to_line();
    assert!(merged(&[&a, &other]).unwrap_err().contains("other files"));
}

#[test]
fn results_are_laid_out_along_the_axes() {
    let results = merged(&[&shard_file(&plan(SWEEP).unwrap(), Shard::WHOLE, 2)]).unwrap();
    let cells = results.grids()[0].cells();
    assert_eq!(cells[0], ["loss", "0", "0.25"]);
    assert_eq!(cells[1][..2], ["plain", "1.000 ± 0.000"]);
    assert_eq!(cells[2][0], "ours");

    let point = &results.points()[2];
    assert_eq!(
        (&*point.at["loss"], &*point.at["router"]),
        ("0.25", "plain")
    );
    let delivery = point.estimates["delivery_ratio"];
    assert!(
        delivery.runs == 4 && (delivery.mean - 0.75).abs() < 0.05,
        "{delivery:?}"
    );

    assert_eq!(results.to_csv().lines().count(), 17);
    let names: Vec<_> = results.files().into_iter().map(|(name, _)| name).collect();
    assert_eq!(names, ["test.md", "test.csv", "test-delivery-ratio.svg"]);
}

#[test]
fn a_mistake_in_any_step_shows_before_the_first_run() {
    let error = |from, to| plan(&SWEEP.replace(from, to)).err().unwrap().to_string();
    assert!(error("'default'", "'defualt'").contains("[router = ours]"));
    assert!(error("delivery_ratio", "delivery").contains("unknown metric"));
    assert!(error("seeds = 2", "seeds = 0").contains("seeds"));
    assert!("0/3".parse::<Shard>().is_err() && "4/3".parse::<Shard>().is_err());
}
