//! Precise orbits: SP3 versions a to d.

use std::io::Read;

use super::{Lines, Satellite, TimeScale, columns, epoch, number};
use crate::error::{Result, ensure};

pub(crate) fn is_sp3(head: &[u8]) -> bool {
    matches!(head.trim_ascii_start(), [b'#', b'a'..=b'd' | b' ', b'P' | b'V' | b' ', b'1' | b'2', ..])
}

/// Calls `visit` with each satellite, GPS time and Earth-fixed position in km. What comes before an error stands.
pub(crate) fn read(mut lines: Lines<impl Read>, visit: &mut dyn FnMut(Satellite, f64, [f64; 3])) -> Result<()> {
    let (mut scale, mut gps_s, mut whole) = (None, None, false);
    while lines.advance()? {
        let line = lines.line.as_slice();
        match line {
            // Another file may have been appended.
            [b'E', b'O', b'F', ..] => (scale, gps_s, whole) = (None, None, true),
            _ if whole => whole = !is_sp3(line),
            [b'%', b'c', ..] => _ = scale.get_or_insert(TimeScale::named(columns(line, 9..12))),
            [b'*', rest @ ..] => {
                gps_s = Some(
                    scale
                        .unwrap_or(TimeScale::Gps)
                        .gps_s(epoch(rest).ok_or_else(|| lines.fault("an epoch has no valid time"))?),
                )
            }
            [b'P', name @ ..] => match (
                Satellite::parse(name, b'G'),
                gps_s,
                [4, 18, 32].map(|start| number(line.get(start..start + 14)?)),
            ) {
                // Zeros stand for no position.
                (Some(_), Some(_), [Some(0.0), Some(0.0), Some(0.0)]) => {}
                (Some(satellite), Some(gps_s), [Some(x), Some(y), Some(z)]) => visit(satellite, gps_s, [x, y, z]),
                _ => return Err(lines.fault("a position is cut off or damaged")),
            },
            _ => {}
        }
    }
    ensure!(whole, "cut off: it ends without EOF; the positions before that were read");
    Ok(())
}
