//! An open device, its shaders and its buffers. Every shader binds read-only constants, then its jobs, then its output.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};

use wgpu::BufferUsages as Usage;

use super::adapter::describe;
use crate::error::{Error, Result};

/// Two 64-bit timestamps, of a pass's start and end.
const STAMP_BYTES: u64 = 16;

/// What has crossed the bus. Each dispatch is waited for once.
#[derive(Clone, Copy, Default, serde::Serialize)]
pub(crate) struct Traffic {
    pub dispatches: u64,
    pub bytes_up: usize,
    pub bytes_down: usize,
    /// In the shaders, by the device's own clock if it has one.
    pub device_seconds: Option<f64>,
}

/// An open device with wgpu's default limits.
pub(crate) struct Gpu {
    pub name: String,
    device: wgpu::Device,
    queue: wgpu::Queue,
    pipelines: Mutex<HashMap<String, wgpu::ComputePipeline>>,
    lost: Arc<AtomicBool>,
    max_buffer_bytes: AtomicU64,
    traffic: Mutex<Traffic>,
}

/// A WGSL file, and the values of the `u32` constants that it expects the host to declare.
pub(crate) struct Shader<'a> {
    pub name: &'static str,
    pub source: &'static str,
    pub constants: &'a [(&'static str, usize)],
}

impl Gpu {
    pub fn open(adapter: &wgpu::Adapter) -> Result<Self> {
        Self::open_with(adapter, wgpu::Features::empty())
    }

    /// With timestamps, where the adapter has them.
    pub fn open_metered(adapter: &wgpu::Adapter) -> Result<Self> {
        Self::open_with(adapter, adapter.features() & wgpu::Features::TIMESTAMP_QUERY)
    }

    fn open_with(adapter: &wgpu::Adapter, required_features: wgpu::Features) -> Result<Self> {
        let (name, wanted) =
            (describe(&adapter.get_info()), wgpu::DeviceDescriptor { required_features, ..Default::default() });
        let (device, queue) = pollster::block_on(adapter.request_device(&wanted))
            .map_err(|error| Error::device(format!("cannot open {name}: {error}")))?;
        let lost = Arc::new(AtomicBool::new(false));
        let (on_loss, on_error) = (lost.clone(), lost.clone());
        device.set_device_lost_callback(move |_, _| on_loss.store(true, Relaxed));
        device.on_uncaptured_error(Arc::new(move |_| on_error.store(true, Relaxed)));
        let max_buffer_bytes = AtomicU64::new(device.limits().max_storage_buffer_binding_size);
        Ok(Self { name, device, queue, pipelines: Mutex::default(), lost, max_buffer_bytes, traffic: Mutex::default() })
    }

    fn traffic(&self) -> MutexGuard<'_, Traffic> {
        self.traffic.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn take_traffic(&self) -> Traffic {
        std::mem::take(&mut self.traffic())
    }

    fn timestamps(&self) -> Result<(wgpu::QuerySet, wgpu::Buffer)> {
        let queries = wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 2 };
        Ok((
            self.device.create_query_set(&queries),
            self.buffer(STAMP_BYTES as usize, Usage::QUERY_RESOLVE | Usage::COPY_SRC)?,
        ))
    }

    pub fn is_lost(&self) -> bool {
        self.lost.load(Relaxed)
    }

    /// Runs device calls, and returns what the device objects to as an error in place of a panic.
    fn checked<T>(&self, calls: impl FnOnce() -> Result<T>) -> Result<T> {
        use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
        let scopes = [OutOfMemory, Validation, Internal].map(|filter| self.device.push_error_scope(filter));
        let result = crate::error::contain_panic(calls);
        let objection = scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop())).last();
        match (objection, result) {
            _ if self.is_lost() => Err(Error::device(format!("{} was lost", self.name))),
            (Some(error), _) => Err(Error::device(format!("{}: {error}", self.name))),
            (None, result) => result.map_err(|error| Error::device(format!("{}: {error}", self.name))),
        }
    }

    fn pipeline(&self, shader: &Shader) -> Result<wgpu::ComputePipeline> {
        let constants: String =
            shader.constants.iter().map(|(name, value)| format!("const {name} = {value}u;\n")).collect();
        let key = format!("{}\n{constants}", shader.name);
        let mut pipelines = self.pipelines.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(pipeline) = pipelines.get(&key) {
            return Ok(pipeline.clone());
        }
        let pipeline = self.checked(|| {
            // The constants go last so that line numbers in a diagnostic are those of the file.
            let source = wgpu::ShaderSource::Wgsl(format!("{}\n{constants}", shader.source).into());
            let module =
                self.device.create_shader_module(wgpu::ShaderModuleDescriptor { label: Some(shader.name), source });
            Ok(self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(shader.name),
                layout: None,
                module: &module,
                entry_point: Some("main"),
                compilation_options: Default::default(),
                cache: None,
            }))
        })?;
        pipelines.insert(key, pipeline.clone());
        Ok(pipeline)
    }

    fn buffer(&self, bytes: usize, usage: Usage) -> Result<wgpu::Buffer> {
        let size = bytes.max(64) as u64;
        if size > self.max_buffer_bytes.load(Relaxed) {
            return Err(Error::device(format!("a buffer of {size} bytes is more than the device can hold")));
        }
        Ok(self.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false }))
    }

    pub fn upload(&self, bytes: &[u8]) -> Result<Constant> {
        self.checked(|| {
            let buffer = self.buffer(bytes.len(), Usage::STORAGE | Usage::COPY_DST)?;
            self.queue.write_buffer(&buffer, 0, bytes);
            self.traffic().bytes_up += bytes.len();
            Ok(Constant(buffer))
        })
    }

    /// Binds `constants`, and makes room for up to `job_words` of jobs and `output_words` of output a dispatch.
    pub fn bind(
        &self,
        shader: &Shader,
        constants: &[&Constant],
        job_words: usize,
        output_words: usize,
    ) -> Result<Kernel> {
        let pipeline = self.pipeline(shader)?;
        self.checked(|| {
            let jobs = self.buffer(4 * job_words, Usage::STORAGE | Usage::COPY_DST)?;
            let output = self.buffer(4 * output_words, Usage::STORAGE | Usage::COPY_SRC)?;
            let timestamps = self
                .device
                .features()
                .contains(wgpu::Features::TIMESTAMP_QUERY)
                .then(|| self.timestamps())
                .transpose()?;
            let staging = self.buffer(STAMP_BYTES as usize + 4 * output_words, Usage::MAP_READ | Usage::COPY_DST)?;
            let entries: Vec<_> = (constants.iter().map(|constant| &constant.0).chain([&jobs, &output]).zip(0..))
                .map(|(buffer, binding)| wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() })
                .collect();
            let layout = pipeline.get_bind_group_layout(0);
            let bindings = self.device.create_bind_group(&wgpu::BindGroupDescriptor {
                label: None,
                layout: &layout,
                entries: &entries,
            });
            Ok(Kernel { pipeline, bindings, jobs, output, staging, timestamps })
        })
    }
}

/// Read-only data on the device.
#[derive(Clone, PartialEq)]
pub(crate) struct Constant(wgpu::Buffer);

/// A shader with its buffers, ready to be dispatched many times.
pub(crate) struct Kernel {
    pipeline: wgpu::ComputePipeline,
    bindings: wgpu::BindGroup,
    jobs: wgpu::Buffer,
    output: wgpu::Buffer,
    /// The timestamps, if any, and then the output.
    staging: wgpu::Buffer,
    timestamps: Option<(wgpu::QuerySet, wgpu::Buffer)>,
}

impl Kernel {
    /// One upload, one dispatch of `workgroups` and one wait; fills `output` from the start of the output buffer.
    pub fn run(&self, gpu: &Gpu, jobs: &[u32], workgroups: usize, output: &mut [f32]) -> Result<()> {
        let Gpu { device, queue, .. } = gpu;
        let output_bytes = size_of_val(output) as u64;
        gpu.checked(|| {
            queue.write_buffer(&self.jobs, 0, bytemuck::cast_slice(jobs));
            let mut encoder = device.create_command_encoder(&Default::default());
            {
                let timestamp_writes =
                    self.timestamps.as_ref().map(|(query_set, _)| wgpu::ComputePassTimestampWrites {
                        query_set,
                        beginning_of_pass_write_index: Some(0),
                        end_of_pass_write_index: Some(1),
                    });
                let mut pass =
                    encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes });
                pass.set_pipeline(&self.pipeline);
                pass.set_bind_group(0, &self.bindings, &[]);
                pass.dispatch_workgroups(workgroups as u32, 1, 1);
            }
            if let Some((queries, resolved)) = &self.timestamps {
                encoder.resolve_query_set(queries, 0..2, resolved, 0);
                encoder.copy_buffer_to_buffer(resolved, 0, &self.staging, 0, STAMP_BYTES);
            }
            encoder.copy_buffer_to_buffer(&self.output, 0, &self.staging, STAMP_BYTES, output_bytes);
            let submission_index = queue.submit([encoder.finish()]);
            let (sender, mapped) = mpsc::channel();
            self.staging
                .map_async(wgpu::MapMode::Read, ..STAMP_BYTES + output_bytes, move |result| _ = sender.send(result));
            device.poll(wgpu::PollType::Wait { submission_index, timeout: None }).map_err(Error::device)?;
            // Another thread's poll may be the one that runs the callback.
            let timeout = std::time::Duration::from_secs(60);
            mapped.recv_timeout(timeout).map_err(Error::device)?.map_err(Error::device)?;
            let view = self.staging.get_mapped_range(..STAMP_BYTES + output_bytes).map_err(Error::device)?;
            let (stamps, values) = view.split_at(STAMP_BYTES as usize);
            bytemuck::cast_slice_mut(output).copy_from_slice(values);
            let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(stamps);
            drop(view);
            self.staging.unmap();

            let mut traffic = gpu.traffic();
            traffic.dispatches += 1;
            traffic.bytes_up += size_of_val(jobs);
            traffic.bytes_down += size_of_val(output);
            if self.timestamps.is_some() {
                *traffic.device_seconds.get_or_insert(0.0) +=
                    1e-9 * f64::from(queue.get_timestamp_period()) * end.saturating_sub(start) as f64;
            }
            Ok(())
        })
    }
}

#[cfg(test)]
impl Gpu {
    pub fn destroy(&self) {
        self.device.destroy();
        _ = self.device.poll(wgpu::PollType::wait_indefinitely());
    }

    pub fn limit_buffers(&self, bytes: u64) {
        self.max_buffer_bytes.store(bytes, Relaxed);
    }
}
