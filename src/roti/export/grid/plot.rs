//! The picture of a grid.

use std::path::PathBuf;

use ndarray::Array1;

use super::schema::*;
use crate::earth::time;
use crate::error::Result;
use crate::plot::{Axis, ColourMap, Picture, Scale, Selection, extent};
use crate::result::Stored;
use crate::solve::interpolate::quantile;

/// How near a grid comes to the time that is wanted, or else how many values it has.
fn merit(grid: &Stored, selection: &Selection) -> Result<f64> {
    Ok(match selection.time_utc_s {
        Some(wanted_s) => grid.read(&TIME)?.iter().map(|utc_s| -(utc_s - wanted_s).abs()).fold(f64::MIN, f64::max),
        None => grid.read(&COUNT)?.sum(),
    })
}

/// The step nearest to `--time`, or else the largest of all steps, in the day that has most.
pub(crate) fn draw(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let mut best = (&paths[0], f64::MIN);
    for path in paths {
        let merit = merit(&Stored::open(path, &SCHEMA)?, selection)?;
        if merit >= best.1 {
            best = (path, merit);
        }
    }
    let grid = Stored::open(best.0, &SCHEMA)?;
    let times_utc_s = grid.read(&TIME)?;
    let latitudes_deg = grid.read(&LATITUDE)?;
    let longitudes_deg = grid.read(&LONGITUDE)?;
    let half_deg = 0.5 * Some(grid.number("cell_degrees")).filter(|deg| deg.is_finite()).unwrap_or(1.0);

    let mut steps = 0..times_utc_s.len();
    if let Some(wanted_s) = selection.time_utc_s {
        let nearest = steps.min_by_key(|&step| (times_utc_s[step] - wanted_s).abs() as i64).unwrap_or(0);
        steps = nearest..nearest + 1;
    }
    let first_utc_s = *times_utc_s.get(steps.start).ok_or_else(|| grid.fault("it has no step"))?;
    let when =
        time::format(first_utc_s, if steps.len() == 1 { "%Y-%m-%d %H:%M UTC" } else { "the largest of %Y-%m-%d" });
    let largest = |variable| {
        let values = grid.read_part(variable, &[(STEP, steps.clone())]);
        values.map(|values| values.fold_axis(ndarray::Axis(0), f64::NAN, |most, &value| most.max(value)))
    };
    let medians = largest(&ROTI_MEDIAN)?;
    let maxima = largest(&ROTI_MAX)?;
    let top = quantile(maxima.iter().copied().filter(|value| !value.is_nan()), 0.98).max(0.5);
    let scale = Scale { map: ColourMap::Sequential, limits: (0.0, top) };
    let axis = |label, centres_deg: &Array1<f64>| {
        Axis::new(label, extent(centres_deg.iter().flat_map(|deg| [deg - half_deg, deg + half_deg]), 0.03))
    };
    Picture::draw((1300, 520), &format!("ROTI of a network: {when}"), |page| {
        let maps = [("Median of a cell", &medians), ("Maximum of a cell", &maxima)];
        for (panel, (title, map)) in page.grid(1, 2).iter().zip(maps) {
            let panel = panel.with_colour_bar("ROTI (TECU/min)", &scale)?;
            let axes =
                panel.axes(title, axis("Longitude (°)", &longitudes_deg), axis("Latitude (°)", &latitudes_deg))?;
            for ((row, column), &value) in map.indexed_iter().filter(|(_, value)| !value.is_nan()) {
                let south_west = (longitudes_deg[column] - half_deg, latitudes_deg[row] - half_deg);
                let north_east = (longitudes_deg[column] + half_deg, latitudes_deg[row] + half_deg);
                axes.cell(south_west, north_east, scale.colour(value));
            }
            axes.coastlines();
        }
        Ok(())
    })
}
