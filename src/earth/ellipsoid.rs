//! WGS-84 and Cartesian vectors.

pub(crate) type Vector = [f64; 3];

const EQUATOR_RADIUS_KM: f64 = 6378.137;
const ECCENTRICITY_SQUARED: f64 = 6.694_379_990_14e-3;

pub(crate) fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

pub(crate) fn norm(a: Vector) -> f64 {
    dot(a, a).sqrt()
}

pub(crate) fn unit(a: Vector) -> Vector {
    let length = norm(a);
    a.map(|x| x / length)
}

pub(crate) fn cross(a: Vector, b: Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

/// `p a + q b`.
pub(crate) fn combine(p: f64, a: Vector, q: f64, b: Vector) -> Vector {
    std::array::from_fn(|i| p * a[i] + q * b[i])
}

/// Turns a vector eastward about the polar axis.
pub(crate) fn rotate_east(a: Vector, angle_rad: f64) -> Vector {
    let (sin, cos) = angle_rad.sin_cos();
    [cos * a[0] - sin * a[1], sin * a[0] + cos * a[1], a[2]]
}

/// The unit vectors east, north and up.
pub(crate) fn local_axes(latitude_deg: f64, longitude_deg: f64) -> [Vector; 3] {
    let (sin_lat, cos_lat) = latitude_deg.to_radians().sin_cos();
    let (sin_lon, cos_lon) = longitude_deg.to_radians().sin_cos();
    [
        [-sin_lon, cos_lon, 0.0],
        [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat],
        [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat],
    ]
}

/// The direction of a vector at a place, clockwise from north.
pub(crate) fn azimuth_deg((latitude_deg, longitude_deg): (f64, f64), vector: Vector) -> f64 {
    let [east, north, _] = local_axes(latitude_deg, longitude_deg);
    dot(vector, east).atan2(dot(vector, north)).to_degrees()
}

/// The Earth-fixed position of a geodetic one.
pub(crate) fn position_km(latitude_deg: f64, longitude_deg: f64, height_km: f64) -> Vector {
    let up = local_axes(latitude_deg, longitude_deg)[2];
    let normal_km = EQUATOR_RADIUS_KM / (1.0 - ECCENTRICITY_SQUARED * up[2] * up[2]).sqrt();
    combine(normal_km + height_km, up, -ECCENTRICITY_SQUARED * normal_km, [0.0, 0.0, up[2]])
}

/// Geodetic latitude and longitude, degrees, of an Earth-fixed position.
pub(crate) fn latitude_longitude_deg(position_km: Vector) -> (f64, f64) {
    let [x, y, z] = position_km;
    let axis_distance = x.hypot(y);
    let mut lifted_z = z;
    for _ in 0..4 {
        let sin = lifted_z / (lifted_z * lifted_z + axis_distance * axis_distance).sqrt();
        let normal_km = EQUATOR_RADIUS_KM / (1.0 - ECCENTRICITY_SQUARED * sin * sin).sqrt();
        lifted_z = z + ECCENTRICITY_SQUARED * normal_km * sin;
    }
    (lifted_z.atan2(axis_distance).to_degrees(), y.atan2(x).to_degrees())
}

/// The geodetic height of an Earth-fixed position.
pub(crate) fn height_km(point_km: Vector) -> f64 {
    let (latitude_deg, longitude_deg) = latitude_longitude_deg(point_km);
    let above_km = combine(1.0, point_km, -1.0, position_km(latitude_deg, longitude_deg, 0.0));
    dot(above_km, local_axes(latitude_deg, longitude_deg)[2])
}

/// Distance from the centre to the ellipsoid in the direction of a position.
pub(crate) fn surface_radius_km(position: Vector) -> f64 {
    let cos_squared = 1.0 - position[2] * position[2] / dot(position, position);
    EQUATOR_RADIUS_KM * ((1.0 - ECCENTRICITY_SQUARED) / (1.0 - ECCENTRICITY_SQUARED * cos_squared)).sqrt()
}

/// An angle brought into -180..180 degrees.
pub(crate) fn wrap_deg(angle_deg: f64) -> f64 {
    if angle_deg.abs() < 180.0 { angle_deg } else { (angle_deg + 180.0).rem_euclid(360.0) - 180.0 }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_points_of_the_ellipsoid() {
        assert!((surface_radius_km([0.0, 0.0, 7000.0]) - 6_356.752_314).abs() < 1e-5);
        assert!((surface_radius_km([1.0, 1.0, 0.0]) - 6378.137).abs() < 1e-9);
        let (latitude, longitude) = latitude_longitude_deg([0.0, 4_517.590_879, 4_487.348_409]);
        assert!((latitude - 45.0).abs() < 1e-6 && (longitude - 90.0).abs() < 1e-9);
    }
}
