//! Where the arithmetic runs: the choice of back end, GPU plumbing and SIMD helpers.

pub(crate) mod adapter;
pub(crate) mod gpu;
pub(crate) mod simd;
pub(crate) mod trial;

use std::sync::OnceLock;

use crate::error::{Error, Result};
use gpu::Gpu;

/// The hardware that evaluates the models. Make one and share it between calls and threads.
pub struct Backend {
    gpu: Option<Gpu>,
    /// Whether work that the GPU fails at goes to the CPU.
    may_fall_back: bool,
    /// Why the GPU was given up, once it has been.
    abandoned: OnceLock<String>,
}

impl Backend {
    /// The vectorised CPU path.
    pub fn cpu() -> Self {
        Self { gpu: None, may_fall_back: false, abandoned: OnceLock::new() }
    }

    /// A hardware GPU if there is one, else the CPU; never a software adapter. If the GPU fails, its work is redone
    /// on the CPU.
    pub fn auto() -> Self {
        Self::auto_among(None).unwrap_or_else(|_| Self::cpu())
    }

    /// The best adapter, software ones included, or the best whose name contains `adapter`.
    ///
    /// # Errors
    /// If no adapter matches or it cannot be opened.
    pub fn gpu(adapter: Option<&str>) -> Result<Self> {
        Ok(Self { gpu: Some(Gpu::open(&adapter::choose(adapter)?)?), ..Self::cpu() })
    }

    /// [`Self::auto`] among the adapters of a name, which must exist.
    pub(crate) fn auto_among(name: Option<&str>) -> Result<Self> {
        let adapter = if name.is_some() { Some(adapter::choose(name)?) } else { adapter::choose(None).ok() };
        let hardware = adapter.filter(|adapter| !adapter::is_software(&adapter.get_info()));
        Ok(Self { gpu: hardware.and_then(|adapter| Gpu::open(&adapter).ok()), may_fall_back: true, ..Self::cpu() })
    }

    /// An adapter that counts its traffic and times its work.
    pub(crate) fn metered(adapter: &wgpu::Adapter) -> Result<Self> {
        Ok(Self { gpu: Some(Gpu::open_metered(adapter)?), ..Self::cpu() })
    }

    /// What a metered adapter has done since the last call.
    pub(crate) fn take_traffic(&self) -> gpu::Traffic {
        self.gpu.as_ref().map(Gpu::take_traffic).unwrap_or_default()
    }

    pub(crate) fn device(&self) -> Option<&Gpu> {
        self.gpu.as_ref().filter(|_| self.abandoned.get().is_none())
    }

    pub(crate) fn is_gpu(&self) -> bool {
        self.device().is_some()
    }

    pub(crate) fn abandoned_gpu(&self) -> Option<&str> {
        self.abandoned.get().map(String::as_str)
    }

    /// Runs a batch on this back end. A batch that the GPU refuses is halved until it fits; if one item is still too
    /// much, or the device is lost, the CPU takes over where that is allowed.
    pub(crate) fn run<T, R>(
        &self,
        items: &[T],
        on_gpu: &impl Fn(&Gpu, &[T]) -> Result<Vec<R>>,
        on_cpu: &impl Fn(&[T]) -> Result<Vec<R>>,
    ) -> Result<Vec<R>> {
        let Some(gpu) = self.device().filter(|_| !items.is_empty()) else { return on_cpu(items) };
        match on_gpu(gpu, items) {
            Ok(results) => Ok(results),
            Err(_) if items.len() > 1 && !gpu.is_lost() => {
                let (front, back) = items.split_at(items.len() / 2);
                let mut results = self.run(front, on_gpu, on_cpu)?;
                results.extend(self.run(back, on_gpu, on_cpu)?);
                Ok(results)
            }
            Err(error) if self.may_fall_back => {
                self.abandoned.get_or_init(|| error.to_string());
                on_cpu(items)
            }
            Err(error) => Err(Error::device(format!("{error}; the back end `auto` would have gone on with the CPU"))),
        }
    }
}

impl std::fmt::Display for Backend {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (&self.gpu, self.abandoned.get()) {
            (Some(gpu), None) => write!(f, "gpu ({})", gpu.name),
            (Some(gpu), Some(_)) => write!(f, "cpu ({}), after gpu ({}) failed", simd::name(), gpu.name),
            (None, _) => write!(f, "cpu ({})", simd::name()),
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
    /// Stands in for `auto` on a machine whose only adapter is software.
    pub(crate) fn falling_back(self) -> Self {
        Self { may_fall_back: true, ..self }
    }

    pub(crate) fn test_device(&self) -> &Gpu {
        self.gpu.as_ref().expect("a GPU back end")
    }
}
