//! Drives `shaders/rays.wgsl`.

use bytemuck::cast_slice;

use super::fan::{Fan, POINTS, RAYS, Shortfalls};
use crate::compute::gpu::Gpu;
use crate::compute::launch::{Launch, Shader};
use crate::earth::dip::{LATITUDES, LONGITUDES};
use crate::error::Result;
use crate::occultation::aid::field::{BOTTOM_KM, DIPS, Field, LEVELS, TIMES};

pub(super) fn shortfalls(gpu: &Gpu, field: &Field, fans: &[Fan]) -> Result<Vec<Shortfalls>> {
    let records = gpu.run(Launch {
        shader: Shader {
            name: "rays",
            sources: &[include_str!("../../../../shaders/rays.wgsl")],
            constants: vec![
                ("N_RAYS", RAYS),
                ("N_POINTS", POINTS),
                ("N_DIPS", DIPS),
                ("N_TIMES", TIMES),
                ("N_LEVELS", LEVELS),
                ("N_LATITUDES", LATITUDES),
                ("N_LONGITUDES", LONGITUDES),
            ],
        },
        tables: vec![
            gpu.upload(&[BOTTOM_KM as f32, field.step_km as f32])?,
            gpu.upload(field.columns.as_flattened())?,
            gpu.upload(cast_slice(&field.places.nodes))?,
        ],
        passes: vec!["main"],
        jobs: cast_slice(fans).to_vec(),
        job_words: size_of::<Fan>() / 4,
        scratch_words: 0,
        output_words: RAYS,
    })?;
    Ok(records.iter().map(|record| std::array::from_fn(|ray| record[ray])).collect())
}
