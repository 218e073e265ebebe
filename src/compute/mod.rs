//! Where the arithmetic runs: the choice of back end, GPU plumbing and SIMD helpers.

pub(crate) mod adapter;
mod canary;
mod feeder;
pub(crate) mod gpu;
pub(crate) mod launch;
pub(crate) mod simd;
pub(crate) mod trial;

use std::collections::HashMap;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Instant;

use crate::error::{Error, Result};
use gpu::Gpu;

/// A kind of work that either back end can do.
#[derive(Clone, Copy)]
pub(crate) struct Kernel {
    pub name: &'static str,
    /// Under `auto`, a smaller batch stays on the CPU: the bus and the wait would cost more than the card saves.
    pub fewest_items: usize,
}

type OnGpu<'a, T, R> = &'a dyn Fn(&Gpu, &[T]) -> Result<Vec<R>>;

/// What all views of a back end share.
#[derive(Default)]
struct Device {
    gpu: Option<Gpu>,
    /// Whether the CPU may take work that the GPU is not worth or fails at.
    is_auto: bool,
    /// Why the GPU was given up, once it has been.
    abandoned: OnceLock<String>,
    /// For a GPU that shares the CPU's memory and power: whether it was the faster, by kernel.
    wins: Mutex<HashMap<&'static str, bool>>,
}

/// The bits of [`Backend::used`].
const ON_CPU: u8 = 1;
const ON_GPU: u8 = 2;

/// The hardware that evaluates the models. Make one and share it between calls and threads.
pub struct Backend {
    device: Arc<Device>,
    /// What has done this view's work.
    used: AtomicU8,
}

impl Backend {
    fn of(device: Device) -> Self {
        Self { device: Arc::new(device), used: AtomicU8::new(0) }
    }

    /// The vectorised CPU path.
    pub fn cpu() -> Self {
        Self::of(Device::default())
    }

    /// A hardware GPU for the batches that gain by it, and the CPU for the rest; never a software adapter. If the GPU
    /// fails, its work is redone on the CPU.
    pub fn auto() -> Self {
        Self::auto_among(None).unwrap_or_else(|_| Self::cpu())
    }

    /// The best adapter, software ones included. `adapter` picks another by its index, its bus id or a part of its name.
    ///
    /// # Errors
    /// If no adapter matches, or it cannot be opened or gets a known case wrong.
    pub fn gpu(adapter: Option<&str>) -> Result<Self> {
        Ok(Self::of(Device { gpu: Some(canary::open(&adapter::choose(adapter)?, false)?), ..Device::default() }))
    }

    /// [`Self::auto`] among the adapters of a name, which must exist.
    pub(crate) fn auto_among(name: Option<&str>) -> Result<Self> {
        let chosen = if name.is_some() { Ok(adapter::choose(name)?) } else { adapter::choose(None) };
        let opened = match chosen {
            Ok(adapter) if !adapter::is_software(&adapter.get_info()) => canary::open(&adapter, false).map(Some),
            Ok(_) if adapter::is_allotted() => {
                Err(Error::device("Slurm gave this job a GPU, but no Vulkan driver for it was found"))
            }
            Err(error) if adapter::is_allotted() => Err(error.within("Slurm gave this job a GPU")),
            _ => Ok(None),
        };
        let abandoned = opened.as_ref().err().map_or_else(OnceLock::new, |error| error.to_string().into());
        Ok(Self::of(Device { gpu: opened.unwrap_or_default(), is_auto: true, abandoned, ..Device::default() }))
    }

    /// An adapter that times its work.
    pub(crate) fn metered(adapter: &wgpu::Adapter) -> Result<Self> {
        Ok(Self::of(Device { gpu: Some(canary::open(adapter, true)?), ..Device::default() }))
    }

    /// The same hardware, with its own account of what was used.
    pub(crate) fn view(&self) -> Self {
        Self { device: self.device.clone(), used: AtomicU8::new(0) }
    }

    /// Adds a view's account to this one.
    pub(crate) fn absorb(&self, view: &Self) {
        self.used.fetch_or(view.used.load(Relaxed), Relaxed);
    }

    /// What the adapter has done since the last call.
    pub(crate) fn take_traffic(&self) -> gpu::Traffic {
        self.device.gpu.as_ref().map(Gpu::take_traffic).unwrap_or_default()
    }

    pub(crate) fn device(&self) -> Option<&Gpu> {
        self.device.gpu.as_ref().filter(|_| self.device.abandoned.get().is_none())
    }

    pub(crate) fn abandoned_gpu(&self) -> Option<&str> {
        self.device.abandoned.get().map(String::as_str)
    }

    /// Whether some of this view's work was done by a GPU that has failed since.
    pub(crate) fn is_tainted(&self) -> bool {
        self.used.load(Relaxed) & ON_GPU != 0 && self.abandoned_gpu().is_some()
    }

    /// What has really done this view's work.
    pub(crate) fn account(&self) -> String {
        let cpu = format!("cpu ({})", simd::name());
        match (self.device.gpu.as_ref().map(|gpu| &gpu.name), self.used.load(Relaxed)) {
            (Some(name), ON_GPU) => format!("gpu ({name})"),
            (Some(name), used) if used & ON_GPU != 0 => format!("gpu ({name}) and {cpu}"),
            (Some(name), _) if self.abandoned_gpu().is_some() => format!("{cpu}, after gpu ({name}) failed"),
            _ => cpu,
        }
    }

    fn win(&self, kernel: Kernel) -> Option<bool> {
        self.device.wins.lock().unwrap_or_else(PoisonError::into_inner).get(kernel.name).copied()
    }

    /// Whether a batch of this size would go to the GPU.
    pub(crate) fn offloads(&self, kernel: Kernel, items: usize) -> bool {
        let pays = || items >= kernel.fewest_items && self.win(kernel) != Some(false);
        items > 0 && self.device().is_some() && (!self.device.is_auto || pays())
    }

    /// Runs a batch where it belongs. A batch that the GPU refuses is halved until it fits; if one item is still too
    /// much, or the device is lost, the CPU takes over where that is allowed.
    pub(crate) fn run<T, R>(
        &self,
        kernel: Kernel,
        items: &[T],
        on_gpu: OnGpu<T, R>,
        on_cpu: &dyn Fn(&[T]) -> Result<Vec<R>>,
    ) -> Result<Vec<R>> {
        let offloaded = self.device().filter(|_| self.offloads(kernel, items.len())).map(|gpu| {
            let on_gpu = |items: &[T]| halved(gpu, items, on_gpu);
            let is_untried =
                self.device.is_auto && gpu.kind != wgpu::DeviceType::DiscreteGpu && self.win(kernel).is_none();
            let wins = !is_untried
                || self.race(kernel, &items[..items.len().min(4 * kernel.fewest_items)], &on_gpu, on_cpu)?;
            wins.then(|| on_gpu(items)).transpose()
        });
        match offloaded.unwrap_or(Ok(None)) {
            Ok(Some(results)) => {
                self.used.fetch_or(ON_GPU, Relaxed);
                return Ok(results);
            }
            Ok(None) => {}
            Err(error) if self.device.is_auto => _ = self.device.abandoned.set(error.to_string()),
            Err(error) => {
                return Err(Error::device(format!("{error}; the back end `auto` would have gone on with the CPU")));
            }
        }
        self.used.fetch_or(if items.is_empty() { 0 } else { ON_CPU }, Relaxed);
        on_cpu(items)
    }

    /// Times a sample on both, after a first item that builds their tables. The first verdict stands for the run.
    fn race<T, R>(
        &self,
        kernel: Kernel,
        sample: &[T],
        on_gpu: &dyn Fn(&[T]) -> Result<Vec<R>>,
        on_cpu: &dyn Fn(&[T]) -> Result<Vec<R>>,
    ) -> Result<bool> {
        let time = |run: &dyn Fn(&[T]) -> Result<Vec<R>>| {
            run(&sample[..1])?;
            let started = Instant::now();
            run(sample).map(|_| started.elapsed())
        };
        let wins = time(on_gpu)? < time(on_cpu)?;
        Ok(*self.device.wins.lock().unwrap_or_else(PoisonError::into_inner).entry(kernel.name).or_insert(wins))
    }
}

fn halved<T, R>(gpu: &Gpu, items: &[T], run: OnGpu<T, R>) -> Result<Vec<R>> {
    run(gpu, items).or_else(|error| {
        let (front, back) = items.split_at(items.len() / 2);
        let mut results = if front.is_empty() || gpu.is_lost() { Err(error) } else { halved(gpu, front, run) }?;
        results.extend(halved(gpu, back, run)?);
        Ok(results)
    })
}

impl std::fmt::Display for Backend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.device() {
            Some(gpu) => write!(f, "gpu ({})", gpu.name),
            None => f.write_str(&self.view().account()),
        }
    }
}

impl std::fmt::Debug for Backend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Backend({self})")
    }
}

#[cfg(test)]
impl Backend {
    /// Stands in for `auto` on a machine whose only adapter is software, as if that were of `kind`.
    pub(crate) fn auto_as(self, kind: wgpu::DeviceType) -> Self {
        let mut device = Arc::into_inner(self.device).expect("no other view");
        device.gpu.iter_mut().for_each(|gpu| gpu.kind = kind);
        Self::of(Device { is_auto: true, ..device })
    }

    pub(crate) fn test_device(&self) -> &Gpu {
        self.device.gpu.as_ref().expect("a GPU back end")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const KERNEL: Kernel = Kernel { name: "test", fewest_items: 4 };

    /// Where each of some items was done, if the GPU takes `gpu_ms` and the CPU `cpu_ms`.
    fn places(backend: &Backend, items: usize, [gpu_ms, cpu_ms]: [u64; 2]) -> &'static str {
        let work = |ms: u64, place: &'static str, items: &[()]| {
            std::thread::sleep(std::time::Duration::from_millis(ms));
            Ok(vec![place; items.len()])
        };
        backend
            .run(KERNEL, &vec![(); items], &|_, items| work(gpu_ms, "gpu", items), &|items| work(cpu_ms, "cpu", items))
            .unwrap()[0]
    }

    #[test]
    fn auto_offloads_only_what_pays_and_says_what_ran() {
        let auto = |kind| crate::testing::gpu().map(|backend| backend.auto_as(kind));
        let Some(card) = auto(wgpu::DeviceType::DiscreteGpu) else { return };
        assert!(places(&card, 3, [0, 0]) == "cpu" && card.account().starts_with("cpu"));
        let view = card.view();
        assert!(places(&view, 4, [0, 0]) == "gpu" && !view.account().contains("cpu ("));
        card.absorb(&view);
        assert!(card.account().contains(") and cpu ("));
        for (times_ms, winner) in [([0, 300], "gpu"), ([300, 0], "cpu")] {
            let integrated = auto(wgpu::DeviceType::IntegratedGpu).unwrap();
            assert_eq!([places(&integrated, 9, times_ms), places(&integrated, 9, [0, 0])], [winner; 2]);
        }
    }
}
