//! One EISCAT dump, from a MATLAB file or from the portal's level-2 HDF5.

use num_complex::Complex32;

use super::site::Antenna;
use crate::earth::time;
use crate::error::{Error, Result, ensure};
use crate::formats::date;
use crate::formats::hdf5::Hdf5;
use crate::formats::matlab::{self, Matrices};

const LEVEL_2_DATA: &str = "/Data/L2";
const LEVEL_2_BLOCKS: &str = "/Data/ParBlock/ParBlock";

/// What a dump's parameter block says.
#[derive(Clone, Debug)]
pub(super) struct Header {
    /// As in `taro_any_1.00_CP`; empty if the dump does not say.
    pub experiment: String,
    pub end_utc_s: f64,
    pub duration_s: f64,
    pub power_w: f64,
    pub antenna: Antenna,
    /// Azimuth and elevation.
    pub pointing_deg: [f64; 2],
    pub calibration_k: f64,
    block: Vec<f64>,
}

pub(super) struct Dump {
    pub header: Header,
    /// Sums of lagged products, by address.
    pub data: Vec<Complex32>,
}

/// Whether a file is a dump in one of MATLAB's formats. The head of a 7.3 file does not tell, so its name must.
pub(in crate::isr) fn is_dump(name: &str, head: &[u8]) -> bool {
    let by_content = matlab::first_name(head).is_some_and(|name| name.starts_with("d_") || name.starts_with("i_"));
    by_content || (head.starts_with(b"MATLAB 7.3") && is_numbered(name))
}

/// Whether a file is named by the second of the year, as EISCAT names its dumps.
pub(in crate::isr) fn is_numbered(name: &str) -> bool {
    name.split_once(".mat").is_some_and(|(stem, _)| stem.len() == 8 && stem.bytes().all(|byte| byte.is_ascii_digit()))
}

/// Whether a file's name promises a dump.
pub(in crate::isr) fn is_marked(name: &str) -> bool {
    let name = name.to_lowercase();
    name.ends_with(".mat.bz2") && !name.starts_with('.') && !name.ends_with("init.mat.bz2")
}

/// Whether a file is named as a plain dump, and is not even MATLAB's. GUISDAP's results have such names too.
pub(in crate::isr) fn is_spoilt(name: &str, head: &[u8]) -> bool {
    is_numbered(name) && name.ends_with(".mat") && matlab::first_name(head).is_none()
}

pub(in crate::isr) fn is_level_2(file: &Hdf5) -> bool {
    file.has(LEVEL_2_BLOCKS)
}

/// Entries count from 1, as in EISCAT's own lists.
fn entry(block: &[f64], number: usize) -> f64 {
    block.get(number - 1).copied().unwrap_or(0.0)
}

impl Header {
    /// `stated_utc_s` serves if the block has no date.
    fn new(experiment: &str, block: Vec<f64>, stated_utc_s: impl Fn() -> Option<f64>) -> Result<Self> {
        ensure!(block.len() != 128, "its parameter block has 128 entries: an older format, which is not read");
        ensure!(block.len() >= 41, "its parameter block has only {} entries", block.len());
        let entry = |number: usize| entry(&block, number);
        let [month, day, hour, minute] = [2, 3, 4, 5].map(|number| entry(number) as u32);
        let end_utc_s = time::from_calendar(entry(1) as i32, month, day, hour, minute, entry(6))
            .filter(|_| (1990.0..2200.0).contains(&entry(1)))
            .or_else(stated_utc_s)
            .ok_or_else(|| Error::input("its parameter block holds no valid time"))?;
        ensure!((1e-3..=1e5).contains(&entry(7)), "an integration of {} s is not possible", entry(7));
        let antenna = Antenna::from_number(entry(41))?;
        Ok(Self {
            experiment: experiment.trim_matches('\0').split_whitespace().last().unwrap_or_default().into(),
            end_utc_s,
            duration_s: entry(7),
            power_w: antenna.power_w(end_utc_s, entry),
            antenna,
            pointing_deg: antenna
                .fixed_pointing_deg(end_utc_s, entry(9))
                .unwrap_or([entry(10).rem_euclid(360.0), entry(9)]),
            calibration_k: entry(21),
            block,
        })
    }

    pub fn entry(&self, number: usize) -> f64 {
        entry(&self.block, number)
    }

    /// The experiment's own name, in lower case. A site's letter after it, as in `tau7l`, is left out.
    pub fn family(&self) -> String {
        let name = self.experiment.split('_').next().unwrap_or_default().to_lowercase();
        let bare = name.strip_suffix(self.antenna.site_letter().to_ascii_lowercase());
        bare.filter(|bare| bare.ends_with(|last: char| last.is_ascii_digit())).unwrap_or(&name).into()
    }

    /// 2.1, for `beata_cp1_2.1u_AA`.
    pub fn version(&self) -> Option<f64> {
        let number =
            |part: &str| part.trim_end_matches(char::is_alphabetic).parse().ok().filter(|_| part.contains('.'));
        self.experiment.split('_').skip(1).filter_map(number).last()
    }

    pub fn check_family(&self, name: &str) -> Result<()> {
        let (found, written) = (self.family(), self.experiment.split('_').next().unwrap_or_default());
        let is_same = [&found, written].iter().any(|found| found.eq_ignore_ascii_case(name));
        ensure!(found.is_empty() || is_same, "it is of the experiment {found}, not {name}");
        Ok(())
    }

    /// The limits are whole versions.
    pub fn check_version(&self, [first, last]: [u32; 2]) -> Result<()> {
        let found = self.version().map_or(first, |version| version as u32);
        let wanted = if first == last { first.to_string() } else { format!("{first} to {last}") };
        ensure!((first..=last).contains(&found), "it is of version {found} of the experiment, not {wanted}");
        Ok(())
    }
}

impl Dump {
    fn new(header: Header, pairs: impl Iterator<Item = (f64, f64)>) -> Result<Self> {
        let data: Vec<Complex32> = pairs.map(|(re, im)| Complex32::new(re as f32, im as f32)).collect();
        ensure!(data.iter().all(|value| value.is_finite()), "its data hold values that are not numbers");
        Ok(Self { header, data })
    }

    /// A pre-summed file holds the sum of some dumps, a scale that the calibration removes.
    pub fn read(bytes: Vec<u8>) -> Result<Self> {
        let matrices = Matrices::read(bytes, &["d_parbl", "d_data", "d_ExpInfo"])?;
        let experiment = matrices.get("d_ExpInfo").map(|info| info.text()).unwrap_or_default();
        let (block, data) = (matrices.get("d_parbl")?, matrices.get("d_data")?);
        let header = Header::new(&experiment, block.real.clone(), || None)?;
        if data.imaginary.is_empty() {
            Self::new(header, data.real.as_chunks().0.iter().map(|&[re, im]| (re, im)))
        } else {
            Self::new(header, data.real.iter().copied().zip(data.imaginary.iter().copied()))
        }
    }
}

/// A file of the portal, whose dumps are read one at a time.
pub(super) struct Level2 {
    file: Hdf5,
    experiment: String,
    pub dumps: usize,
}

impl Level2 {
    pub fn new(file: Hdf5) -> Result<Self> {
        ensure!(file.has(LEVEL_2_DATA), "it has no lag profiles (`{LEVEL_2_DATA}`); voltage samples are not read");
        let (data, blocks) = (file.shape(LEVEL_2_DATA)?, file.shape(LEVEL_2_BLOCKS)?);
        ensure!(
            matches!((&data[..], &blocks[..]), (&[dumps @ 1..1_000_000, 2, _], &[count, _]) if dumps == count),
            "lag profiles of shape {data:?} do not go with parameter blocks of shape {blocks:?}"
        );
        let names = ["/PortalDBReference/ExperimentName", "/DataBase/ExperimentName"];
        let experiment = names.iter().find_map(|name| file.strings(name).ok()?.pop()).unwrap_or_default();
        Ok(Self { file, experiment, dumps: data[0] })
    }

    pub fn header(&self, index: usize) -> Result<Header> {
        let stated = |name: &&str| date::parse(self.file.strings(name).ok()?.get(index)?.trim());
        let block = self.file.values(LEVEL_2_BLOCKS, Some(index))?;
        Header::new(&self.experiment, block, || ["/Data/EndTime", "/Data/Time"].iter().find_map(stated))
    }

    pub fn dump(&self, index: usize) -> Result<Dump> {
        let planes = self.file.values(LEVEL_2_DATA, Some(index))?;
        let (real, imaginary) = planes.split_at(planes.len() / 2);
        Dump::new(self.header(index)?, real.iter().copied().zip(imaginary.iter().copied()))
    }
}
