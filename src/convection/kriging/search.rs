//! The maximum of a smooth, costly function of one variable, by parabolas through the points nearest the best.

/// The first step, suited to a log likelihood as a function of ln lambda.
const STEP: f64 = 0.9;

/// A typical third derivative over six times the second, from which the error of a vertex is judged.
const SKEW: f64 = 0.06;

/// Where in `-range..=range` a function peaks, to about `tolerance`. The point returned may not have been evaluated.
pub(super) fn maximise(function: &mut dyn FnMut(f64) -> f64, start: f64, range: f64, tolerance: f64) -> f64 {
    let mut points = vec![(start, function(start)), (start + STEP, function(start + STEP))];
    let mut next = if points[1].1 > points[0].1 { start + 2.0 * STEP } else { start - STEP };
    loop {
        points.push((next, function(next)));
        let (best, peak) =
            points.iter().copied().fold(points[0], |best, point| if point.1 > best.1 { point } else { best });
        points.sort_by(|a, b| (a.0 - best).abs().total_cmp(&(b.0 - best).abs()));
        let [(a, fa), (b, fb), (c, fc)] = [points[0], points[1], points[2]];
        let slope = (fb - fa) / (b - a);
        let bend = ((fc - fa) / (c - a) - slope) / (c - b);
        let vertex = 0.5 * (a + b - slope / bend);
        // The peak lies between the best point's neighbours; where it has none, within a few steps further out.
        let reach = 3.0 * (b - a).abs();
        let neighbour = |side: f64| points.iter().map(|point| point.0).find(|x| (x - best) * side > 0.0);
        let [low, high] = [-1.0, 1.0].map(|side| neighbour(side).unwrap_or((best + side * reach).clamp(-range, range)));
        if bend < 0.0 && low < vertex && vertex < high {
            let [da, db, dc] = [a, b, c].map(|x| (x - vertex).abs());
            let flat = -bend * da * da < tolerance * tolerance && -bend * dc * dc < tolerance;
            if SKEW * (da * db + db * dc + dc * da) < tolerance || flat {
                return if da < 0.5 * tolerance { best } else { vertex };
            }
            // A point too near the best would tell nothing new.
            next = if da < 0.1 * db {
                best + 0.1 * db * if high - best > best - low { 1.0 } else { -1.0 }
            } else {
                vertex
            };
        } else {
            next = match (neighbour(-1.0), neighbour(1.0)) {
                (None, _) => low,
                (_, None) => high,
                _ => 0.5 * (best + if high - best > best - low { high } else { low }),
            };
        }
        if next == best || points.len() >= 40 || !peak.is_finite() {
            return best;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn peaks_near_far_and_at_the_ends_are_found() {
        for peak in [-9.3, -0.4, 0.0, 0.9, 2.2, 11.0] {
            let mut likelihood = |x: f64| 40.0 * (0.4 * (x - peak) - 2.0 * (0.4 * (x - peak)).exp().ln_1p());
            assert!((maximise(&mut likelihood, 0.0, 16.0, 1e-4) - peak).abs() < 2e-4, "{peak}");
        }
        assert_eq!(maximise(&mut |x| -3.0 * x, 0.0, 16.0, 0.05), -16.0);
        assert!(maximise(&mut |x| -(-x).exp(), 0.0, 16.0, 0.05) > 4.0);
    }
}
