//! Figures: panels, axes and colour maps over `plotters`, drawn at twice the size and averaged down to smooth them.

mod coast;
mod colour;

pub(crate) use colour::{BLUE, ColourMap, GREY, INK, LIGHT_GREY, ORANGE, Rgb, Scale};

use std::sync::Once;

use plotters::coord::Shift;
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::earth::time::{self, DAY_S};
use crate::error::{Error, Result};

/// Drawn pixels to a pixel of the picture, each way.
const ZOOM: u32 = 2;

pub(crate) type Point = (f64, f64);
pub(crate) type Limits = (f64, f64);

/// A finished RGB image.
pub(crate) struct Picture {
    size: (u32, u32),
    pixels: Vec<u8>,
}

fn failed(error: impl std::fmt::Display) -> Error {
    Error::input(format!("cannot draw: {error}"))
}

fn font(size: u32) -> TextStyle<'static> {
    ("sans-serif", size * ZOOM).into_font().color(&INK)
}

impl Picture {
    /// Draws a titled picture of `size` pixels.
    pub fn draw(size: (u32, u32), title: &str, content: impl FnOnce(&Panel) -> Result<()>) -> Result<Self> {
        static FONT: Once = Once::new();
        FONT.call_once(|| _ = plotters::style::register_font("sans-serif", FontStyle::Normal, dejavu::sans::regular()));
        let (width, height) = ((size.0 * ZOOM) as usize, (size.1 * ZOOM) as usize);
        let mut large = vec![255; 3 * width * height];
        {
            let area = BitMapBackend::with_buffer(&mut large, (width as u32, height as u32)).into_drawing_area();
            let body = area.margin(8 * ZOOM, 4 * ZOOM, 4 * ZOOM, 4 * ZOOM).titled(title, font(20)).map_err(failed)?;
            content(&Panel(body))?;
        }
        let zoom = ZOOM as usize;
        let average = |index: usize| {
            let (x, y) = (index / 3 % size.0 as usize * zoom, index / 3 / size.0 as usize * zoom);
            let block =
                (0..zoom * zoom).map(|k| usize::from(large[3 * ((y + k / zoom) * width + x + k % zoom) + index % 3]));
            (block.sum::<usize>() / (zoom * zoom)) as u8
        };
        Ok(Self { size, pixels: (0..3 * size.0 as usize * size.1 as usize).map(average).collect() })
    }

    /// Pictures one above another.
    pub fn stack(pictures: &[Self]) -> Self {
        let width = pictures.iter().map(|picture| picture.size.0).max().unwrap_or(1);
        let mut pixels = Vec::new();
        for row in pictures.iter().flat_map(|picture| picture.pixels.chunks(3 * picture.size.0 as usize)) {
            pixels.extend(row);
            pixels.resize(pixels.len() + 3 * width as usize - row.len(), 255);
        }
        Self { size: (width, pictures.iter().map(|picture| picture.size.1).sum()), pixels }
    }

    pub fn write_png(&self, sink: &mut dyn std::io::Write) -> std::io::Result<()> {
        let mut encoder = png::Encoder::new(sink, self.size.0, self.size.1);
        encoder.set_color(png::ColorType::Rgb);
        let mut writer = encoder.write_header()?;
        writer.write_image_data(&self.pixels)?;
        Ok(writer.finish()?)
    }
}

/// Which part of a result to draw, where the user has a choice.
#[derive(Default)]
pub(crate) struct Selection {
    /// An occultation's id or row.
    pub profile: Option<String>,
    pub beam: Option<usize>,
    pub time_utc_s: Option<f64>,
    /// The altitude of a horizontal slice.
    pub slice_km: Option<f64>,
    /// One of a series, whose colours must not change.
    pub is_frame: bool,
    /// Fixed limits, by variable.
    pub ranges: Vec<(String, Limits)>,
}

impl Selection {
    pub fn range(&self, variable: &str) -> Option<Limits> {
        self.ranges.iter().rev().find(|range| range.0 == variable).map(|range| range.1)
    }
}

/// Noon at the top and dawn on the right.
pub(crate) fn polar(colatitude_deg: f64, hour: f64) -> Point {
    let (sin, cos) = (15.0 * hour).to_radians().sin_cos();
    (colatitude_deg * sin, -colatitude_deg * cos)
}

/// A rectangle of a picture.
pub(crate) struct Panel<'a>(DrawingArea<BitMapBackend<'a>, Shift>);

/// One axis of a frame.
pub(crate) struct Axis<'a> {
    label: &'a str,
    limits: Limits,
    tick: Box<dyn Fn(&f64) -> String>,
    /// The most ticks.
    tick_count: usize,
}

impl<'a> Axis<'a> {
    pub fn new(label: &'a str, limits: Limits) -> Self {
        let plain = |value: &f64| {
            format!("{:.4}", value + 0.0).trim_end_matches('0').trim_end_matches('.').replace('-', "\u{2212}")
        };
        let limits = match limits {
            (low, high) if !(low.abs() < 1e30 && high.abs() < 1e30) => (0.0, 1.0),
            (low, high) if high - low <= 1e-9 * low.abs().max(1e-3) => {
                (low - 0.5 - 1e-3 * low.abs(), low + 0.5 + 1e-3 * low.abs())
            }
            limits => limits,
        };
        Self { label, limits, tick: Box::new(plain), tick_count: 9 }
    }

    pub fn with_tick_count(self, tick_count: usize) -> Self {
        Self { tick_count, ..self }
    }

    pub fn with_ticks(self, tick: impl Fn(&f64) -> String + 'static) -> Self {
        Self { tick: Box::new(tick), ..self }
    }
}

/// A stretch of UTC, drawn in hours or minutes from a midnight so that the ticks fall on round times.
pub(crate) struct TimeAxis {
    span_utc_s: Limits,
    midnight_s: f64,
    unit_s: f64,
}

impl TimeAxis {
    pub fn new(span_utc_s: Limits) -> Self {
        let unit_s = match span_utc_s.1 - span_utc_s.0 {
            ..300.0 => 1.0,
            ..18_000.0 => 60.0,
            ..432_000.0 => 3600.0,
            _ => DAY_S,
        };
        Self { span_utc_s, midnight_s: (span_utc_s.0 / DAY_S).floor() * DAY_S, unit_s }
    }

    pub fn at(&self, utc_s: f64) -> f64 {
        (utc_s - self.midnight_s) / self.unit_s
    }

    pub fn axis(&self) -> Axis<'static> {
        let Self { span_utc_s: (start_s, end_s), midnight_s, unit_s } = *self;
        let pattern = if unit_s == 1.0 {
            "%H:%M:%S"
        } else if end_s - start_s > 300.0 * DAY_S {
            "%Y-%m-%d"
        } else if unit_s == DAY_S {
            "%m-%d"
        } else {
            "%H:%M"
        };
        Axis::new("UTC", (self.at(start_s), self.at(end_s)))
            .with_ticks(move |at| time::format(midnight_s + at * unit_s, pattern))
    }
}

/// The range of the finite values, widened by `margin` of itself each way.
pub(crate) fn extent(values: impl IntoIterator<Item = f64>, margin: f64) -> Limits {
    let finite = values.into_iter().filter(|value| value.is_finite());
    let (low, high) = finite.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), v| (low.min(v), high.max(v)));
    (low - margin * (high - low), high + margin * (high - low))
}

impl<'a> Panel<'a> {
    pub fn grid(&self, rows: usize, columns: usize) -> Vec<Self> {
        self.0.split_evenly((rows, columns)).into_iter().map(Self).collect()
    }

    /// The part above `height` pixels, and the rest.
    pub fn split_at(&self, height: u32) -> (Self, Self) {
        let (top, bottom) = self.0.split_vertically(height * ZOOM);
        (Self(top), Self(bottom))
    }

    /// A square with no frame, `reach` each way from its centre.
    pub fn square(&self, title: &str, reach: f64) -> Result<Axes<'_, 'a>> {
        let (width, height) = self.0.dim_in_pixel();
        let (top, side) = (26 * ZOOM, width.min(height.saturating_sub(26 * ZOOM)));
        _ = self.0.titled(title, font(16));
        let mut builder = ChartBuilder::on(&self.0);
        builder
            .margin_top(top)
            .margin_bottom(height - top - side)
            .margin_left((width - side) / 2)
            .margin_right((width - side) / 2);
        Ok(Axes {
            chart: builder.build_cartesian_2d(-reach..reach, -reach..reach).map_err(failed)?,
            x: (-reach, reach),
            y: (-reach, reach),
        })
    }

    /// Draws a key where a colour bar would be, and returns the rest of the panel.
    pub fn with_key(&self, entries: &[(&str, Rgb)]) -> Self {
        let (rest, key) = self.0.split_horizontally(self.0.dim_in_pixel().0.saturating_sub(100 * ZOOM));
        for (row, (label, colour)) in (2..).zip(entries) {
            _ = key.draw(&Text::new(*label, (0, 20 * ZOOM as i32 * row), font(14).color(colour)));
        }
        Self(rest)
    }

    /// Draws a colour bar down the right side, and returns the rest of the panel.
    pub fn with_colour_bar(&self, label: &str, scale: &Scale) -> Result<Self> {
        let (rest, bar) = self.0.split_horizontally(self.0.dim_in_pixel().0.saturating_sub(100 * ZOOM));
        let axis = Axis::new(label, scale.limits);
        let (low, high) = axis.limits;
        let mut chart = ChartBuilder::on(&bar)
            .margin_top(28 * ZOOM)
            .margin_bottom(46 * ZOOM)
            .margin_right(22 * ZOOM)
            .right_y_label_area_size(62 * ZOOM)
            .build_cartesian_2d(0.0..1.0, low..high)
            .map_err(failed)?;
        let level = |step: u32| low + (high - low) * f64::from(step) / 256.0;
        let band =
            |step| Rectangle::new([(0.0, level(step)), (1.0, level(step + 1))], scale.colour(level(step)).filled());
        chart.draw_series((0..256).map(band)).map_err(failed)?;
        let mut mesh = chart.configure_mesh();
        mesh.disable_mesh().y_labels(6).y_desc(label).y_label_formatter(&axis.tick).label_style(font(14));
        mesh.axis_desc_style(font(15)).draw().map_err(failed)?;
        Ok(Self(rest))
    }

    /// A frame with ticks, labels and a light grid.
    pub fn axes(&self, title: &str, x: Axis, y: Axis) -> Result<Axes<'_, 'a>> {
        let mut chart = ChartBuilder::on(&self.0)
            .caption(title, font(16))
            .margin(6 * ZOOM)
            .margin_right(18 * ZOOM)
            .x_label_area_size(40 * ZOOM)
            .y_label_area_size(58 * ZOOM)
            .build_cartesian_2d(x.limits.0..x.limits.1, y.limits.0..y.limits.1)
            .map_err(failed)?;
        let mut mesh = chart.configure_mesh();
        mesh.max_light_lines(0).bold_line_style(LIGHT_GREY.stroke_width(ZOOM)).axis_style(INK.stroke_width(ZOOM));
        mesh.x_labels(x.tick_count)
            .y_labels(y.tick_count)
            .x_desc(x.label)
            .y_desc(y.label)
            .x_label_formatter(&x.tick)
            .y_label_formatter(&y.tick);
        mesh.label_style(font(14)).axis_desc_style(font(15)).draw().map_err(failed)?;
        Ok(Axes { chart, x: x.limits, y: y.limits })
    }
}

/// Something to draw on, in the data's units. Drawing on a bitmap cannot fail, so nothing here returns an error.
pub(crate) struct Axes<'p, 'a: 'p> {
    chart: ChartContext<'p, BitMapBackend<'a>, Cartesian2d<RangedCoordf64, RangedCoordf64>>,
    x: Limits,
    y: Limits,
}

impl Axes<'_, '_> {
    fn holds(&self, (x, y): Point) -> bool {
        (self.x.0..=self.x.1).contains(&x) && (self.y.0..=self.y.1).contains(&y)
    }

    fn clamped(&self, (x, y): Point) -> Point {
        (x.max(self.x.0).min(self.x.1), y.max(self.y.0).min(self.y.1))
    }

    /// A line, broken where a point is NaN or outside the frame. `width` is in pixels.
    pub fn line(&self, points: impl IntoIterator<Item = Point>, colour: Rgb, width: f64) {
        let style = colour.stroke_width((width * f64::from(ZOOM)).round() as u32);
        let points: Vec<Point> = points.into_iter().collect();
        // Segment by segment: the library's joins shoot far out at sharp turns.
        for pair in points.windows(2).filter(|pair| self.holds(pair[0]) && self.holds(pair[1])) {
            _ = self.chart.plotting_area().draw(&PathElement::new(pair, style));
        }
    }

    /// For axes of longitude and latitude, which may reach past the date line.
    pub fn coastlines(&self) {
        for turn_deg in [-360.0, 0.0, 360.0] {
            self.line(coast::GEOGRAPHIC.iter().map(|&(east, north)| (east + turn_deg, north)), GREY, 0.5);
        }
    }

    /// For a [`polar`] map out to `edge_deg`, at a time when magnetic longitude 0 is at `prime_mlt_h`.
    pub fn polar_coastlines(&self, utc_s: f64, prime_mlt_h: f64, north: bool, edge_deg: f64) {
        let point = |&(mlon, mlat): &Point| {
            let colatitude_deg = if north { 90.0 - mlat } else { 90.0 + mlat };
            polar(if colatitude_deg <= edge_deg { colatitude_deg } else { f64::NAN }, prime_mlt_h + mlon / 15.0)
        };
        self.line(coast::magnetic(utc_s).iter().map(point), GREY, 0.5);
    }

    /// The rings and hours of a [`polar`] map.
    pub fn polar_grid(&self, north: bool, edge_deg: f64) {
        for colatitude_deg in (1..).map(|ring| 10.0 * f64::from(ring)).take_while(|&ring_deg| ring_deg <= edge_deg) {
            self.line((0..=96).map(|step| polar(colatitude_deg, 0.25 * f64::from(step))), GREY, 0.5);
            self.text(
                polar(colatitude_deg, 9.0),
                &format!("{}{}°", if north { "" } else { "\u{2212}" }, 90.0 - colatitude_deg),
            );
        }
        for hour in [0.0, 6.0, 12.0, 18.0] {
            self.line([(0.0, 0.0), polar(edge_deg, hour)], GREY, 0.5);
            self.text(polar(1.07 * edge_deg, hour), &format!("{hour:02}"));
        }
    }

    pub fn polygon(&self, corners: impl IntoIterator<Item = Point>, colour: Rgb, opacity: f64) {
        let corners =
            corners.into_iter().filter(|(x, y)| !x.is_nan() && !y.is_nan()).map(|corner| self.clamped(corner));
        _ = self.chart.plotting_area().draw(&Polygon::new(corners.collect::<Vec<_>>(), colour.mix(opacity).filled()));
    }

    /// A filled rectangle between two corners.
    pub fn cell(&self, corner: Point, opposite: Point, colour: Rgb) {
        let area = self.chart.plotting_area();
        let (a, b) = (area.map_coordinate(&self.clamped(corner)), area.map_coordinate(&self.clamped(opposite)));
        let (left, top) = area.strip_coord_spec().get_base_pixel();
        // One pixel more, so that neighbours leave no seam and a thin cell does not vanish.
        let corners = [(a.0.min(b.0) - left, a.1.min(b.1) - top), (a.0.max(b.0) - left + 1, a.1.max(b.1) - top + 1)];
        _ = area.strip_coord_spec().draw(&Rectangle::new(corners, colour.filled()));
    }

    pub fn dot(&self, point: Point, colour: Rgb, radius: f64) {
        if self.holds(point) {
            _ = self.chart.plotting_area().draw(&Circle::new(
                point,
                (radius * f64::from(ZOOM)) as u32,
                colour.filled(),
            ));
        }
    }

    /// An arrow, for axes that have the same scale.
    pub fn arrow(&self, from: Point, (x, y): Point, colour: Rgb) {
        let tip = (from.0 + x, from.1 + y);
        let barb = |side: f64| (tip.0 - 0.25 * x + side * y, tip.1 - 0.25 * y - side * x);
        self.line([from, self.clamped(tip)], colour, 1.5);
        self.line([barb(0.12), tip, barb(-0.12)], colour, 1.5);
    }

    /// Text centred on a point.
    pub fn text(&self, point: Point, text: &str) {
        _ = self.chart.plotting_area().draw(&Text::new(
            text,
            point,
            font(14).pos(Pos::new(HPos::Center, VPos::Center)),
        ));
    }

    /// A key in the top right corner.
    pub fn legend(&self, entries: &[(&str, Rgb)]) {
        let area = self.chart.plotting_area().strip_coord_spec();
        let (right, zoom) = (area.dim_in_pixel().0 as i32, ZOOM as i32);
        for (row, (label, colour)) in (1..).zip(entries) {
            let y = 17 * zoom * row;
            _ = area.draw(&Rectangle::new(
                [(right - 22 * zoom, y - 2 * zoom), (right - 6 * zoom, y + 2 * zoom)],
                colour.filled(),
            ));
            _ = area.draw(&Text::new(
                *label,
                (right - 27 * zoom, y),
                font(14).pos(Pos::new(HPos::Right, VPos::Center)),
            ));
        }
    }
}
