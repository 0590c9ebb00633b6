//! The ratios to other libraries, as a bar chart in SVG.

use super::Row;

const WIDTH: usize = 880;
const TOP: usize = 64;
const LINE: usize = 20;
/// Where a ratio of 1 lies, and how far a doubling reaches.
const PARITY: f64 = 500.0;
const DOUBLING: f64 = 56.0;

pub fn draw(rows: &[Row]) -> String {
    let peers = ["acton-service", "axum-login", "jsonwebtoken", "tower-sessions"];
    let rows: Vec<_> = rows.iter().filter(|row| peers.contains(&row.beside)).collect();
    let bottom = TOP + rows.len() * LINE;
    let height = bottom + 12;
    let mut svg = format!(
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="12">
<rect width="100%" height="100%" fill="#fff"/>
<text x="12" y="22" font-size="14" font-weight="bold">tokenwheel's rate as a multiple of the other side's</text>
<text x="12" y="40" fill="#555">Further right is faster.</text>
"##
    );
    for ratio in [0.5, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0] {
        let (x, y) = (position(ratio), TOP - 6);
        svg += &format!(
            r##"<path d="M{x:.0} {TOP}V{bottom}" stroke="#ddd"/><text x="{x:.0}" y="{y}" text-anchor="middle" fill="#555">{ratio}×</text>
"##
        );
    }
    for (index, row) in rows.iter().enumerate() {
        let (top, ratio) = (TOP + index * LINE + 3, row.ratio(0.5));
        let (end, baseline) = (position(ratio), top + 11);
        let colour = if ratio >= 1.0 { "#2a78b5" } else { "#e08214" };
        let (Row { work, beside, .. }, right) = (row, WIDTH - 12);
        svg += &format!(
            r##"<text x="12" y="{baseline}">{work}</text><text x="350" y="{baseline}" fill="#555">{beside}</text><path d="M{PARITY} {top}H{end:.1}v14H{PARITY}z" fill="{colour}"/><text x="{right}" y="{baseline}" text-anchor="end">{ratio:.2}×</text>
"##
        );
    }
    svg + "</svg>\n"
}

fn position(ratio: f64) -> f64 {
    PARITY + ratio.clamp(0.5, 50.0).log2() * DOUBLING
}
