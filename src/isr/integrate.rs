//! Averages steps into longer periods.

use super::frame::Frame;

/// The period under way: its latest frame holds sums of values and of variances, beside the count of each.
pub(super) struct Integrator {
    period_s: f64,
    open: Option<(Frame, Vec<Vec<f32>>)>,
}

impl Integrator {
    pub fn new(period_s: f64) -> Self {
        Self { period_s, open: None }
    }

    /// Takes a frame, or `None` at the end, and returns the period that this closes. A period is as many steps as come
    /// nearest to its length, and ends early where any beam's stretch does.
    pub fn push(&mut self, frame: Option<Frame>) -> Option<Frame> {
        if self.period_s == 0.0 {
            return frame;
        }
        let belongs = |(sum, _): &mut (Frame, _)| {
            frame.as_ref().is_some_and(|frame| {
                let span_s = sum.duration_s + frame.time_utc_s - sum.time_utc_s;
                span_s < self.period_s + 0.5 * frame.duration_s
                    && sum.beams.iter().zip(&frame.beams).all(|(a, b)| a.stretch == b.stretch)
            })
        };
        let closed = self.open.take_if(|open| !belongs(open)).map(close);
        if let Some(frame) = frame {
            self.add(&frame);
        }
        closed
    }

    fn add(&mut self, frame: &Frame) {
        let (sum, counts) = self.open.get_or_insert_with(|| {
            let mut sum = frame.clone();
            for beam in &mut sum.beams {
                beam.values.fill(0.0);
                beam.weights.fill(0.0);
            }
            (sum, frame.beams.iter().map(|beam| vec![0.0; beam.values.len()]).collect())
        });
        let share = if sum.time_utc_s == frame.time_utc_s {
            1.0
        } else {
            frame.duration_s / (sum.duration_s + frame.duration_s)
        };
        sum.duration_s += frame.time_utc_s - sum.time_utc_s;
        sum.time_utc_s = frame.time_utc_s;
        // Equal weights: variances grow with the signal, so weighting by them would favour low densities.
        for ((total, counts), beam) in sum.beams.iter_mut().zip(counts).zip(&frame.beams) {
            for (point, &weight) in beam.weights.iter().enumerate().filter(|(_, weight)| **weight > 0.0) {
                total.values[point] += beam.values[point];
                total.weights[point] += 1.0 / weight;
                counts[point] += 1.0;
            }
            total.operation.transmitter_power_w +=
                share * (beam.operation.transmitter_power_w - total.operation.transmitter_power_w);
            total.operation.system_temperature_k +=
                share * (beam.operation.system_temperature_k - total.operation.system_temperature_k);
            total.echo.iter_mut().zip(&beam.echo).for_each(|(any, echo)| *any |= echo);
        }
    }
}

fn close((mut sum, counts): (Frame, Vec<Vec<f32>>)) -> Frame {
    for (beam, counts) in sum.beams.iter_mut().zip(counts) {
        for (point, count) in counts.into_iter().enumerate().filter(|(_, count)| *count > 0.0) {
            beam.values[point] /= count;
            beam.weights[point] = count * count / beam.weights[point];
        }
        for gate in 0..beam.gates.len() {
            beam.echo[gate] &= beam.points(gate) == 0;
        }
    }
    sum
}
