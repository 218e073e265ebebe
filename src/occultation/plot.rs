//! The picture of an occultation result: one profile with its fit, and a map of all the peaks.

use std::path::PathBuf;

use super::write::FLAGS;
use crate::earth::time;
use crate::error::{Error, Result, ensure};
use crate::formats::netcdf::Netcdf;
use crate::plot::{Axis, BLUE, ColourMap, GREY, INK, ORANGE, Panel, Picture, Scale, Selection, extent, in_file};
use crate::solve::interpolate::{median, quantile};

struct Peak {
    id: String,
    file: usize,
    row: usize,
    time_utc_s: f64,
    place_deg: (f64, f64),
    nmf2_m3: f64,
    hmf2_km: f64,
    cost: f64,
    quality: u16,
}

fn read_peaks(path: &std::path::Path, index: usize) -> Result<Vec<Peak>> {
    let file = Netcdf::open(path)?;
    let ids = file.strings("id")?;
    let columns = file.columns(["time", "longitude", "latitude", "nmf2", "hmf2", "cost", "quality"])?;
    ensure!(columns[0].len() == ids.len(), "its variables differ in length");
    let peak = |(row, id)| {
        let [time_utc_s, longitude, latitude, nmf2_m3, hmf2_km, cost, quality] =
            std::array::from_fn(|k| columns[k][row]);
        Peak {
            id,
            file: index,
            row,
            time_utc_s,
            place_deg: (longitude, latitude),
            nmf2_m3,
            hmf2_km,
            cost,
            quality: quality as u16,
        }
    };
    Ok(ids.into_iter().enumerate().map(peak).collect())
}

pub(crate) fn draw(paths: &[PathBuf], selection: &Selection) -> Result<Picture> {
    let mut peaks = Vec::new();
    for (index, path) in paths.iter().enumerate() {
        peaks.extend(read_peaks(path, index).map_err(in_file(path))?);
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
    let flags: Vec<&str> = FLAGS.iter().filter(|flag| shown.quality & flag.0 != 0).map(|flag| flag.1).collect();
    let verdict = if flags.is_empty() { "good".into() } else { flags.join(", ") };
    let title = format!("{}    {}    {verdict}", shown.id, time::format(shown.time_utc_s, "%Y-%m-%d %H:%M:%S UTC"));
    let mapped = peaks.len() > 1 && peaks.iter().any(|peak| peak.place_deg.0.is_finite());
    Picture::draw((1200, if mapped { 860 } else { 520 }), &title, |page| {
        let panels = page.grid(1 + usize::from(mapped), 2);
        draw_profile(&panels, &paths[shown.file], shown).map_err(in_file(&paths[shown.file]))?;
        if mapped {
            let title = format!("Peak density: {} good of {}, the rest grey", good().count(), peaks.len());
            draw_map(&panels[2], &title, "NmF2 (10¹² m⁻³)", &peaks, |peak| peak.nmf2_m3 / 1e12)?;
            draw_map(&panels[3], "Peak height", "hmF2 (km)", &peaks, |peak| peak.hmf2_km)?;
        }
        Ok(())
    })
}

fn draw_profile(panels: &[Panel], path: &std::path::Path, peak: &Peak) -> Result<()> {
    let file = Netcdf::open(path)?;
    let (altitudes_km, row) = (file.values("altitude")?, peak.row..peak.row + 1);
    let curve = |name: &str, unit: f64| -> Result<Vec<(f64, f64)>> {
        Ok(file
            .slab(name, std::slice::from_ref(&row))?
            .iter()
            .zip(&altitudes_km)
            .map(|(value, &km)| (value / unit, km))
            .collect())
    };
    let (ne, ne_sd, abel) = (curve("ne", 1e12)?, curve("ne_sd", 1e12)?, curve("ne_abel", 1e12)?);
    let (observed, fitted) = (curve("bending_observed", 1.0)?, curve("bending_fitted", 1.0)?);
    let window_km = extent(fitted.iter().filter(|point| !point.0.is_nan()).map(|point| point.1), 0.0);
    let all_km = extent(altitudes_km.iter().copied(), 0.0);
    let heights_km = (all_km.0, if window_km.1.is_finite() { all_km.1.min(window_km.1 + 100.0) } else { all_km.1 });
    let in_window = |curves: [&[(f64, f64)]; 2]| {
        let points = curves.into_iter().flatten().filter(|point| (window_km.0..=window_km.1).contains(&point.1));
        extent(points.map(|point| point.0).chain([0.0]), 0.12)
    };

    let upper: Vec<_> = ne.iter().zip(&ne_sd).map(|(ne, sd)| (ne.0 + ne.0.min(2.0 * sd.0), ne.1)).collect();
    let deviation =
        |name: &str| Ok::<_, Error>(file.slab(name, std::slice::from_ref(&row))?.first().copied().unwrap_or(f64::NAN));
    let (nmf2_sd, hmf2_sd) = (deviation("nmf2_sd")? / 1e12, deviation("hmf2_sd")?);
    let title =
        format!("NmF2 ({:.3} ± {nmf2_sd:.3}) × 10¹² m⁻³ at {:.0} ± {hmf2_sd:.0} km", peak.nmf2_m3 / 1e12, peak.hmf2_km);
    let axes = panels[0].axes(
        &title,
        Axis::new("Electron density (10¹² m⁻³)", in_window([&upper, &abel])),
        Axis::new("Altitude (km)", heights_km),
    )?;
    let side = |sign: f64| ne.iter().zip(&ne_sd).map(move |(ne, sd)| ((ne.0 + sign * 2.0 * sd.0).max(0.0), ne.1));
    for (from_km, to_km) in
        [(heights_km.0, window_km.0), (window_km.1, heights_km.1)].into_iter().filter(|km| km.0 < km.1)
    {
        axes.polygon([(-1e9, from_km), (1e9, from_km), (1e9, to_km), (-1e9, to_km)], GREY, 0.25);
    }
    axes.polygon(side(-1.0).chain(side(1.0).rev()), BLUE, 0.2);
    axes.line(abel.iter().copied(), ORANGE, 1.5);
    axes.line(ne.iter().copied(), BLUE, 0.5);
    axes.line(ne.iter().copied().filter(|point| (window_km.0..=window_km.1).contains(&point.1)), BLUE, 2.0);
    axes.dot((peak.nmf2_m3 / 1e12, peak.hmf2_km), INK, 3.5);
    axes.legend(&[("1D-Var, ± 2 sd", BLUE), ("Abel", ORANGE), ("extrapolation", GREY)]);

    let bending = Axis::new("L2 − L1 bending angle (µrad)", in_window([&observed, &fitted]));
    let axes = panels[1].axes(
        &format!("Fit to the observations, 2J/m = {:.2}", peak.cost),
        bending,
        Axis::new("Impact height (km)", heights_km),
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
    flagged.iter().for_each(|peak| axes.dot(peak.place_deg, GREY, 1.5));
    good.iter().for_each(|peak| axes.dot(peak.place_deg, scale.colour(value(peak)), 3.5));
    Ok(())
}
