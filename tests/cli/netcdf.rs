//! netCDF as other programs write it.

use netcdf_writer::NcWriteFormat;

use crate::radar::scenes::{COMPOSITION, Storage};
use crate::support::{Results, Scratch, share};

/// The share of gates with a density within 1 % of the other result's. NaN is not within anything.
fn agreement(results: &Results, other: &Results) -> f64 {
    share(results.values("ne").iter().zip(other.values("ne")).map(|(ours, theirs)| (ours / theirs - 1.0).abs() < 0.01))
}

#[test]
fn every_format_and_packing_gives_the_plain_result() {
    let scratch = Scratch::new();
    let fitted = |name: &str, storage| {
        scratch.write(&format!("{name}.nc"), COMPOSITION.with_steps(4).stored_as(storage));
        scratch.ok(&format!("isr {name}.nc --method gated -o {name}"));
        scratch.results(name)
    };
    let plain = fitted("classic", Storage::Floats(NcWriteFormat::Classic));
    for (name, storage) in [
        ("cdf5", Storage::Floats(NcWriteFormat::Cdf5)),
        ("netcdf4", Storage::Floats(NcWriteFormat::Nc4)),
        ("deflated", Storage::Deflated),
    ] {
        assert!(fitted(name, storage).contents() == plain.contents(), "{name}");
    }
    for is_unsigned in [false, true] {
        assert_eq!(agreement(&fitted(&format!("packed-{is_unsigned}"), Storage::Packed { is_unsigned }), &plain), 1.0);
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn files_of_the_netcdf_library_give_the_plain_result() {
    let scratch = Scratch::with_field_data();
    let fitted = |name: &str| {
        scratch.ok(&format!("isr cases/netcdf/{name}.nc --method gated -o {name}"));
        scratch.results(name)
    };
    let plain = fitted("plain");
    assert_eq!(agreement(&plain, &plain), 1.0);
    for name in ["latin1n4", "zstd", "bzip2", "userblock"] {
        assert!(fitted(name).contents() == plain.contents(), "{name}");
    }
    let packed = fitted("pack");
    for name in ["pack_uns", "pack_hole"] {
        assert!(agreement(&fitted(name), &packed) > 0.95, "{name}");
    }
}
