//! Movement files in ns-2's notation, as setdest and BonnMotion write them.

use mpolsr_text::{LineError, quoted};

use crate::movement::{Leg, MAX_METRES, MAX_SPEED, Point};

const MAX_NODE: usize = crate::MAX_NODES - 1;
const MAX_SECONDS: f64 = 1e9;
const FORMS: &str =
    "write `$node_(0) set X_ 12.5` or `$ns_ at 1.0 \"$node_(0) setdest X Y SPEED\"`";

enum Order {
    /// An axis: X, Y or Z.
    Set(usize, f64),
    Head {
        to: Point,
        speed: f64,
    },
}

#[derive(Default)]
struct Script {
    /// The first line that names the node.
    line: usize,
    start: [Option<f64>; 3],
    orders: Vec<(f64, Order)>,
}

/// Each node's legs, in order of time.
pub(crate) fn parse(text: &str) -> Result<Vec<Vec<Leg>>, LineError> {
    let mut scripts: Vec<Script> = Vec::new();
    for (line, content) in (1..).zip(text.lines()) {
        let code = content.split('#').next().unwrap_or_default();
        for statement in code.split(';') {
            let parsed =
                parse_statement(statement).map_err(|message| LineError { line, message })?;
            let Some((node, time, order)) = parsed else {
                continue;
            };
            if node >= scripts.len() {
                scripts.resize_with(node + 1, || Script {
                    line,
                    ..Script::default()
                });
            }
            match (time, order) {
                (None, Order::Set(axis, value)) => scripts[node].start[axis] = Some(value),
                (time, order) => scripts[node].orders.push((time.unwrap_or(0.0), order)),
            }
        }
    }
    if scripts.is_empty() {
        return Err(LineError {
            line: 1,
            message: format!("the file places no node; {FORMS}"),
        });
    }
    scripts
        .into_iter()
        .enumerate()
        .map(|(node, script)| script.into_legs(node))
        .collect()
}

/// The node, the time and the order. Blank lines and setdest's table of distances give nothing.
fn parse_statement(statement: &str) -> Result<Option<(usize, Option<f64>, Order)>, String> {
    let words: Vec<&str> = statement
        .split(|c: char| c.is_whitespace() || "\"{}".contains(c))
        .map(|word| word.trim_start_matches('\\'))
        .filter(|word| !word.is_empty())
        .collect();
    let (time, command) = match words.as_slice() {
        [] => return Ok(None),
        ["$ns_" | "$ns", "at", time, command @ ..] => {
            (Some(number(time, "time", 0.0, MAX_SECONDS)?), command)
        }
        command => (None, command),
    };
    let coordinate = |word| number(word, "coordinate", -MAX_METRES, MAX_METRES);
    let (node, order) = match *command {
        ["$god_", ..] | ["set", "god_", ..] => return Ok(None),
        [node, "set", "X_", value] => (node, Order::Set(0, coordinate(value)?)),
        [node, "set", "Y_", value] => (node, Order::Set(1, coordinate(value)?)),
        [node, "set", "Z_", value] => (node, Order::Set(2, coordinate(value)?)),
        [node, "setdest", x, y, speed] => {
            let to = [coordinate(x)?, coordinate(y)?];
            (
                node,
                Order::Head {
                    to,
                    speed: number(speed, "speed", 0.0, MAX_SPEED)?,
                },
            )
        }
        [_, "setdest", ..] => return Err("setdest takes three numbers: X, Y and the speed".into()),
        _ => {
            return Err(format!(
                "{} is not a movement; {FORMS}",
                quoted(statement.trim())
            ));
        }
    };
    Ok(Some((node_number(node)?, time, order)))
}

fn number(word: &str, what: &str, least: f64, most: f64) -> Result<f64, String> {
    match word.parse() {
        Ok(value) if (least..=most).contains(&value) => Ok(value),
        Ok(_) => Err(format!(
            "the {what} {} is not between {least} and {most}",
            quoted(word)
        )),
        Err(_) => Err(format!(
            "the {what} {} is not a number; write it like 12.5",
            quoted(word)
        )),
    }
}

fn node_number(word: &str) -> Result<usize, String> {
    let digits = word.strip_prefix("$node_(").or(word.strip_prefix("$node("));
    digits
        .and_then(|digits| digits.strip_suffix(')')?.parse().ok())
        .filter(|&node| node <= MAX_NODE)
        .ok_or_else(|| {
            format!(
                "{} is not a node; write $node_(0) to $node_({MAX_NODE})",
                quoted(word)
            )
        })
}

impl Script {
    fn into_legs(mut self, node: usize) -> Result<Vec<Leg>, LineError> {
        // A stable sort: of two orders at one time, the later line wins.
        self.orders.sort_by(|a, b| a.0.total_cmp(&b.0));
        for (time, order) in &self.orders {
            if let (0.0, Order::Set(axis, value)) = (*time, order) {
                self.start[*axis] = Some(*value);
            }
        }
        let [Some(x), Some(y), _] = self.start else {
            let message = format!(
                "node {node} has no starting position; number the nodes from 0 and give each \
                 `$node_({node}) set X_ ...` and `set Y_ ...`"
            );
            return Err(LineError {
                line: self.line,
                message,
            });
        };
        let mut leg = Leg::rest(0.0, [x, y]);
        let mut legs = vec![leg];
        for (time, order) in self.orders {
            let mut here = leg.position(time);
            leg = match order {
                Order::Head { to, speed } => Leg::towards(time, here, to, speed),
                // The ground is flat: heights are read and ignored.
                Order::Set(2, _) => continue,
                Order::Set(..) if time == 0.0 => continue,
                Order::Set(axis, value) => {
                    here[axis] = value;
                    Leg::rest(time, here)
                }
            };
            legs.push(leg);
        }
        Ok(legs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const PLACED: &str = "$node_(0) set X_ 10\n$node_(0) set Y_ 20\n";

    fn position(text: &str, time: f64) -> Point {
        let legs = parse(&format!("{PLACED}{text}")).unwrap().remove(0);
        legs.iter()
            .rfind(|leg| leg.start <= time)
            .unwrap()
            .position(time)
    }

    #[test]
    fn a_node_travels_and_stops_on_arrival() {
        let text = "$ns_ at 1.0 \"$node_(0) setdest 40 60 5\"";
        assert_eq!(position(text, 1.0), [10.0, 20.0]);
        assert_eq!(position(text, 6.0), [25.0, 40.0]);
        assert_eq!(position(text, 99.0), [40.0, 60.0]);
    }

    #[test]
    fn a_later_order_interrupts_wherever_its_line_stands() {
        let text =
            "$ns_ at 5 \"$node_(0) setdest 0 0 0\"\n$ns_ at 0 \"$node_(0) setdest 110 20 2\"";
        assert_eq!(position(text, 50.0), [20.0, 20.0]);
        assert_eq!(
            position("$ns_ at 3 \"$node_(0) set X_ 500\"", 4.0),
            [500.0, 20.0]
        );
    }

    #[test]
    fn comments_and_the_distance_table_are_passed_over() {
        let text = "#\n# nodes: 1\nset god_ [God instance]\n$god_ set-dist 0 1 2\n\
                    $ns_ at 2 \"$god_ set-dist 0 1 1\"\n\t$ns_  at 0.0 {$node_(0) setdest 1e1 30 1} ;# up";
        assert_eq!(position(text, 4.0), [10.0, 24.0]);
    }

    #[test]
    fn a_bad_line_gets_its_number_and_cause() {
        for (line, cause) in [
            ("$ns_ at 1 \"$node_(0) setdest 1 2\"", "three numbers"),
            (
                "$ns_ at 1 \"$node_(0) setdest 1,5 2 3\"",
                "`1,5` is not a number",
            ),
            ("$ns_ at -1 \"$node_(0) setdest 1 2 3\"", "time `-1`"),
            ("$ns_ at 1 \"$node_(0) setdest 1 2 NaN\"", "speed `NaN`"),
            ("$node_(x) set X_ 1", "not a node"),
            ("$node_(1) set X_ 1", "node 1 has no starting position"),
            ("0.0 12 13", "not a movement"),
        ] {
            let error = parse(&format!("{PLACED}{line}")).unwrap_err();
            assert_eq!(error.line, 3, "{error}");
            assert!(error.message.contains(cause), "{error}");
        }
    }
}
