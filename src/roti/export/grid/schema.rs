//! The variables of a grid.

use crate::result::{Axis, Identity, Schema, Variable, variables};
use crate::roti::schema::RATE;

pub(crate) const STEP: Axis = Axis("time");
pub(crate) const ROW: Axis = Axis("latitude");
pub(crate) const COLUMN: Axis = Axis("longitude");

pub(crate) const SCHEMA: Schema = Schema {
    method: "roti-grid",
    title: "ROTI of a network, at the pierce points",
    feature_type: None,
    variables: VARIABLES,
    time: &TIME,
    identity: Identity {
        attributes: &["cell_degrees"],
        constants: &[&LATITUDE.declared, &LONGITUDE.declared],
        key: &[&TIME.declared],
        ..Identity::USUAL
    },
};

variables! {
    TIME: Variable<f64, 1> = Variable::time("time", &[STEP], "middle of the step");
    LATITUDE: Variable<f64, 1> =
        Variable::new("latitude", &[ROW], "degrees_north", "middle of the cell").standard("latitude").coordinate();
    LONGITUDE: Variable<f64, 1> =
        Variable::new("longitude", &[COLUMN], "degrees_east", "middle of the cell").standard("longitude").coordinate();
    ROTI_MEDIAN: Variable<f32, 3> = Variable::new("roti_median", &[STEP, ROW, COLUMN], RATE, "median of roti")
        .with(&[("cell_methods", "time: latitude: longitude: median")]);
    ROTI_MAX: Variable<f32, 3> = Variable::new("roti_max", &[STEP, ROW, COLUMN], RATE, "maximum of roti")
        .with(&[("cell_methods", "time: latitude: longitude: maximum")]);
    COUNT: Variable<i32, 3> = Variable::new("count", &[STEP, ROW, COLUMN], "1", "values in the cell");
}
