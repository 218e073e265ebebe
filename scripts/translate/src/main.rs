//! For `scripts/check-shaders`: fails unless a WGSL file translates to MSL and HLSL, and writes each entry point as
//! `NAME.spv` and prints its name.

use std::error::Error;

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args().nth(1).ok_or("usage: translate SHADER.wgsl")?;
    let module = naga::front::wgsl::parse_str(&std::fs::read_to_string(path)?)?;
    let info = Validator::new(ValidationFlags::all(), Capabilities::default()).validate(&module)?;

    let (_, metal) = msl::write_string(&module, &info, &Default::default(), &Default::default())?;
    for entry in metal.entry_point_names {
        entry?;
    }
    let mut source = String::new();
    let direct =
        hlsl::Writer::new(&mut source, &Default::default(), &Default::default()).write(&module, &info, None)?;
    for entry in direct.entry_point_names {
        entry?;
    }
    for entry in &module.entry_points {
        let pipeline = spv::PipelineOptions { shader_stage: entry.stage, entry_point: entry.name.clone() };
        let words = spv::write_vec(&module, &info, &Default::default(), Some(&pipeline))?;
        std::fs::write(format!("{}.spv", entry.name), Vec::from_iter(words.into_iter().flat_map(u32::to_le_bytes)))?;
        println!("{}", entry.name);
    }
    Ok(())
}
