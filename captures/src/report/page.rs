//! What the pages of the agent and its tools share. No part of the stable API.

use std::fmt::{self, Write};

pub use super::ladder::Ladder;

const STYLE: &str = include_str!("page.css");

/// The beginning of a page, up to its heading.
pub fn head(title: &str) -> String {
    let title = Escaped(title);
    format!(
        r#"<!doctype html><html lang="en"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1"><link rel="icon" href="data:,">
<title>{title}</title><style>{STYLE}</style><h1>{title}</h1>
"#
    )
}

/// Text that stays text in HTML, also inside a quoted attribute.
#[derive(Debug)]
pub struct Escaped<'a>(pub &'a str);

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' | '<' | '>' | '"' | '\'' => write!(f, "&#{};", u32::from(character)),
            _ => f.write_char(character),
        })
    }
}

/// Attenuation over the groups of carriers, as a figure with one named line for each series. All plots
/// have the same scale, so that they can be compared by eye.
#[derive(Debug)]
pub struct Plot<'a>(pub &'a [(String, Vec<f64>)]);

impl fmt::Display for Plot<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LEFT: f64 = 44.0;
        const WIDTH: f64 = 306.0;
        const TOP: f64 = 10.0;
        const HEIGHT: f64 = 130.0;
        const COLOURS: usize = 4;
        // A modem hears nothing that is much weaker. Higher values are drawn at the top.
        const TOP_DB: f64 = 100.0;
        let groups = self.0.iter().map(|(_, values)| values.len()).max().unwrap_or(0).max(2);
        let x = |group: usize| LEFT + WIDTH * group as f64 / (groups - 1) as f64;
        let y = |db: f64| TOP + HEIGHT * (1.0 - db.min(TOP_DB) / TOP_DB);

        f.write_str(r#"<figure><svg class="plot" viewBox="0 0 360 160" role="img" aria-label="Attenuation of each group of carriers">"#)?;
        for db in (0..=5).map(|fifth| TOP_DB * f64::from(fifth) / 5.0) {
            write!(f, r#"<path class="grid" d="M{LEFT} {:.1}h{WIDTH}"/>"#, y(db))?;
            write!(f, r#"<text x="{}" y="{:.1}" text-anchor="end">{db} dB</text>"#, LEFT - 4.0, y(db) + 4.0)?;
        }
        write!(
            f,
            r#"<text x="{LEFT}" y="155">1</text><text x="197" y="155" text-anchor="middle">carrier group</text>"#
        )?;
        write!(f, r#"<text x="{}" y="155" text-anchor="end">{groups}</text>"#, LEFT + WIDTH)?;
        for (index, (_, values)) in self.0.iter().enumerate() {
            write!(f, r#"<polyline class="s{}" points=""#, index % COLOURS)?;
            values
                .iter()
                .enumerate()
                .try_for_each(|(group, &db)| write!(f, "{:.1},{:.1} ", x(group), y(db)))?;
            f.write_str(r#""/>"#)?;
        }
        f.write_str("</svg><figcaption>")?;
        for (index, (name, _)) in self.0.iter().enumerate() {
            write!(f, r#"<span class="s{}">{}</span>"#, index % COLOURS, Escaped(name))?;
        }
        f.write_str("</figcaption></figure>")
    }
}
