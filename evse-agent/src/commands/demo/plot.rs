//! Attenuation over frequency, drawn with Braille dots.

use super::screen::Style;

const COLUMNS: usize = mme::ATTEN_GROUPS;
const ROWS: usize = 6;
const TOP_DB: usize = 70;
const DB_PER_ROW: usize = 10;
/// Both dots of each of a cell's four lines, from the top.
const LINE_DOTS: [u8; 4] = [0x09, 0x12, 0x24, 0xC0];
const BLANK_BRAILLE: u32 = 0x2800;

pub(super) struct Curve<'a> {
    pub(super) groups_db: &'a [u8],
    pub(super) label: String,
    pub(super) style: Style,
}

/// One column for each group of carriers. A curve's label stands beside its end.
pub(super) fn draw(curves: &[Curve<'_>], paint: impl Fn(Style, &str) -> String) -> Vec<String> {
    let draw_row = |row: usize| {
        let scale = format!(
            "{:>2} {}",
            TOP_DB - DB_PER_ROW * row - DB_PER_ROW / 2,
            if row == 0 { "dB" } else { "  " }
        );
        let mut text = paint(Style::Faint, &format!("  {scale}┤"));
        for column in 0..COLUMNS {
            let dots = |curve: &Curve<'_>| {
                let (its_row, dots) = place(*curve.groups_db.get(column)?);
                (its_row == row).then(|| paint(curve.style, &dots.to_string()))
            };
            text += &curves.iter().find_map(dots).unwrap_or_else(|| " ".into());
        }
        for curve in
            curves.iter().filter(|curve| curve.groups_db.last().is_some_and(|&db| place(db).0 == row))
        {
            text += &paint(curve.style, &format!(" {}", curve.label));
        }
        text.trim_end().to_owned()
    };
    let axis = format!("       └ 2 MHz {} 28 MHz", "─".repeat(COLUMNS - 14));
    (0..ROWS).map(draw_row).chain([paint(Style::Faint, &axis)]).collect()
}

/// The row and the character for a value. One off the scale sticks to its edge.
fn place(db: u8) -> (usize, char) {
    let lines = LINE_DOTS.len();
    let line = (TOP_DB.saturating_sub(db.into()) * lines / DB_PER_ROW).min(ROWS * lines - 1);
    (line / lines, char::from_u32(BLANK_BRAILLE + u32::from(LINE_DOTS[line % lines])).unwrap_or('.'))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_lands_in_the_row_of_its_label_and_extremes_stay_on_the_plot() {
        let curve = Curve { groups_db: &[255, 45, 0, 26], label: "end".into(), style: Style::Plain };
        let rows = draw(&[curve], |_, text| text.into());
        assert_eq!(rows[..4], ["  65 dB┤⠉", "  55   ┤", "  45   ┤ ⠤", "  35   ┤"]);
        assert!(rows[4].starts_with("  25   ┤   ⠒ ") && rows[4].ends_with(" end"), "{}", rows[4]);
        assert_eq!(rows[5], "  15   ┤  ⣀");
    }
}
