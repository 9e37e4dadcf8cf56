//! Line plots with confidence intervals, as self-contained SVG.

use super::statistics::Estimate;

const WIDTH: f64 = 680.0;
const HEIGHT: f64 = 340.0;
const CHARACTER_WIDTH: f64 = 6.5;
const LEFT: f64 = 70.0;
const RIGHT: f64 = 480.0;
const TOP: f64 = 38.0;
const BOTTOM: f64 = 290.0;
/// Okabe and Ito's colours, which stay apart under colour blindness. Markers differ as well.
const COLOURS: [&str; 8] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888",
];
const MARKERS: [&str; 4] = [
    "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
    "m-3.5-3.5h7v7h-7z",
    "m0-4.5l4.5 8h-9z",
    "m0-5l5 5l-5 5l-5-5z",
];

pub(super) struct Plot<'a> {
    pub title: String,
    pub x_label: &'a str,
    pub y_label: &'a str,
    /// Numbers are placed to scale, anything else evenly.
    pub xs: &'a [String],
    /// Each line's name, and its value at every x.
    pub lines: Vec<(&'a str, Vec<Option<Estimate>>)>,
}

/// Maps values to pixels.
struct Scale {
    values: [f64; 2],
    pixels: [f64; 2],
}

impl Scale {
    fn covers(&self, value: f64) -> bool {
        (self.values[0]..=self.values[1]).contains(&value)
    }

    fn place(&self, value: f64) -> f64 {
        let [low, high] = self.values;
        let share = if high > low {
            (value - low) / (high - low)
        } else {
            0.5
        };
        self.pixels[0] + share.clamp(0.0, 1.0) * (self.pixels[1] - self.pixels[0])
    }
}

impl Plot<'_> {
    pub fn to_svg(&self) -> String {
        let height = HEIGHT.max(TOP + 20.0 * (self.lines.len() + 1) as f64);
        let title = escape(&self.title);
        let mut svg = format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {WIDTH} {height}\" width=\"{WIDTH}\" \
             role=\"img\" font-family=\"sans-serif\" font-size=\"12\">\n<title>{title}</title>\n\
             <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n\
             <text x=\"{LEFT}\" y=\"22\" font-size=\"14\" font-weight=\"bold\">{title}</text>\n"
        );
        let xs = self.draw_x_axis(&mut svg);
        let y = self.draw_y_axis(&mut svg);
        for (index, (name, points)) in self.lines.iter().enumerate() {
            // A small shift keeps the intervals of different lines apart.
            let shift = (index as f64 - (self.lines.len() - 1) as f64 / 2.0) * 2.0;
            let points = xs
                .iter()
                .zip(points)
                .filter_map(|(x, point)| Some((x + shift, (*point)?)));
            svg += &line(
                index,
                name,
                points,
                &y,
                self.lines.len() > 1 || self.numbers().is_some(),
            );
        }
        svg + "</svg>\n"
    }

    fn numbers(&self) -> Option<Vec<f64>> {
        self.xs
            .iter()
            .map(|x| x.parse().ok().filter(|x: &f64| x.is_finite()))
            .collect()
    }

    fn draw_x_axis(&self, svg: &mut String) -> Vec<f64> {
        let values = self
            .numbers()
            .unwrap_or_else(|| (0..self.xs.len()).map(|index| index as f64).collect());
        let scale = Scale {
            values: extent(values.iter().copied()),
            pixels: [LEFT + 24.0, RIGHT - 24.0],
        };
        let xs: Vec<f64> = values.iter().map(|&value| scale.place(value)).collect();
        for (x, name) in xs.iter().zip(self.xs) {
            *svg += &format!("<path d=\"M{x:.1} {BOTTOM}v4\" stroke=\"#444\"/>");
            let width = ((RIGHT - LEFT) / CHARACTER_WIDTH) as usize / xs.len();
            let space = name
                .char_indices()
                .rfind(|&(at, c)| c == ' ' && at <= width);
            let (first, rest) = name.split_at(
                space
                    .filter(|_| name.len() > width)
                    .map_or(name.len(), |(at, _)| at),
            );
            *svg += &text(*x, BOTTOM + 16.0, "middle", first);
            if !rest.is_empty() {
                *svg += &text(*x, BOTTOM + 28.0, "middle", rest);
            }
        }
        *svg += &format!(
            "<path d=\"M{LEFT} {TOP}V{BOTTOM}H{RIGHT}\" fill=\"none\" stroke=\"#444\"/>\n"
        );
        *svg += &text((LEFT + RIGHT) / 2.0, BOTTOM + 43.0, "middle", self.x_label);
        xs
    }

    /// The axis covers what the runs gave. The wider interval of a few runs ends there in an arrow.
    fn draw_y_axis(&self, svg: &mut String) -> Scale {
        let estimates = self
            .lines
            .iter()
            .flat_map(|(_, points)| points.iter().flatten());
        let (ticks, decimals) = ticks(extent(
            estimates.flat_map(|estimate| [estimate.min, estimate.max]),
        ));
        let scale = Scale {
            values: extent(ticks.iter().copied()),
            pixels: [BOTTOM, TOP],
        };
        for tick in ticks {
            let y = scale.place(tick);
            *svg += &format!("<path d=\"M{LEFT} {y:.1}H{RIGHT}\" stroke=\"#0002\"/>");
            *svg += &text(LEFT - 6.0, y + 4.0, "end", &format!("{tick:.decimals$}"));
        }
        let label = text(-(TOP + BOTTOM) / 2.0, 16.0, "middle", self.y_label);
        *svg += &format!("<g transform=\"rotate(-90)\">{label}</g>\n");
        scale
    }
}

/// A line, its markers and intervals, and its entry in the legend.
fn line(
    index: usize,
    name: &str,
    points: impl Iterator<Item = (f64, Estimate)>,
    scale: &Scale,
    joined: bool,
) -> String {
    let (colour, marker) = (
        COLOURS[index % COLOURS.len()],
        MARKERS[index % MARKERS.len()],
    );
    let (legend_x, legend_y) = (RIGHT + 24.0, TOP + 8.0 + 20.0 * index as f64);
    let (mut course, mut intervals) = (String::new(), String::new());
    let mut markers = format!("M{legend_x} {legend_y}{marker}");
    for (x, estimate) in points {
        let y = scale.place(estimate.mean);
        if joined {
            course += &format!("{x:.1},{y:.1} ");
        }
        markers += &format!("M{x:.1} {y:.1}{marker}");
        if let Some(half) = estimate.ci95 {
            for (end, arrow) in [
                (estimate.mean - half, "l-3-6m3 6l3-6"),
                (estimate.mean + half, "l-3 6m3-6l3 6"),
            ] {
                let cap = if scale.covers(end) { "h-3h6" } else { arrow };
                intervals += &format!("M{x:.1} {y:.1}V{:.1}{cap}", scale.place(end));
            }
        }
    }
    format!(
        "<g fill=\"none\" stroke=\"{colour}\"><polyline points=\"{course}\" stroke-width=\"2\"/>\
         <path d=\"{intervals}\" opacity=\"0.5\"/><path d=\"M{legend_x} {legend_y}m-11 0h22\" stroke-width=\"2\"/>\
         <path d=\"{markers}\" fill=\"{colour}\"/></g>{}",
        text(legend_x + 17.0, legend_y + 4.0, "start", name)
    )
}

fn text(x: f64, y: f64, anchor: &str, content: &str) -> String {
    format!(
        "<text x=\"{x:.1}\" y=\"{y:.1}\" text-anchor=\"{anchor}\">{}</text>\n",
        escape(content)
    )
}

fn escape(text: &str) -> String {
    mpolsr_text::printable(text)
        .replace('&', "&amp;")
        .replace('<', "&lt;")
        .replace('>', "&gt;")
}

fn extent(values: impl Iterator<Item = f64>) -> [f64; 2] {
    values
        .map(|value| [value; 2])
        .reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])])
        .unwrap_or([0.0, 1.0])
}

/// Round values that enclose the range, and the decimals that they need.
fn ticks([low, high]: [f64; 2]) -> (Vec<f64>, usize) {
    let low = if high - low > 1e-9 * high.abs() {
        low
    } else {
        0.0
    };
    let high = if high > low { high } else { low + 1.0 };
    let rough = (high - low) / 6.0;
    let power = 10f64.powf(rough.log10().floor());
    let step = [1.0, 2.0, 5.0]
        .into_iter()
        .map(|digit| digit * power)
        .find(|&step| step >= rough);
    let step = step.unwrap_or(10.0 * power);
    let steps = (low / step + 1e-9).floor() as i64..=(high / step - 1e-9).ceil() as i64;
    (
        steps.map(|index| index as f64 * step).collect(),
        (-step.log10()).ceil().max(0.0) as usize,
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_are_round_and_enclose_the_values() {
        assert_eq!(
            ticks([3.0, 97.0]),
            (vec![0.0, 20.0, 40.0, 60.0, 80.0, 100.0], 0)
        );
        let (values, decimals) = ticks([0.93, 1.0]);
        assert_eq!((values.len(), decimals), (5, 2));
        assert_eq!(ticks([0.0, 0.0]).0.last(), Some(&1.0));
    }

    #[test]
    fn an_interval_that_is_cut_off_ends_in_an_arrow() {
        let scale = Scale {
            values: [0.0, 10.0],
            pixels: [100.0, 0.0],
        };
        let caps = |values: &[f64]| {
            let point = (5.0, Estimate::of(values).unwrap());
            let svg = line(0, "a", [point].into_iter(), &scale, false);
            ["l-3-6", "h-3h6", "l-3 6"].map(|cap| svg.matches(cap).count())
        };
        assert_eq!(caps(&[4.0, 5.0, 6.0]), [0, 2, 0]);
        assert_eq!(caps(&[8.0, 9.0, 10.0]), [0, 1, 1]);
        assert_eq!(caps(&[0.0, 10.0]), [1, 0, 1]);
    }

    #[test]
    fn names_stay_text_and_gaps_draw_nothing() {
        let svg = Plot {
            title: "a & b".into(),
            x_label: "x",
            y_label: "y",
            xs: &["1".into(), "inf".into()],
            lines: vec![("<script>", vec![Estimate::of(&[1.0, 2.0]), None])],
        }
        .to_svg();
        assert!(svg.contains("&lt;script&gt;") && svg.contains("a &amp; b"));
        assert!(!svg.contains("NaN"));
    }
}
