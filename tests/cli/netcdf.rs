//! netCDF as other programs write it.

use crate::support::Scratch;

#[test]
fn other_encodings_compressions_and_packings_give_the_plain_result() {
    let Some(scratch) = Scratch::with_field_data() else { return };
    let contents = |name: &str| {
        scratch.ok(&format!("isr cases/netcdf/{name}.nc --method gated -o {name}"));
        scratch.results(name).contents()
    };
    let plain = contents("plain");
    for name in ["latin1n4", "zstd", "bzip2", "userblock"] {
        assert!(contents(name) == plain, "{name}");
    }
    for name in ["pack", "pack_uns", "pack_hole"] {
        contents(name);
        let [ours, whole] = [name, "pack"].map(|name| scratch.results(name).values("ne"));
        let differing = ours.iter().zip(&whole).filter(|(a, b)| (*a / *b - 1.0).abs() > 0.01).count();
        assert!(20 * differing < whole.len(), "{name}: {differing}");
    }
}
