//! The lag-profile file, read a few steps at a time.

use ndarray::{Array, Array3, ArrayD, Dimension, IxDyn};

use crate::batch::InputFile;
use crate::error::{Error, Result, ensure};
use crate::formats::limits;
use crate::formats::netcdf::Netcdf;
use crate::isr::data::LagProfiles;
use crate::isr::engine::Piece;
use crate::isr::frame::typical_step_s;
use crate::isr::geometry::Site;

const AXES: [&str; 4] = ["time", "beam", "gate", "lag"];

/// Values of `acf_re` in a piece, unless one step has more.
const PIECE_VALUES: usize = 1 << 20;

/// The file is mapped into memory, and mapped anew after this many values so that its pages do not pile up.
const REOPEN_VALUES: usize = 1 << 23;

pub(in crate::isr) fn is_lag_profiles(file: &Netcdf) -> bool {
    file.has("acf_re") || file.has("acf_im")
}

pub(in crate::isr) struct Reader<'a> {
    input: &'a InputFile,
    file: Netcdf,
    pub frequency_hz: f64,
    pub times_s: Vec<f64>,
    step_s: f64,
    step_values: usize,
    next_step: usize,
    values_read: usize,
}

impl<'a> Reader<'a> {
    pub fn new(input: &'a InputFile, file: Netcdf) -> Result<Self> {
        let frequency_hz =
            file.number("radar_frequency").ok_or_else(|| Error::input("the attribute `radar_frequency` is missing"))?;
        let times_s = file.times("time")?;
        let names = file.dimension_names("acf_re")?;
        ensure!(names.iter().any(|name| name == "time") && !times_s.is_empty(), "`acf_re` has no time steps");
        let sizes = file.shape("acf_re")?.into_iter().zip(names).filter(|(_, name)| name != "time");
        let step_values = sizes.fold(1, |product: usize, (size, _)| product.saturating_mul(size));
        ensure!(
            (1..=limits::RADAR_STEP_VALUES).contains(&step_values),
            "a step has {step_values} values; the limit is 1 to {}",
            limits::RADAR_STEP_VALUES
        );
        Ok(Self {
            input,
            file,
            frequency_hz,
            step_s: typical_step_s(&times_s),
            times_s,
            step_values,
            next_step: 0,
            values_read: 0,
        })
    }

    /// A variable on the first of [`AXES`], whichever of them it has and in whatever order.
    fn array<D: Dimension>(&self, name: &str, steps: &std::ops::Range<usize>) -> Result<Array<f64, D>> {
        let axes = &AXES[..D::NDIM.unwrap_or_default()];
        let names = self.file.dimension_names(name)?;
        let positions: Vec<usize> = names.iter().filter_map(|name| axes.iter().position(|axis| axis == name)).collect();
        let distinct = (1..positions.len()).all(|k| !positions[..k].contains(&positions[k]));
        ensure!(
            positions.len() == names.len() && distinct,
            "`{name}` has the dimensions {names:?}, where {axes:?} are expected"
        );
        let ranges: Vec<_> = self
            .file
            .shape(name)?
            .into_iter()
            .zip(&positions)
            .map(|(size, &axis)| if axis == 0 { steps.clone() } else { 0..size })
            .collect();
        let mut shape: Vec<usize> = ranges.iter().map(|range| range.len()).collect();
        let mut positions = positions;
        for absent in (0..axes.len()).filter(|axis| !names.iter().any(|name| name == axes[*axis])) {
            shape.push(1);
            positions.push(absent);
        }
        let order: Vec<usize> =
            (0..axes.len()).filter_map(|axis| positions.iter().position(|&position| position == axis)).collect();
        let array = ArrayD::from_shape_vec(IxDyn(&shape), self.file.slab(name, &ranges)?)
            .map_err(Error::input)?
            .permuted_axes(order);
        let array = if array.is_standard_layout() { array } else { array.as_standard_layout().into_owned() };
        array.into_dimensionality().map_err(Error::input)
    }

    fn optional<D: Dimension>(&self, name: &str, steps: &std::ops::Range<usize>) -> Result<Array<f64, D>> {
        if self.file.has(name) { self.array(name, steps) } else { Ok(Array::default(D::default())) }
    }

    /// One for each beam, or one for all, or none.
    fn positions(&self, antenna: &str) -> Result<Vec<Site>> {
        let names = ["latitude", "longitude", "altitude"].map(|part| format!("{antenna}_{part}"));
        if !names.iter().any(|name| self.file.has(name)) {
            return Ok(Vec::new());
        }
        let (latitudes, longitudes) = (self.file.values(&names[0])?, self.file.values(&names[1])?);
        let heights_km = if self.file.has(&names[2]) { self.file.values(&names[2])? } else { vec![0.0] };
        let parts = [latitudes, longitudes, heights_km];
        let count = parts.iter().map(Vec::len).max().unwrap_or(0);
        ensure!(
            parts.iter().all(|part| part.len() == count || part.len() == 1),
            "the parts of the {antenna}'s position differ in length"
        );
        let sites: Vec<Site> =
            (0..count).map(|beam| parts.each_ref().map(|part| part[beam.min(part.len() - 1)])).collect();
        ensure!(
            antenna == "receiver" || sites.windows(2).all(|pair| pair[0] == pair[1]),
            "there can be only one transmitter"
        );
        Ok(sites)
    }

    /// The names of the site and the experiment, where the file has them.
    pub fn labels(&self) -> Vec<(&'static str, String)> {
        ["site_name", "experiment_name"].into_iter().filter_map(|name| Some((name, self.file.text(name)?))).collect()
    }

    /// Whether only the background that knows nothing of time or place can serve.
    pub fn lacks_background(&self) -> bool {
        !self.file.has("transmitter_latitude") && !self.file.has("model_o_fraction")
    }

    /// Refuses units other than the documented ones, where the file states them.
    fn check_units(&self) -> Result<()> {
        let (metres, radians) = (&["m", "meter", "meters", "metre", "metres"][..], &["rad", "radian", "radians"][..]);
        for (name, wrong) in [
            ("altitude", metres),
            ("range", metres),
            ("transmitter_altitude", metres),
            ("receiver_altitude", metres),
            ("transmitter_latitude", radians),
            ("receiver_latitude", radians),
            ("azimuth", radians),
            ("elevation", radians),
            ("transmitter_power", &["kW", "MW"]),
            ("lag", &["us", "ms", "microseconds"]),
            ("scattering_angle", radians),
            ("acf_re", &["cm-3"]),
            ("model_ne", &["cm-3"]),
        ] {
            let units = self.file.variable_text(name, "units").unwrap_or_default();
            ensure!(!wrong.contains(&units.trim()), "`{name}` is in \"{units}\"; convert it to the documented unit");
        }
        Ok(())
    }

    fn piece(&mut self) -> Result<Piece> {
        if self.values_read > REOPEN_VALUES && self.input.is_plain_netcdf() {
            (self.file, self.values_read) = (self.input.netcdf()?, 0);
        }
        let steps = self.next_step..self.times_s.len().min(self.next_step + (PIECE_VALUES / self.step_values).max(1));
        (self.next_step, self.values_read) = (steps.end, self.values_read + steps.len() * self.step_values);
        self.check_units()?;
        let lags = |name: &str| Ok::<_, Error>(self.array::<ndarray::Ix4>(name, &steps)?.mapv(|value| value as f32));
        let model = |name: &str| -> Result<Array3<f64>> { self.optional(&format!("model_{name}"), &steps) };
        let mut piece = LagProfiles {
            radar_frequency_hz: self.frequency_hz,
            time_utc_s: self.times_s[steps.clone()].to_vec(),
            lag_s: self.file.values("lag")?,
            acf_re: lags("acf_re")?,
            acf_im: lags("acf_im")?,
            var_re: lags("var_re")?,
            var_im: lags("var_im")?,
            altitude_km: self.array("altitude", &steps)?,
            scattering_angle_deg: self.optional("scattering_angle", &steps)?,
            azimuth_deg: self.optional("azimuth", &steps)?,
            elevation_deg: self.optional("elevation", &steps)?,
            transmitter_position: self.positions("transmitter")?.first().copied(),
            receiver_positions: self.positions("receiver")?,
            range_km: self.optional("range", &steps)?,
            transmitter_power_w: self.optional("transmitter_power", &steps)?,
            system_temperature_k: self.optional("system_temperature", &steps)?,
            model_ne_m3: model("ne")?,
            model_ti_k: model("ti")?,
            model_te_k: model("te")?,
            model_o_fraction: model("o_fraction")?,
            model_h_fraction: model("h_fraction")?,
            model_collision_frequency_hz: model("collision_frequency")?,
            ..LagProfiles::default()
        };
        if self.file.has("lag_weights") {
            let names = self.file.dimension_names("lag_weights")?;
            ensure!(
                names == ["lag", "weight_lag"],
                "`lag_weights` has the dimensions {names:?}, not lag and weight_lag"
            );
            piece.weight_lag_s = self.file.values("weight_lag")?;
            let shape = (piece.lag_s.len(), piece.weight_lag_s.len());
            piece.lag_weights = Array::from_shape_vec(shape, self.file.values("lag_weights")?).map_err(Error::input)?;
        }
        Ok(Piece { profiles: piece, durations_s: vec![self.step_s; steps.len()] })
    }
}

impl Iterator for Reader<'_> {
    type Item = Result<Piece>;

    fn next(&mut self) -> Option<Self::Item> {
        (self.next_step < self.times_s.len()).then(|| self.piece())
    }
}
