//! The picture of an occultation result: one profile with its fit, and a map of all the peaks.

use std::path::{Path, PathBuf};

use super::schema::*;
use crate::earth::time;
use crate::error::{Error, Result};
use crate::plot::{Axis, BLUE, ColourMap, GREY, INK, ORANGE, Panel, Picture, Scale, Selection, extent};
use crate::result::{Join, Part, Stored, Variable};
use crate::solve::interpolate::{median, quantile};

/// Densities are drawn in this unit.
const UNIT_M3: f64 = 1e12;

struct Peak<'a> {
    id: String,
    path: &'a Path,
    row: usize,
    time_utc_s: f64,
    longitude_deg: f64,
    latitude_deg: f64,
    nmf2_m3: f64,
    hmf2_km: f64,
    cost: f64,
    quality: i16,
}

fn read_peaks<'a>(part: &Part<'a>, peaks: &mut Vec<Peak<'a>>) -> Result<()> {
    let ids = part.result.texts(&ID)?;
    let time_utc_s = part.result.read(&TIME)?;
    let longitude_deg = part.result.read(&LONGITUDE)?;
    let latitude_deg = part.result.read(&LATITUDE)?;
    let nmf2_m3 = part.result.read(&NMF2)?;
    let hmf2_km = part.result.read(&HMF2)?;
    let cost = part.result.read(&COST)?;
    let quality = part.result.read(&QUALITY)?;
    for &row in &part.rows {
        peaks.push(Peak {
            id: ids[row].clone(),
            path: part.path,
            row,
            time_utc_s: time_utc_s[row],
            longitude_deg: longitude_deg[row],
            latitude_deg: latitude_deg[row],
            nmf2_m3: nmf2_m3[row],
            hmf2_km: hmf2_km[row],
            cost: cost[row],
            quality: quality[row] as i16,
        });
    }
    Ok(())
}

pub(crate) fn draw(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let mut peaks = Vec::new();
    for part in Join::new(&SCHEMA, paths).parts() {
        read_peaks(&part?, &mut peaks)?;
    }
    let good = || peaks.iter().filter(|peak| peak.quality == 0);
    let shown = match &selection.profile {
        Some(wanted) => {
            peaks.iter().find(|peak| peak.id == *wanted).or_else(|| peaks.get(wanted.parse::<usize>().ok()?))
        }
        None => {
            let typical_cost = median(good().map(|peak| peak.cost));
            good().find(|peak| peak.cost == typical_cost).or(peaks.first())
        }
    };
    let shown = shown.ok_or_else(|| {
        Error::settings(format!("--profile is neither an id nor a row of the {} profiles", peaks.len()))
    })?;
    let raised = QUALITY.flags.iter().filter(|(mask, _)| shown.quality & mask != 0);
    let flags: Vec<&str> = raised.map(|&(_, meaning)| meaning).collect();
    let verdict = if flags.is_empty() { "good".into() } else { flags.join(", ") };
    let title = format!("{}    {}    {verdict}", shown.id, time::format(shown.time_utc_s, "%Y-%m-%d %H:%M:%S UTC"));
    let is_mapped = peaks.len() > 1 && peaks.iter().any(|peak| peak.longitude_deg.is_finite());
    Picture::draw((1200, if is_mapped { 860 } else { 520 }), &title, |page| {
        let panels = page.grid(1 + usize::from(is_mapped), 2);
        draw_profile(&panels, shown)?;
        if is_mapped {
            let title = format!("Peak density: {} good of {}, the rest grey", good().count(), peaks.len());
            draw_map(&panels[2], &title, "NmF2 (10¹² m⁻³)", &peaks, |peak| peak.nmf2_m3 / UNIT_M3)?;
            draw_map(&panels[3], "Peak height", "hmF2 (km)", &peaks, |peak| peak.hmf2_km)?;
        }
        Ok(())
    })
}

/// Values, each with its height in km.
type Curve = Vec<(f64, f64)>;

fn draw_profile(panels: &[Panel], peak: &Peak) -> Result<()> {
    let result = Stored::open(peak.path, &SCHEMA)?;
    let altitudes_km = result.read(&ALTITUDE)?;
    let curve = |variable: &Variable<f32, 2>, unit: f64| -> Result<Curve> {
        let values = result.row(variable, peak.row)?;
        Ok(values.iter().zip(&altitudes_km).map(|(value, &km)| (value / unit, km)).collect())
    };
    let ne = curve(&NE, UNIT_M3)?;
    let abel = curve(&NE_ABEL, UNIT_M3)?;
    let observed = curve(&BENDING_OBSERVED, 1.0)?;
    let fitted = curve(&BENDING_FITTED, 1.0)?;

    // Two deviations to either side. The axis reaches to twice the density at most.
    let mut lower = Curve::new();
    let mut upper = Curve::new();
    let mut reach = Curve::new();
    for (&(density, km), (deviation, _)) in ne.iter().zip(curve(&NE_SD, UNIT_M3)?) {
        lower.push(((density - 2.0 * deviation).max(0.0), km));
        upper.push(((density + 2.0 * deviation).max(0.0), km));
        reach.push((density + density.min(2.0 * deviation), km));
    }

    let (bottom_km, top_km) = extent(fitted.iter().filter(|(urad, _)| !urad.is_nan()).map(|&(_, km)| km), 0.0);
    let is_fitted = |&(_, km): &(f64, f64)| (bottom_km..=top_km).contains(&km);
    let (lowest_km, highest_km) = extent(altitudes_km.iter().copied(), 0.0);
    let highest_km = if top_km.is_finite() { highest_km.min(top_km + 100.0) } else { highest_km };
    let span_in_window = |curves: [&Curve; 2]| {
        let points = curves.into_iter().flatten().copied().filter(is_fitted);
        extent(points.map(|(value, _)| value).chain([0.0]), 0.12)
    };

    let nmf2 = peak.nmf2_m3 / UNIT_M3;
    let nmf2_sd = result.row(&NMF2_SD, peak.row)?[0] / UNIT_M3;
    let hmf2_sd_km = result.row(&HMF2_SD, peak.row)?[0];
    let axes = panels[0].axes(
        &format!("NmF2 ({nmf2:.3} ± {nmf2_sd:.3}) × 10¹² m⁻³ at {:.0} ± {hmf2_sd_km:.0} km", peak.hmf2_km),
        Axis::new("Electron density (10¹² m⁻³)", span_in_window([&reach, &abel])),
        Axis::new("Altitude (km)", (lowest_km, highest_km)),
    )?;
    for (from_km, to_km) in [(lowest_km, bottom_km), (top_km, highest_km)] {
        if from_km < to_km {
            axes.polygon([(-1e9, from_km), (1e9, from_km), (1e9, to_km), (-1e9, to_km)], GREY, 0.25);
        }
    }
    axes.polygon(lower.into_iter().chain(upper.into_iter().rev()), BLUE, 0.2);
    axes.line(abel.iter().copied(), ORANGE, 1.5);
    axes.line(ne.iter().copied(), BLUE, 0.5);
    axes.line(ne.iter().copied().filter(is_fitted), BLUE, 2.0);
    axes.dot((nmf2, peak.hmf2_km), INK, 3.5);
    axes.legend(&[("1D-Var, ± 2 sd", BLUE), ("Abel", ORANGE), ("extrapolation", GREY)]);

    let axes = panels[1].axes(
        &format!("Fit to the observations, 2J/m = {:.2}", peak.cost),
        Axis::new("L2 − L1 bending angle (µrad)", span_in_window([&observed, &fitted])),
        Axis::new("Impact height (km)", (lowest_km, highest_km)),
    )?;
    observed.iter().for_each(|&point| axes.dot(point, GREY, 2.5));
    axes.line(fitted.iter().copied(), BLUE, 2.0);
    axes.legend(&[("fitted", BLUE), ("observed", GREY)]);
    Ok(())
}

fn draw_map(panel: &Panel, title: &str, label: &str, peaks: &[Peak], value: fn(&Peak) -> f64) -> Result<()> {
    let (good, flagged): (Vec<&Peak>, Vec<&Peak>) = peaks.iter().partition(|peak| peak.quality == 0);
    let level = |share| quantile(good.iter().map(|peak| value(peak)), share);
    let scale = Scale { map: ColourMap::Sequential, limits: (level(0.02), level(0.98)) };
    let panel = panel.with_colour_bar(label, &scale)?;
    let axes =
        panel.axes(title, Axis::new("Longitude (°)", (-180.0, 180.0)), Axis::new("Latitude (°)", (-90.0, 90.0)))?;
    axes.coastlines();
    for peak in flagged {
        axes.dot((peak.longitude_deg, peak.latitude_deg), GREY, 1.5);
    }
    for peak in good {
        axes.dot((peak.longitude_deg, peak.latitude_deg), scale.colour(value(peak)), 3.5);
    }
    Ok(())
}
