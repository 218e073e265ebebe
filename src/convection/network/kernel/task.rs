//! The covariance of a window's vectors, as both back ends take it.

/// The words of `Covariance::vectors`: each is a column of `stride` values.
pub(in crate::convection) const MINUTES: usize = 0;
pub(in crate::convection) const STATION: usize = 1;
/// x and y, in a plane that turns with the Earth, in units of a radar's reach.
pub(in crate::convection) const POSITION: usize = 2;
/// The look's cosine and sine, times the deviation of a radar's error.
pub(in crate::convection) const LOOK: usize = 4;
pub(in crate::convection) const ATTRIBUTES: usize = 6;

pub(in crate::convection) struct Covariance {
    pub count: usize,
    pub stride: usize,
    /// The attributes, and then for each latent coefficient its covariance with every vector, time aside.
    pub columns: Vec<f32>,
    /// By vector and group: its columns and its weights of them.
    pub loadings: Vec<[Vec<(u32, f32)>; 4]>,
    /// By group, two terms: variance and minus the inverse of its minutes.
    pub terms: [[[f32; 2]; 2]; 4],
    pub radar_rate: f32,
}
