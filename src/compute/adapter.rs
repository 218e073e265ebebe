//! Finding, naming and choosing adapters.

use wgpu::{AdapterInfo, DeviceType};

use crate::error::{Error, Result};

/// What tells a task which of a node's cards is its own, in order of precedence. Vulkan itself heeds none of them.
const ALLOTMENTS: [&str; 4] = ["CUDA_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "SLURM_STEP_GPUS", "SLURM_JOB_GPUS"];

/// Every adapter: the best kind first, and then in the order of the bus.
pub(crate) fn adapters() -> Vec<wgpu::Adapter> {
    let instance = wgpu::Instance::new(wgpu::InstanceDescriptor::new_without_display_handle_from_env());
    let mut adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::all()));
    adapters.sort_by_cached_key(|adapter| {
        let info = adapter.get_info();
        let rank = match info.device_type {
            DeviceType::DiscreteGpu => 0,
            DeviceType::IntegratedGpu => 1,
            DeviceType::VirtualGpu | DeviceType::Other => 2,
            DeviceType::Cpu => 3,
        };
        (rank, info.backend as u8, info.device_pci_bus_id.to_lowercase())
    });
    adapters
}

pub(crate) fn is_software(info: &AdapterInfo) -> bool {
    info.device_type == DeviceType::Cpu
}

pub(crate) fn describe(info: &AdapterInfo) -> String {
    let bus = if info.device_pci_bus_id.is_empty() { String::new() } else { format!(", {}", info.device_pci_bus_id) };
    format!("{}, {}{bus}{}", info.name, info.backend, if is_software(info) { ", software" } else { "" })
}

/// Whether Slurm gave this job a card.
pub(crate) fn is_allotted() -> bool {
    ["SLURM_STEP_GPUS", "SLURM_JOB_GPUS"].iter().any(|name| std::env::var(name).is_ok_and(|cards| !cards.is_empty()))
}

/// The numbers of a bus id, `[DOMAIN:]BUS:DEVICE.FUNCTION`, however many zeros lead them.
fn bus_numbers(id: &str) -> Option<Vec<u32>> {
    let numbers: Vec<u32> =
        id.split([':', '.']).map(|part| u32::from_str_radix(part, 16).ok()).collect::<Option<_>>()?;
    (id.contains(':') && (3..=4).contains(&numbers.len())).then(|| [&[0][..4 - numbers.len()], &numbers].concat())
}

/// The positions of the adapters that `wanted` means: an index, a bus id, or a part of a name in any letter case.
fn named(infos: &[AdapterInfo], wanted: &str) -> Vec<usize> {
    let (index, bus) = (wanted.parse().ok().filter(|&index: &usize| index < infos.len()), bus_numbers(wanted));
    let is_meant = |&position: &usize| match (index, &bus) {
        (Some(index), _) => position == index,
        (None, Some(_)) => bus_numbers(&infos[position].device_pci_bus_id) == bus,
        // Nobody names a card by one digit: that is an index too large.
        _ if wanted.len() == 1 && wanted.parse::<u8>().is_ok() => false,
        _ => format!(
            "{}, {}{}",
            infos[position].name,
            infos[position].backend,
            if is_software(&infos[position]) { ", software" } else { "" }
        )
        .to_lowercase()
        .contains(&wanted.to_lowercase()),
    };
    (0..infos.len()).filter(is_meant).collect()
}

/// The position of the card that the environment gives this task; the first if it says nothing.
fn allotted(infos: &[AdapterInfo], variable: &dyn Fn(&str) -> Option<String>) -> Result<usize> {
    let cards = infos
        .iter()
        .take_while(|info| (info.device_type, info.backend) == (infos[0].device_type, infos[0].backend))
        .count();
    let mut given = ALLOTMENTS
        .iter()
        .filter_map(|&name| Some((name, variable(name)?)))
        .filter(|_| infos[0].device_type == DeviceType::DiscreteGpu);
    // A list of UUIDs says nothing that Vulkan's order could be matched with.
    let Some((name, list)) = given.find(|(_, list)| !list.starts_with("GPU-") && !list.starts_with("MIG-")) else {
        return Ok(0);
    };
    match list.split([',', '-']).next().and_then(|first| first.trim().parse::<usize>().ok()) {
        Some(index) if index < cards => Ok(index),
        // Where Slurm confines devices, a task sees only its own.
        Some(_) if cards == 1 => Ok(0),
        Some(_) => {
            Err(Error::device(format!("{name} is {list}, but there are {cards} cards; choose one with --adapter")))
        }
        None => {
            Err(Error::device(format!("{name} is \"{list}\", which gives this task no card; --adapter overrides it")))
        }
    }
}

/// The adapters that a name means, or all; the best first. There is at least one.
pub(crate) fn matching(name: Option<&str>) -> Result<Vec<wgpu::Adapter>> {
    let adapters = adapters();
    let infos: Vec<AdapterInfo> = adapters.iter().map(wgpu::Adapter::get_info).collect();
    let (wanted, listed) = (
        name.unwrap_or_default(),
        infos.iter().enumerate().map(|(index, info)| format!("{index}: {}", describe(info))),
    );
    match named(&infos, wanted) {
        positions if !positions.is_empty() => {
            Ok(positions.into_iter().map(|position| adapters[position].clone()).collect())
        }
        _ if infos.is_empty() => Err(Error::device(
            "no GPU adapter found: install a Vulkan, Metal or DirectX 12 driver, or use the back end `cpu`",
        )),
        _ => Err(Error::device(format!(
            "no adapter is named \"{wanted}\"; found {}",
            listed.collect::<Vec<_>>().join("; ")
        ))),
    }
}

/// The best of a name or, without one, the card that this task was given.
pub(crate) fn choose(name: Option<&str>) -> Result<wgpu::Adapter> {
    let mut adapters = matching(name)?;
    let infos: Vec<AdapterInfo> = adapters.iter().map(wgpu::Adapter::get_info).collect();
    let position = if name.is_some() { 0 } else { allotted(&infos, &|name| std::env::var(name).ok())? };
    Ok(adapters.swap_remove(position))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn node(cards: usize) -> Vec<AdapterInfo> {
        let card = |index: usize| AdapterInfo {
            name: "Card 4090".into(),
            device_pci_bus_id: format!("0000:{:02x}:00.0", 0xa1 + index),
            ..AdapterInfo::new(DeviceType::DiscreteGpu, wgpu::Backend::Vulkan)
        };
        (0..cards).map(card).chain([AdapterInfo::new(DeviceType::Cpu, wgpu::Backend::Vulkan)]).collect()
    }

    #[test]
    fn equal_cards_are_told_apart_by_index_or_bus() {
        for (wanted, expected) in [
            ("1", &[1][..]),
            ("00000000:A2:00.0", &[1]),
            ("a1:00.0", &[0]),
            ("4090", &[0, 1]),
            ("SOFT", &[2]),
            ("4", &[]),
        ] {
            assert_eq!(named(&node(2), wanted), expected, "{wanted}");
        }
    }

    #[test]
    fn a_task_takes_the_card_that_it_was_given() {
        let given = |cards: usize, pairs: &[(&str, &str)]| {
            allotted(&node(cards), &|name| pairs.iter().find(|pair| pair.0 == name).map(|pair| pair.1.into())).ok()
        };
        assert_eq!(given(4, &[]), Some(0));
        assert_eq!(given(4, &[("CUDA_VISIBLE_DEVICES", "2,3"), ("SLURM_JOB_GPUS", "1")]), Some(2));
        assert_eq!(given(4, &[("CUDA_VISIBLE_DEVICES", "GPU-8f6a"), ("SLURM_JOB_GPUS", "3")]), Some(3));
        assert_eq!(given(1, &[("SLURM_JOB_GPUS", "3")]), Some(0));
        assert_eq!(given(2, &[("SLURM_JOB_GPUS", "2")]), None);
        assert_eq!(given(2, &[("CUDA_VISIBLE_DEVICES", "NoDevFiles")]), None);
    }
}
