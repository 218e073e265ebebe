//! What a dump does not say of EISCAT's antennas, by date. The values are GUISDAP 10's; only those of Svalbard in 2016
//! have been checked on dumps.

use crate::earth::time::from_calendar;
use crate::error::{Error, Result};
use crate::formats::config::keyword_enum;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::isr) enum Antenna {
    Esr32,
    Esr42,
    Vhf,
    Uhf,
}
keyword_enum!(Antenna { Esr32 => "32m", Esr42 => "42m", Vhf => "vhf", Uhf => "uhf" });

/// Year, month, day, hour and minute.
type Moment = (i32, u32, u32, u32, u32);

pub(super) const fn day(year: i32, month: u32, day: u32) -> Moment {
    (year, month, day, 0, 0)
}

pub(super) fn since(utc_s: f64, (year, month, day, hour, minute): Moment) -> bool {
    from_calendar(year, month, day, hour, minute, 0.0).is_some_and(|start_s| utc_s >= start_s)
}

/// The value in force: `first`, or that of the latest change.
fn in_force<T: Copy>(utc_s: f64, first: T, changes: &[(Moment, T)]) -> T {
    changes.iter().rev().find(|change| since(utc_s, change.0)).map_or(first, |change| change.1)
}

impl Antenna {
    pub const ALL: [Self; 4] = [Self::Esr32, Self::Esr42, Self::Vhf, Self::Uhf];

    pub fn from_number(number: f64) -> Result<Self> {
        match number as i64 {
            1 => Ok(Self::Esr32),
            2 => Ok(Self::Esr42),
            0 | 3 => Ok(Self::Vhf),
            4 => Ok(Self::Uhf),
            5 | 6 => Err(Error::input("a dump of a remote receiver, whose beam overlap is not modelled")),
            8 => Err(Error::input("a plasma-line dump")),
            _ => Err(Error::input(format!("a dump of the unknown antenna {number}"))),
        }
    }

    /// Its name, and its latitude, longitude and height in km.
    pub fn site(self) -> (&'static str, [f64; 3]) {
        match self {
            Self::Esr32 | Self::Esr42 => ("EISCAT Svalbard", [78.153, 16.029, 0.438]),
            Self::Vhf => ("EISCAT Tromsø VHF", [69.583, 19.21, 0.03]),
            Self::Uhf => ("EISCAT Tromsø UHF", [69.583, 19.21, 0.03]),
        }
    }

    /// As in the names of GUISDAP's init files.
    pub fn site_letter(self) -> char {
        match self {
            Self::Esr32 | Self::Esr42 => 'L',
            Self::Vhf => 'V',
            Self::Uhf => 'T',
        }
    }

    pub fn frequency_hz(self) -> f64 {
        match self {
            Self::Esr32 | Self::Esr42 => 500e6,
            Self::Vhf => 224e6,
            Self::Uhf => 930e6,
        }
    }

    pub fn gain_db(self, utc_s: f64) -> f64 {
        match self {
            Self::Esr32 => 42.5,
            Self::Esr42 => 44.8,
            Self::Vhf => in_force(utc_s, 43.1, &[(day(2003, 1, 1), 40.1)]),
            Self::Uhf => 48.1,
        }
    }

    pub fn efficiency(self) -> f64 {
        match self {
            Self::Esr32 | Self::Uhf => 0.66,
            Self::Esr42 => 0.68,
            Self::Vhf => 0.64,
        }
    }

    /// The calibration constant M, to which Ne is proportional.
    pub fn magic(self, utc_s: f64) -> f64 {
        const ESR_42: [(Moment, f64); 6] = [
            (day(2007, 3, 1), 1.87),
            (day(2007, 3, 18), 2.45),
            (day(2007, 5, 21), 1.59),
            (day(2007, 10, 15), 2.0),
            (day(2009, 5, 1), 4.0),
            (day(2009, 6, 1), 1.5),
        ];
        match self {
            Self::Esr32 => 1.0,
            Self::Esr42 => in_force(utc_s, 1.5, &ESR_42),
            Self::Vhf => in_force(utc_s, 1.367, &[(day(2007, 8, 14), 1.0)]),
            Self::Uhf => {
                in_force(utc_s, 1.0, &[(day(2005, 1, 1), 0.8), (day(2009, 10, 26), 1.14), (day(2010, 2, 2), 0.7)])
            }
        }
    }

    pub fn conjugates(self, utc_s: f64) -> bool {
        const ESR: [(Moment, bool); 4] = [
            ((2003, 3, 21, 8, 50), true),
            (day(2003, 10, 25), false),
            (day(2009, 11, 1), true),
            (day(2010, 1, 1), false),
        ];
        match self {
            Self::Esr32 | Self::Esr42 => in_force(utc_s, false, &ESR),
            Self::Vhf => since(utc_s, day(2000, 1, 1)),
            Self::Uhf => false,
        }
    }

    /// The transmitter's own Doppler shift.
    pub fn chirp_hz(self, utc_s: f64) -> f64 {
        if self == Self::Uhf && since(utc_s, day(2009, 1, 1)) { -21.0 } else { 0.0 }
    }

    /// Azimuth and elevation, for an antenna that cannot turn as its parameter block would have it.
    pub fn fixed_pointing_deg(self, utc_s: f64, elevation_deg: f64) -> Option<[f64; 2]> {
        const ESR_42: [(Moment, [f64; 2]); 3] =
            [(day(2009, 9, 10), [184.5, 81.6]), (day(2016, 12, 16), [185.5, 81.6]), (day(2019, 10, 9), [185.5, 82.1])];
        match self {
            Self::Esr42 => Some(in_force(utc_s, [182.1, 81.6], &ESR_42)),
            Self::Vhf => Some([359.45, elevation_deg]),
            Self::Esr32 | Self::Uhf => None,
        }
    }

    /// The measured power where the parameter block has it, else the nominal one.
    pub fn power_w(self, utc_s: f64, entry: impl Fn(usize) -> f64) -> f64 {
        const UHF: [(Moment, f64); 6] = [
            (day(2000, 10, 1), 2.0),
            (day(2001, 2, 8), 1.0),
            (day(2001, 4, 2), 0.5),
            (day(2001, 4, 10), 1.0),
            (day(2001, 6, 28), 2.0),
            ((2001, 10, 15, 13, 31), 1.0),
        ];
        let (number, from_year) = if self == Self::Vhf { (70, 2007) } else { (65, 2005) };
        let measured = since(utc_s, day(from_year, 1, 1)) && entry(number) > 0.0;
        let correction = if self == Self::Uhf { in_force(utc_s, 1.0, &UHF) } else { 1.0 };
        correction * if measured { 1e3 * entry(number) } else { entry(8) }
    }
}
