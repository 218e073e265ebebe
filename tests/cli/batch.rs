use crate::support::{Scratch, outcome};

fn with_days(days: usize) -> Scratch {
    let scratch = Scratch::new();
    scratch.ok(&format!("simulate occultation --count 8 --days {days} -o in"));
    scratch
}

#[test]
fn a_second_run_does_only_what_has_changed() {
    let scratch = with_days(3);
    scratch.run("occultation in -o out --dry-run").expect(0, &["to do", "3 units"]);
    assert!(!scratch.path("out").exists());
    scratch.run("occultation in -o out").expect(0, &["3 units done"]);
    scratch.run("occultation in -o out --threads 1").expect(0, &["0 units done, 3 up to date"]);
    let before = scratch.results("out").values("nmf2");

    scratch.ok("simulate occultation --count 8 --seed 2 -o in");
    std::fs::remove_file(scratch.path("out/ionPrf_sim_2024_081.nc")).unwrap();
    scratch.run("occultation in -o out").expect(0, &["2 units done, 1 up to date"]);
    let after = scratch.results("out").values("nmf2");
    assert!(before[..8] != after[..8] && before[8..] == after[8..]);

    scratch.write("out/ionPrf_sim_2024_082.nc", &scratch.read("out/ionPrf_sim_2024_082.nc")[..9000]);
    std::fs::rename(scratch.path("in"), scratch.path("moved")).unwrap();
    scratch.run("occultation moved -o out").expect(0, &["1 units done, 2 up to date"]);
    assert_eq!(scratch.results("out").values("nmf2"), after);
}

#[test]
fn other_settings_replace_a_result_only_with_force() {
    let scratch = with_days(1);
    scratch.ok("occultation in -o out");
    std::fs::remove_dir_all(scratch.path("out/.heaviside")).unwrap();
    scratch.run("occultation in -o out --layers 2").expect(2, &["layers was 4 and is now 2", "--force"]);
    assert_eq!(scratch.results("out").strings("layer_name").len(), 4);
    scratch.ok("occultation in -o out --layers 2 --force");
    assert_eq!(scratch.results("out").strings("layer_name"), ["F2", "F1"]);
}

#[test]
fn inputs_of_one_name_do_not_collide() {
    let scratch = with_days(2);
    scratch.write("a/day.tar.gz", scratch.read("in/ionPrf_sim_2024_080.tar.gz"));
    scratch.write("b/day.tar.gz", scratch.read("in/ionPrf_sim_2024_081.tar.gz"));
    scratch.ok("occultation a b a/day.tar.gz -o together");
    scratch.ok("occultation a -o apart");
    scratch.ok("occultation b -o apart");
    for folder in ["together", "apart"] {
        scratch.run(&format!("occultation b a -o {folder}")).expect(0, &["2 up to date"]);
        assert_eq!(scratch.results(folder).strings("id").len(), 16);
    }
    scratch.write("a/day.nc", "somebody's file");
    scratch.ok("occultation a -o a");
    scratch.run("occultation a -o a").expect(0, &["1 up to date"]);
    assert_eq!(scratch.text("a/day.nc"), "somebody's file");
}

#[test]
fn flags_override_the_file_and_mistakes_are_explained() {
    let scratch = with_days(1);
    scratch.write("a.toml", "\u{feff}Layers = 2\r\nmax_height_km = 450\r\nloss = \"Squares\"\r\nbackend = \"cpu\"\r\nerror_model = \"eq17\"");
    scratch.ok("occultation in -o out --config a.toml --layers 3");
    assert_eq!(scratch.results("out").strings("layer_name").len(), 3);
    assert!(scratch.results("out").values("window_top").iter().all(|&top| top < 450.0));
    scratch.ok("occultation in -o paper --config occultation-paper");
    scratch.write("b.toml", "layres = 2");
    scratch
        .run("occultation in -o x --config b.toml")
        .expect(2, &["b.toml: unknown key `layres`; did you mean `layers`?"]);
    scratch.run("occultation in -o x --config none.toml").expect(2, &["no such file"]);
    scratch.run("occultation in -o x --layers 6").expect(2, &["1 to 5"]);
    scratch.run("occultation in -o x --min-height NaN").expect(2, &["min_height_km"]);
    scratch.run("occultation in -o x --shard 2/2").expect(2, &["I/N"]);
    scratch.run("occultation in -o x --backend gpu --adapter nonesuch").expect(2, &["adapter"]);
    scratch.run("occultation out -o x").expect(2, &["nothing to do"]);
    scratch.run("occultation in nowhere -o x").expect(1, &["nowhere: no such file", "1 units done"]);
}

#[test]
fn the_demo_needs_no_driver_and_its_results_can_be_plotted() {
    let scratch = Scratch::new();
    let without_driver =
        |arguments| outcome(scratch.command(arguments).env("VK_ICD_FILENAMES", "none").env("WGPU_BACKEND", "vulkan"));
    without_driver("devices").expect(0, &["none found", "`auto` picks: cpu"]);
    without_driver("demo").expect(0, &["median error"]);
    without_driver("occultation demo -o out --backend gpu").expect(2, &["no GPU adapter"]);
    for method in ["occultation", "isr", "convection", "roti"] {
        scratch.ok(&format!("plot demo/{method}/results -o again.png"));
        assert!(scratch.read("again.png").starts_with(b"\x89PNG"));
        assert!(scratch.read("again.png") == scratch.read(&format!("demo/{method}.png")));
    }
    scratch.run("plot again.png -o other.png").expect(1, &["again.png: not a netCDF file"]);
}

#[test]
fn the_benchmark_checks_every_kernel_and_method_on_every_back_end() {
    let scratch = Scratch::new();
    let report: serde_json::Value =
        serde_json::from_str(&scratch.ok("bench --each 0 --json --plot bench.png").stdout).unwrap();
    let rows = report["results"].as_array().unwrap();
    for backend in scratch.backends() {
        let of_kind =
            |kind: &'static str| rows.iter().filter(move |row| row["kind"] == kind && row["backend"] == backend);
        assert!(of_kind("kernel").count() >= 3 && of_kind("method").count() >= 3);
        assert!(of_kind("kernel").all(|row| row["error"].as_f64().unwrap() < 1e-3));
        assert!(of_kind("kernel").all(|row| row["dispatches"] == u8::from(backend == "gpu")));
    }
    assert!(
        rows.iter().all(|row| row["software"] == row["adapter"].as_str().is_some_and(|name| name.contains("software")))
    );
    assert!(scratch.read("bench.png").starts_with(b"\x89PNG"));
    scratch.run("bench --each 0 --kernels --backend cpu").expect(0, &["of peak", "within its tolerance"]);
    scratch.run("bench --adapter nonesuch").expect(2, &["adapter"]);
}

#[test]
fn completions_name_the_commands() {
    Scratch::new().run("completions bash").expect(0, &["occultation", "--cross-validate"]);
}
