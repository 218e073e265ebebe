//! `heaviside plot`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::registry::views;
use super::results::by_kind;
use super::{Complete, say, warn};
use crate::batch::{mixture, write_atomically};
use crate::entry::Kind;
use crate::error::{Error, Result, require};
use crate::formats::date;
use crate::plot::{Limits, Picture, Selection};
use crate::result::{Join, Provenance};

#[derive(clap::Args)]
pub(super) struct Args {
    /// Result files, or folders of them. Those of one method are drawn together
    #[arg(required = true, value_name = "RESULT")]
    results: Vec<PathBuf>,
    /// The picture to write
    #[arg(short, long, value_name = "FILE.png")]
    output: PathBuf,
    /// The occultation to show, by id or row [default: a good one of median cost]
    #[arg(long, value_name = "ID")]
    profile: Option<String>,
    /// The radar beam to show, from 0 [default: the first two]
    #[arg(long, value_name = "N")]
    beam: Option<usize>,
    /// Draw a radar volume's horizontal slice at this altitude, with its flow
    #[arg(long, value_name = "KM")]
    slice: Option<f64>,
    /// Fix a radar panel's range: ne, te, ti, velocity or altitude, as in ne=1e10:1e12. May be repeated
    #[arg(long, value_name = "NAME=LOW:HIGH", value_parser = parse_range)]
    range: Vec<(String, Limits)>,
    /// The convection map, the radar's slice or the hour of the ROTI map, as in 2015-03-01T12:00 [default: the fullest
    /// map; the middle step; all hours]
    #[arg(long, value_name = "UTC", value_parser = |text: &str| date::parse(text).ok_or("expected a time like 2015-03-01T12:00"))]
    time: Option<f64>,
    /// Draw every convection map, as FILE_0001.png and so on
    #[arg(long, conflicts_with = "time")]
    frames: bool,
}

fn parse_range(text: &str) -> Result<(String, Limits)> {
    let parts =
        text.split_once('=').and_then(|(name, limits)| Some((name.trim().to_lowercase(), limits.split_once(':')?)));
    let range =
        parts.and_then(|(name, (low, high))| Some((name, (low.trim().parse().ok()?, high.trim().parse().ok()?))));
    let (name, (low, high)): (String, Limits) =
        range.ok_or_else(|| Error::settings("expected a range like te=0:3000"))?;
    require!(
        ["ne", "te", "ti", "velocity", "altitude"].contains(&&*name),
        "the name must be ne, te, ti, velocity or altitude"
    );
    require!(
        low < high && (high - low).is_finite() && (name != "ne" || low > 0.0),
        "the limits must ascend, and be positive for ne"
    );
    Ok((name, (low, high)))
}

/// The picture of results of one kind.
fn draw(kind: &str, results: &[PathBuf], selection: &Selection) -> Result<Picture> {
    match views().find(|view| view.kind.name() == kind) {
        Some(view) => (view.draw)(results, selection),
        None => Err(Error::input(format!("{}: no picture is known for the method \"{kind}\"", results[0].display()))),
    }
}

pub(super) fn check_name(picture: &Path) -> Result<()> {
    let is_png = picture.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("png"));
    require!(is_png, "the picture is a PNG, so its name must end in .png: {}", picture.display());
    Ok(())
}

/// One row of a result, drawn alone.
struct Frame {
    kind: &'static str,
    path: PathBuf,
    time_utc_s: f64,
}

fn frames(results: &BTreeMap<String, Vec<PathBuf>>, output: &Path) -> Result<()> {
    let mut kinds = Vec::new();
    let mut frames = Vec::new();
    for view in views().filter(|view| view.has_frames) {
        let Kind::Result(schema) = view.kind else { continue };
        kinds.push(format!("`{}`", schema.method));
        for part in Join::new(schema, results.get(schema.method).map_or(&[], Vec::as_slice)).parts() {
            let part = part?;
            let frame = |time_utc_s| Frame { kind: schema.method, path: part.path.into(), time_utc_s };
            frames.extend(part.column(schema.time)?.into_iter().map(frame));
        }
    }
    require!(!frames.is_empty(), "--frames is for results of {}, and there are none", kinds.join(" or "));
    let digits = frames.len().to_string().len().max(4);
    let name = |number: usize| format!("{}_{number:0digits$}.png", output.with_extension("").display());
    frames.par_iter().enumerate().try_for_each(|(index, frame)| {
        let selection = Selection { time_utc_s: Some(frame.time_utc_s), is_frame: true, ..Selection::default() };
        let picture = draw(frame.kind, std::slice::from_ref(&frame.path), &selection)?;
        write_atomically(name(index + 1).as_ref(), |sink| picture.write_png(sink))
    })?;
    say(format_args!("wrote {} frames, from {} on", frames.len(), name(1)));
    let next = name(frames.len() + 1);
    if Path::new(&next).exists() {
        warn(format_args!("{next} and the frames after it are left from a longer sequence"));
    }
    Ok(())
}

pub(super) fn run(args: &Args) -> Result<Complete> {
    check_name(&args.output)?;
    let (results, complete) = by_kind(&args.results);
    for paths in results.values().filter(|paths| paths.len() > 1) {
        let settings = paths.iter().filter_map(|path| Some((path.display(), Provenance::of(path).ok()?.settings)));
        if let Some(mixture) = mixture(settings) {
            warn(format_args!("the results have different settings: {mixture}"));
        }
    }
    let selection = Selection {
        profile: args.profile.clone(),
        beam: args.beam,
        time_utc_s: args.time,
        slice_km: args.slice,
        is_frame: false,
        ranges: args.range.clone(),
    };
    if args.frames {
        return frames(&results, &args.output).map(|()| complete);
    }
    let pictures = results.iter().map(|(kind, paths)| draw(kind, paths, &selection)).collect::<Result<Vec<_>>>()?;
    if !pictures.is_empty() {
        write_atomically(&args.output, |sink| Picture::stack(&pictures).write_png(sink))?;
        say(format_args!("wrote {}", args.output.display()));
    }
    Ok(complete)
}
