//! The plain f64 model: Vary-Chap layers and their integrals along straight rays. Equation numbers are those of
//! Culverwell, Healy and Elvidge (2024).

use std::sync::LazyLock;

use crate::solve::quadrature::gauss_legendre;

/// L1 minus L2 phase, in metres, for one electron per square metre (eq. 5).
pub(super) const fn phase_per_tec(f1_hz: f64, f2_hz: f64) -> f64 {
    40.3 * (1.0 / (f2_hz * f2_hz) - 1.0 / (f1_hz * f1_hz))
}

/// For GPS L1 and L2, to which every observation is scaled.
pub(super) const PHASE_PER_TEC: f64 = phase_per_tec(1575.42e6, 1227.60e6);
pub(super) const TECU: f64 = 1e16;
pub(super) const GNSS_RADIUS_KM: f64 = 26_560.0;

/// At or below this k a layer is a plain Chapman layer (eq. 23).
const CHAPMAN_K: f64 = 1e-3;

/// One Vary-Chap layer (eq. 20 to 25).
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Layer {
    /// Nm.
    pub peak_density_m3: f64,
    /// hm.
    pub peak_height_km: f64,
    /// Hm, the scale height at and below the peak.
    pub scale_height_km: f64,
    /// k, the growth of the scale height with height above the peak.
    pub scale_gradient: f64,
}

/// Table 1: F2, F1, E, topside and D, the order in which layers are added.
pub(super) const TABLE_1: [Layer; 5] = [
    Layer::from_array([2e12, 300.0, 50.0, 0.15]),
    Layer::from_array([5e11, 205.0, 30.0, 0.05]),
    Layer::from_array([5e10, 110.0, 20.0, 0.05]),
    Layer::from_array([3e11, 500.0, 250.0, 0.5]),
    Layer::from_array([2e8, 70.0, 5.0, 0.05]),
];

impl Layer {
    pub(super) const fn from_array(
        [peak_density_m3, peak_height_km, scale_height_km, scale_gradient]: [f64; 4],
    ) -> Self {
        Self { peak_density_m3, peak_height_km, scale_height_km, scale_gradient }
    }

    pub(super) fn to_array(self) -> [f64; 4] {
        [self.peak_density_m3, self.peak_height_km, self.scale_height_km, self.scale_gradient]
    }

    /// The layer's electron density at a height.
    pub fn density_m3(&self, height_km: f64) -> f64 {
        self.peak_density_m3 * self.gradient(height_km)[0]
    }

    /// The derivatives of the density by Nm, hm, Hm and k. That by hm is also minus the slope with height.
    pub(super) fn gradient(&self, height_km: f64) -> [f64; 4] {
        let t = (height_km - self.peak_height_km) / self.scale_height_km;
        let varies = t > 0.0 && self.scale_gradient > CHAPMAN_K;
        let k = if varies { self.scale_gradient } else { 0.0 };
        let u = if varies { (k * t).ln_1p() / k } else { t.max(-30.0) };
        let (growth, e) = (1.0 + k * t, (-u).exp());
        let shape = (0.5 * (1.0 - u * (1.0 + k) - e)).exp();
        let half_density = 0.5 * self.peak_density_m3 * shape;
        let by_height = half_density * (1.0 + k - e) / (growth * self.scale_height_km);
        let by_k = if varies { half_density * ((e - 1.0) * (t / growth - u) / k - t / growth) } else { 0.0 };
        [shape, by_height, by_height * t, by_k]
    }

    /// The height at which eq. 21 or 24 gives `u`.
    fn height_at_km(&self, u: f64) -> f64 {
        let k = self.scale_gradient;
        self.peak_height_km + self.scale_height_km * if u > 0.0 && k > CHAPMAN_K { (k * u).exp_m1() / k } else { u }
    }
}

pub(super) fn density_m3(layers: &[Layer], height_km: f64) -> f64 {
    layers.iter().map(|layer| layer.density_m3(height_km)).sum()
}

/// A straight ray past a sphere.
#[derive(Clone, Copy)]
pub(super) struct Ray {
    pub radius_km: f64,
    pub impact_height_km: f64,
    pub orbit_height_km: f64,
    /// Whether the far leg goes on to the transmitter (eq. 7) or stops at the orbit, as in CDAAC's `TEC_cal`.
    pub whole_link: bool,
}

impl Ray {
    fn far_height_km(&self) -> f64 {
        if self.whole_link { GNSS_RADIUS_KM - self.radius_km } else { self.orbit_height_km }
    }

    /// The integral of `f(height)` along both legs, in km. Panels end at the peak, where the slope jumps, and at the
    /// orbit. The variable `q = sqrt(height - impact height)` removes the singularity at the tangent point.
    fn integrate(&self, layer: &Layer, f: impl Fn(f64) -> f64) -> f64 {
        static RULE: LazyLock<Vec<(f64, f64)>> = LazyLock::new(|| gauss_legendre(7));
        const PANEL_ENDS_U: [f64; 13] = [-4.0, -2.5, -1.3, 0.0, 1.0, 2.5, 5.0, 8.0, 12.0, 17.0, 24.0, 34.0, 60.0];
        let ends_km = PANEL_ENDS_U.map(|u| layer.height_at_km(u));
        let diameter_km = 2.0 * (self.radius_km + self.impact_height_km);
        let stretch = |low_km: f64, high_km: f64| -> f64 {
            let q_at = |height_km: f64| (height_km.min(high_km).max(low_km) - self.impact_height_km).sqrt();
            let panels = ends_km.windows(2).map(|ends| (q_at(ends[0]), q_at(ends[1]))).filter(|(low, high)| high > low);
            let panel = |(low, high): (f64, f64)| -> f64 {
                let term = |&(x, weight): &(f64, f64)| {
                    let rise_km = (low + x * (high - low)).powi(2);
                    weight * f(self.impact_height_km + rise_km) * (diameter_km + 2.0 * rise_km)
                        / (diameter_km + rise_km).sqrt()
                };
                (high - low) * RULE.iter().map(term).sum::<f64>()
            };
            panels.map(panel).sum()
        };
        2.0 * stretch(self.impact_height_km, self.orbit_height_km) + stretch(self.orbit_height_km, self.far_height_km())
    }

    /// Slant TEC (eq. 7).
    pub fn tec_m2(&self, layers: &[Layer]) -> f64 {
        1e3 * layers.iter().map(|layer| self.integrate(layer, |height_km| layer.density_m3(height_km))).sum::<f64>()
    }

    /// L2 minus L1 bending angle (eq. 9, 11 and 14), with the boundary term at both ends of the ray.
    pub fn bending_urad(&self, layers: &[Layer]) -> f64 {
        let impact_km = self.radius_km + self.impact_height_km;
        let inside = |layer: &Layer| {
            self.integrate(layer, |height_km| -layer.gradient(height_km)[1] / (self.radius_km + height_km))
        };
        let boundary = |height_km: f64| {
            density_m3(layers, height_km) / ((self.radius_km + height_km).powi(2) - impact_km.powi(2)).sqrt()
        };
        let sum =
            layers.iter().map(inside).sum::<f64>() - boundary(self.orbit_height_km) - boundary(self.far_height_km());
        1e6 * PHASE_PER_TEC * impact_km * sum
    }
}
