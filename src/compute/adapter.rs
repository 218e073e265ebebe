//! Finding, naming and choosing adapters.

use crate::error::{Error, Result};

/// Every adapter, the best first.
pub(crate) fn adapters() -> Vec<wgpu::Adapter> {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let mut adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    adapters.sort_by_key(|adapter| match adapter.get_info().device_type {
        wgpu::DeviceType::DiscreteGpu => 0,
        wgpu::DeviceType::IntegratedGpu => 1,
        wgpu::DeviceType::VirtualGpu | wgpu::DeviceType::Other => 2,
        wgpu::DeviceType::Cpu => 3,
    });
    adapters
}

pub(crate) fn is_software(info: &wgpu::AdapterInfo) -> bool {
    info.device_type == wgpu::DeviceType::Cpu
}

pub(crate) fn describe(info: &wgpu::AdapterInfo) -> String {
    format!("{}, {}{}", info.name, info.backend, if is_software(info) { ", software" } else { "" })
}

/// The adapters whose names contain `name`, in any letter case, the best first. There is at least one.
pub(crate) fn matching(name: Option<&str>) -> Result<Vec<wgpu::Adapter>> {
    let (mut adapters, wanted) = (adapters(), name.unwrap_or_default().to_lowercase());
    let names: Vec<String> = adapters.iter().map(|adapter| describe(&adapter.get_info())).collect();
    adapters.retain(|adapter| describe(&adapter.get_info()).to_lowercase().contains(&wanted));
    match (adapters.is_empty(), names.is_empty()) {
        (false, _) => Ok(adapters),
        (true, true) => Err(Error::device(
            "no GPU adapter found: install a Vulkan, Metal or DirectX 12 driver, or use the back end `cpu`",
        )),
        (true, false) => Err(Error::device(format!("no adapter is named \"{wanted}\"; found: {}", names.join("; ")))),
    }
}

pub(crate) fn choose(name: Option<&str>) -> Result<wgpu::Adapter> {
    Ok(matching(name)?.swap_remove(0))
}
