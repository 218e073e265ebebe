//! Cards that misbehave, and other Vulkan implementations than lavapipe.
#![cfg(target_os = "linux")]

use std::path::Path;
use std::process::Command;

use crate::support::{Outcome, Scratch, median, outcome, skip};

const SWIFTSHADER: &str = "/usr/lib/chromium/vk_swiftshader_icd.json";
const VALIDATION: &str = "/usr/share/vulkan/explicit_layer.d/VkLayer_khronos_validation.json";

/// With `mock.json`: a driver that is lavapipe, but says that it is a card, and drops dispatches on request.
fn with_mock_card() -> Option<Scratch> {
    let scratch = Scratch::with_field_data();
    let (source, library) = (scratch.path("reference/gpu/mock_card.c"), scratch.path("mock.so"));
    let built = Command::new("cc").args(["-shared", "-fPIC", "-o"]).args([&library, &source]).arg("-ldl").status();
    if !built.is_ok_and(|status| status.success()) {
        return skip("the mock card needs Vulkan's headers");
    }
    let driver = serde_json::json!({"library_path": library, "api_version": "1.3.0"});
    scratch.write("mock.json", serde_json::json!({"file_format_version": "1.0.0", "ICD": driver}).to_string());
    Some(scratch)
}

fn on_mock(scratch: &Scratch, arguments: &str, variables: &[(&str, &str)]) -> Outcome {
    outcome(scratch.command(arguments).env("VK_ICD_FILENAMES", scratch.path("mock.json")).envs(variables.to_vec()))
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn dropped_dispatches_are_noticed_wherever_they_begin() {
    let Some(scratch) = with_mock_card() else { return };
    scratch.ok("simulate occultation --count 130 -o in");
    scratch.write("quick.toml", "layers = 1\nmax_iterations = 8");
    let run = "occultation in --config quick.toml";
    scratch.ok(&format!("{run} -o cpu --backend cpu"));
    let sound = on_mock(&scratch, &format!("{run} -o sound"), &[("MOCK_LOG", "1")]).expect(0, &["gpu (Mock card"]);
    let dispatches = sound.stderr.lines().filter(|line| line.starts_with("dispatch")).count();
    assert!(dispatches >= 5, "{dispatches}");
    for (from, to) in (0..dispatches).map(|from| (from, if from % 2 == 0 { from + 1 } else { 1000 })) {
        let (from, to) = (from.to_string(), to.to_string());
        let dropping = [("MOCK_DROP_FROM", from.as_str()), ("MOCK_DROP_TO", to.as_str())];
        on_mock(&scratch, &format!("{run} -o auto{from}"), &dropping).expect(0, &["warning", "CPU"]);
        assert_eq!(scratch.results(&format!("auto{from}")).contents(), scratch.results("cpu").contents());
        let refused = on_mock(&scratch, &format!("{run} -o gpu{from} --backend gpu"), &dropping);
        assert!(refused.code != 0 && scratch.list(&format!("gpu{from}")).is_empty(), "{}", refused.stderr);
    }
}

#[test]
#[ignore = "needs HEAVISIDE_FIELD_DATA"]
fn auto_keeps_a_small_radar_off_the_card() {
    let Some(scratch) = with_mock_card() else { return };
    scratch.ok("simulate isr --steps 10 -o in");
    let run = on_mock(&scratch, "isr in -o out", &[]).expect(0, &["on cpu ("]);
    assert!(!run.stderr.contains("warning"), "{}", run.stderr);
}

/// Runs every shader under `variables`, and compares with the CPU.
fn shaders_agree(variables: &[(&str, &str)], adapter: &str) {
    let scratch = Scratch::new();
    let cases = [
        ("occultation", "--count 6", "", ["nmf2", "nmf2_sd"]),
        ("isr", "--steps 3", "--method gated", ["ne", "ne_sd"]),
        ("isr", "--steps 3", "--method joint", ["te", "te_sd"]),
        ("convection", "--maps 1", "", ["potential", "potential_sd"]),
    ];
    for (case, (method, size, settings, names)) in cases.into_iter().enumerate() {
        scratch.ok(&format!("simulate {method} {size} -o in{case}"));
        scratch.ok(&format!("{method} in{case} {settings} -o cpu{case} --backend cpu"));
        let mut command = scratch.command(&format!("{method} in{case} {settings} -o gpu{case} --backend gpu"));
        let run = outcome(command.envs(variables.to_vec())).expect(0, &[adapter]);
        assert!(!format!("{}{}", run.stdout, run.stderr).contains("Validation Error"), "{}", run.stdout);
        for name in names {
            let [cpu, gpu] = ["cpu", "gpu"].map(|side| scratch.results(&format!("{side}{case}")).values(name));
            let error = median(cpu.iter().zip(gpu).filter(|pair| pair.0.is_finite()).map(|(a, b)| (b / a - 1.0).abs()));
            assert!(error < 5e-3, "{name}: {error}");
        }
    }
}

#[test]
fn shaders_pass_the_validation_layers() {
    if !Path::new(VALIDATION).exists() {
        return skip("Vulkan's validation layers are not installed").unwrap_or_default();
    }
    let layers = ("VK_INSTANCE_LAYERS", "VK_LAYER_KHRONOS_validation");
    shaders_agree(
        &[layers, ("VK_LAYER_ENABLES", "VK_VALIDATION_FEATURE_ENABLE_SYNCHRONIZATION_VALIDATION_EXT")],
        "gpu (",
    );
}

#[test]
fn shaders_are_right_on_swiftshader() {
    if !Path::new(SWIFTSHADER).exists() {
        return skip("SwiftShader is not installed").unwrap_or_default();
    }
    shaders_agree(&[("VK_ICD_FILENAMES", SWIFTSHADER)], "SwiftShader");
}
