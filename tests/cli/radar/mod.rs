//! Radar inputs with a known truth, made without any of Heaviside's code.

pub mod dumps;
pub mod scenes;
mod spectrum;

#[derive(Clone, Copy)]
pub struct Plasma {
    pub ne_m3: f64,
    pub ti_k: f64,
    pub te_k: f64,
    pub away_m_s: f64,
    pub o_fraction: f64,
}

/// That of molecular ions with neutrals.
pub fn collision_hz(km: f64) -> f64 {
    3000.0 * ((100.0 - km) / 5.8).exp() + 40.0 * ((120.0 - km) / 16.0).exp() + 3.0 * ((150.0 - km) / 50.0).exp()
}

pub fn chapman(km: f64, peak_m3: f64, peak_km: f64, scale_km: f64) -> f64 {
    let u = (km - peak_km) / scale_km;
    peak_m3 * (0.5 * (1.0 - u - (-u).exp())).exp()
}
