//! What goes into ROT and ROTI, and what comes out.

/// One sample of one link. What is not known is NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Sample {
    /// UTC seconds since 1970.
    pub time_utc_s: f64,
    /// Slant TEC, with any offset.
    pub tec_tecu: f64,
    /// The satellite's elevation.
    pub elevation_deg: f32,
    /// The Melbourne-Wubbena combination, which shows cycle slips.
    pub wide_lane_cycles: f64,
    /// Whether the receiver lost lock since the sample before.
    pub lost_lock: bool,
    pub(super) azimuth_deg: f32,
    /// Latitude and longitude of the pierce point.
    pub(super) pierce_deg: [f32; 2],
    /// S4, total and corrected for noise.
    pub(super) s4: [f32; 2],
    pub(super) sigma_phi_rad: f32,
    /// The satellite's distance as measured, and by its orbit.
    pub(super) range_km: f32,
    pub(super) orbit_range_km: f32,
    /// Whether other phases contradict the step that ends here.
    pub(super) is_contradicted: bool,
}

impl Sample {
    /// A sample of which nothing else is known.
    pub fn new(time_utc_s: f64, tec_tecu: f64) -> Self {
        let unknown = f32::NAN;
        Self {
            time_utc_s,
            tec_tecu,
            elevation_deg: unknown,
            wide_lane_cycles: f64::NAN,
            lost_lock: false,
            azimuth_deg: unknown,
            pierce_deg: [unknown; 2],
            s4: [unknown; 2],
            sigma_phi_rad: unknown,
            range_km: unknown,
            orbit_range_km: unknown,
            is_contradicted: false,
        }
    }
}

/// The results at one sample, in TECU/min. What its arc is too short for is NaN.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Index {
    /// The sample itself.
    pub sample: Sample,
    /// Counts the unbroken stretches of the link, from 0.
    pub arc: usize,
    /// Eq. 1, over the step that ends here.
    pub rot: f64,
    /// Eq. 2, over the window that ends here.
    pub roti: f64,
    /// The MAP estimate of ROT without its trend.
    pub rot_map: f64,
    /// Its posterior standard deviation.
    pub rot_map_sd: f64,
    /// `roti` times the cosine of the zenith angle at the pierce point.
    pub roti_vertical: f64,
    /// The MAP estimate of ROTI: about half the size of `rot_map`, sample by sample.
    pub roti_map: f64,
    /// The rms of `rot_map` over the window that ends here. This is what compares with classic ROTI.
    pub roti_map_rms: f64,
    /// The sum of the flags that apply.
    pub flags: u8,
}

impl Index {
    pub(super) fn blank(sample: Sample, flags: u8) -> Self {
        let [rot, roti, rot_map, rot_map_sd, roti_vertical, roti_map, roti_map_rms] = [f64::NAN; 7];
        Self { sample, arc: 0, rot, roti, rot_map, rot_map_sd, roti_vertical, roti_map, roti_map_rms, flags }
    }

    /// Flag: so near an end of the arc that the trend is one-sided.
    pub const ARC_EDGE: u8 = 1;
    /// Flag: the arc begins here, after a gap.
    pub const AFTER_GAP: u8 = 2;
    /// Flag: the arc begins here, after a loss of lock.
    pub const AFTER_LOSS_OF_LOCK: u8 = 4;
    /// Flag: the arc begins here, after a cycle slip that the receiver did not report.
    pub const AFTER_SLIP: u8 = 8;
    /// Flag: the elevation is unknown, so no mask was applied.
    pub const NO_ELEVATION: u8 = 16;
}
