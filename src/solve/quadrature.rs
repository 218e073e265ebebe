//! Gauss-Legendre rules.

/// The `n` nodes and weights for the interval 0..1, in ascending order.
pub(crate) fn gauss_legendre(n: usize) -> Vec<(f64, f64)> {
    let node = |i: usize| {
        let mut x = -(std::f64::consts::PI * (i as f64 + 0.75) / (n as f64 + 0.5)).cos();
        let mut slope = 1.0;
        for _ in 0..8 {
            let (mut previous, mut value) = (1.0, x);
            for k in 2..=n {
                let k = k as f64;
                (previous, value) = (value, ((2.0 * k - 1.0) * x * value - (k - 1.0) * previous) / k);
            }
            slope = n as f64 * (x * value - previous) / (x * x - 1.0);
            x -= value / slope;
        }
        (0.5 * (x + 1.0), 1.0 / ((1.0 - x * x) * slope * slope))
    };
    (0..n).map(node).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn polynomials_up_to_degree_2n_minus_1_are_exact() {
        for n in [2, 4, 9] {
            let sum: f64 = super::gauss_legendre(n).iter().map(|(x, w)| w * x.powi(2 * n as i32 - 1)).sum();
            assert!((sum - 0.5 / n as f64).abs() < 1e-14);
        }
    }
}
