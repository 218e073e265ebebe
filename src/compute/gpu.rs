//! An open device: its tables, its pipelines, and the carrying out of a launch.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError, mpsc};
use std::time::Duration;

use bytemuck::cast_slice;
use wgpu::BufferUsages as Usage;

use super::adapter::{describe, is_software};
use super::feeder::Feeder;
use super::launch::{Launch, PRELUDE, Records, Shader, Table};
use crate::error::{Error, Result};

/// Two 64-bit timestamps, of a launch's start and end.
const CLOCK_BYTES: u64 = 16;

/// Tables that stay on the device for the next launch.
const KEPT_TABLES: usize = 24;

/// How long a launch may take on hardware and in software, unless `HEAVISIDE_GPU_WAIT_S` says otherwise.
const WAIT_S: [f64; 2] = [60.0, 1800.0];

/// What has crossed the bus.
#[derive(Clone, Copy, Default, serde::Serialize)]
pub(crate) struct Traffic {
    pub dispatches: u64,
    pub waits: u64,
    pub bytes_up: usize,
    pub bytes_down: usize,
    /// In the shaders, by the device's own clock if it has one.
    pub device_seconds: Option<f64>,
}

/// A compiled shader, and those of its entry points that have been used.
struct Program {
    shader: Shader,
    module: wgpu::ShaderModule,
    bindings: wgpu::BindGroupLayout,
    pipelines: HashMap<&'static str, wgpu::ComputePipeline>,
}

/// An open device. It keeps to wgpu's default limits, but for the size of buffers.
pub(crate) struct Gpu {
    pub name: String,
    pub kind: wgpu::DeviceType,
    device: wgpu::Device,
    queue: wgpu::Queue,
    feeder: Feeder,
    programs: Mutex<Vec<Program>>,
    tables: Mutex<VecDeque<(u64, Table)>>,
    /// Why it can no longer be trusted.
    fault: Arc<OnceLock<String>>,
    serial: AtomicU32,
    wait: Duration,
    max_buffer_bytes: AtomicU64,
    traffic: Mutex<Traffic>,
}

fn locked<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Gpu {
    /// Opens a device; if `metered`, with timestamps where the adapter has them. `canary::open` also checks it.
    pub(super) fn open(adapter: &wgpu::Adapter, metered: bool) -> Result<Self> {
        let (info, most) = (adapter.get_info(), adapter.limits());
        let wanted = wgpu::DeviceDescriptor {
            required_features: if metered {
                adapter.features() & wgpu::Features::TIMESTAMP_QUERY
            } else {
                wgpu::Features::empty()
            },
            required_limits: wgpu::Limits {
                max_storage_buffer_binding_size: most.max_storage_buffer_binding_size,
                max_buffer_size: most.max_buffer_size,
                ..Default::default()
            },
            ..Default::default()
        };
        let name = describe(&info);
        let (device, queue) = pollster::block_on(adapter.request_device(&wanted))
            .map_err(|error| Error::device(format!("cannot open {name}: {error}")))?;
        let fault = Arc::new(OnceLock::new());
        let (on_loss, on_error) = (fault.clone(), fault.clone());
        device.set_device_lost_callback(move |_, _| _ = on_loss.set("was lost".into()));
        device.on_uncaptured_error(Arc::new(move |error| _ = on_error.set(format!("failed ({error})"))));
        let wait_s = std::env::var("HEAVISIDE_GPU_WAIT_S").ok().and_then(|text| text.parse().ok());
        let wait_s =
            wait_s.filter(|seconds| (0.0..1e6).contains(seconds)).unwrap_or(WAIT_S[usize::from(is_software(&info))]);
        let gpu = Self {
            name,
            kind: info.device_type,
            device,
            queue,
            feeder: Feeder::default(),
            programs: Mutex::default(),
            tables: Mutex::default(),
            fault,
            serial: AtomicU32::new(0),
            wait: Duration::from_secs_f64(wait_s),
            max_buffer_bytes: AtomicU64::new(most.max_storage_buffer_binding_size.min(most.max_buffer_size)),
            traffic: Mutex::default(),
        };
        Ok(gpu)
    }

    pub fn take_traffic(&self) -> Traffic {
        std::mem::take(&mut locked(&self.traffic))
    }

    pub fn is_lost(&self) -> bool {
        self.fault.get().is_some()
    }

    /// Gives the device up for good.
    fn distrust(&self, cause: String) -> Error {
        Error::device(self.fault.get_or_init(|| cause))
    }

    /// Runs device calls, and returns what the device objects to as an error in place of a panic.
    fn checked<T>(&self, calls: impl FnOnce() -> Result<T>) -> Result<T> {
        use wgpu::ErrorFilter::{Internal, OutOfMemory, Validation};
        let scopes = [OutOfMemory, Validation, Internal].map(|filter| self.device.push_error_scope(filter));
        let result = if self.is_lost() { Err(Error::device("")) } else { crate::error::contain_panic(calls) };
        let objection = scopes.into_iter().rev().filter_map(|scope| pollster::block_on(scope.pop())).last();
        match (self.fault.get(), objection) {
            (Some(fault), _) => Err(Error::device(format!("{} {fault}", self.name))),
            (None, Some(error)) => Err(Error::device(format!("{}: {error}", self.name))),
            (None, None) => result.map_err(|error| Error::device(format!("{}: {error}", self.name))),
        }
    }

    fn compile(&self, shader: &Shader, tables: usize) -> Result<Program> {
        let constants: String =
            shader.constants.iter().map(|(name, value)| format!("const {name} = {value}u;\n")).collect();
        let text = format!("{PRELUDE}{}{constants}", shader.sources.concat());
        // For scripts/check-shaders.
        if let Some(folder) = std::env::var_os("HEAVISIDE_SAVE_SHADERS") {
            std::fs::write(std::path::Path::new(&folder).join(format!("{}.wgsl", shader.name)), &text)
                .map_err(Error::device)?;
        }
        let source = wgpu::ShaderSource::Wgsl(text.into());
        let entry = |binding: u32| wgpu::BindGroupLayoutEntry {
            binding,
            visibility: wgpu::ShaderStages::COMPUTE,
            ty: wgpu::BindingType::Buffer {
                ty: wgpu::BufferBindingType::Storage { read_only: !matches!(binding, 2 | 3) },
                has_dynamic_offset: false,
                min_binding_size: None,
            },
            count: None,
        };
        let entries: Vec<_> = (0..4 + tables as u32).map(entry).collect();
        self.checked(|| {
            Ok(Program {
                shader: shader.clone(),
                module: self
                    .device
                    .create_shader_module(wgpu::ShaderModuleDescriptor { label: Some(shader.name), source }),
                bindings: self
                    .device
                    .create_bind_group_layout(&wgpu::BindGroupLayoutDescriptor { label: None, entries: &entries }),
                pipelines: HashMap::new(),
            })
        })
    }

    fn pipeline(&self, program: &Program, entry_point: &str) -> Result<wgpu::ComputePipeline> {
        self.checked(|| {
            let layouts =
                wgpu::PipelineLayoutDescriptor { bind_group_layouts: &[Some(&program.bindings)], ..Default::default() };
            Ok(self.device.create_compute_pipeline(&wgpu::ComputePipelineDescriptor {
                label: Some(program.shader.name),
                layout: Some(&self.device.create_pipeline_layout(&layouts)),
                module: &program.module,
                entry_point: Some(entry_point),
                // The shaders write what they read. Some drivers zero slowly, and one without the barrier.
                compilation_options: wgpu::PipelineCompilationOptions {
                    zero_initialize_workgroup_memory: false,
                    ..Default::default()
                },
                cache: None,
            }))
        })
    }

    /// The layout of a launch's bindings, and the pipeline of each pass.
    fn pipelines(&self, launch: &Launch) -> Result<(wgpu::BindGroupLayout, Vec<wgpu::ComputePipeline>)> {
        let mut programs = locked(&self.programs);
        let is_wanted = |program: &Program| {
            (program.shader.name, &program.shader.constants) == (launch.shader.name, &launch.shader.constants)
        };
        let index = programs.iter().position(is_wanted).unwrap_or(programs.len());
        if index == programs.len() {
            programs.push(self.compile(&launch.shader, launch.tables.len())?);
        }
        let program = &mut programs[index];
        for &pass in &launch.passes {
            if !program.pipelines.contains_key(pass) {
                let pipeline = self.pipeline(program, pass)?;
                program.pipelines.insert(pass, pipeline);
            }
        }
        Ok((program.bindings.clone(), launch.passes.iter().map(|pass| program.pipelines[pass].clone()).collect()))
    }

    fn buffer(&self, bytes: usize, usage: Usage) -> Result<wgpu::Buffer> {
        let size = bytes.max(64) as u64;
        if size > self.max_buffer_bytes.load(Relaxed) {
            return Err(Error::device(format!("a buffer of {size} bytes is more than the device can hold")));
        }
        Ok(self.device.create_buffer(&wgpu::BufferDescriptor { label: None, size, usage, mapped_at_creation: false }))
    }

    fn filled(&self, bytes: &[u8]) -> Result<wgpu::Buffer> {
        let buffer = self.buffer(bytes.len(), Usage::STORAGE | Usage::COPY_DST)?;
        self.queue.write_buffer(&buffer, 0, bytes);
        locked(&self.traffic).bytes_up += bytes.len();
        Ok(buffer)
    }

    /// A table for one use.
    pub fn upload(&self, words: &[f32]) -> Result<Table> {
        self.checked(|| self.filled(cast_slice(words)).map(Table))
    }

    /// A table that stays. `key` is a digest of all that `make` depends on. Launches can only be joined if they share
    /// their tables.
    pub fn table(&self, key: u64, make: impl FnOnce() -> Vec<f32>) -> Result<Table> {
        let known = |tables: &mut VecDeque<(u64, Table)>| {
            tables.iter().position(|table| table.0 == key).and_then(|at| tables.remove(at))
        };
        let use_now = |tables: &mut VecDeque<(u64, Table)>, table: Table| {
            tables.push_front((key, table.clone()));
            tables.truncate(KEPT_TABLES);
            table
        };
        let mut tables = locked(&self.tables);
        if let Some((_, table)) = known(&mut tables) {
            return Ok(use_now(&mut tables, table));
        }
        // `make` may share out its work, so no lock is held.
        drop(tables);
        let made = self.upload(&make())?;
        let mut tables = locked(&self.tables);
        let table = known(&mut tables).map_or(made, |known| known.1);
        Ok(use_now(&mut tables, table))
    }

    /// A small table that stays.
    pub fn table_of(&self, words: &[f32]) -> Result<Table> {
        self.table(xxhash_rust::xxh3::xxh3_64(cast_slice(words)), || words.to_vec())
    }

    pub fn run(&self, launch: Launch) -> Result<Records> {
        self.feeder.run(launch, &|launch| {
            let (layout, pipelines) = self.pipelines(launch)?;
            self.checked(|| self.execute(launch, &layout, &pipelines))
        })
    }

    fn execute(
        &self,
        launch: &Launch,
        layout: &wgpu::BindGroupLayout,
        pipelines: &[wgpu::ComputePipeline],
    ) -> Result<Records> {
        let Self { device, queue, .. } = self;
        let (items, record_words, serial) =
            (launch.items(), 1 + launch.output_words, self.serial.fetch_add(1, Relaxed) % (1 << 20));
        let (output_bytes, header) = (
            4 * items * record_words,
            [serial, launch.job_words as u32, launch.scratch_words as u32, record_words as u32, 3],
        );
        let own = [
            self.filled(cast_slice(&header))?,
            self.filled(cast_slice(&launch.jobs))?,
            self.buffer(4 * items * launch.scratch_words, Usage::STORAGE)?,
            self.buffer(output_bytes, Usage::STORAGE | Usage::COPY_SRC)?,
        ];
        let staging = self.buffer(CLOCK_BYTES as usize + output_bytes, Usage::MAP_READ | Usage::COPY_DST)?;
        let entries: Vec<_> = (own.iter().chain(launch.tables.iter().map(|table| &table.0)).zip(0..))
            .map(|(buffer, binding)| wgpu::BindGroupEntry { binding, resource: buffer.as_entire_binding() })
            .collect();
        let bindings = device.create_bind_group(&wgpu::BindGroupDescriptor { label: None, layout, entries: &entries });
        let clock = device.features().contains(wgpu::Features::TIMESTAMP_QUERY).then(|| {
            device.create_query_set(&wgpu::QuerySetDescriptor { label: None, ty: wgpu::QueryType::Timestamp, count: 2 })
        });

        let mut encoder = device.create_command_encoder(&Default::default());
        let timestamp_writes = clock.as_ref().map(|query_set| wgpu::ComputePassTimestampWrites {
            query_set,
            beginning_of_pass_write_index: Some(0),
            end_of_pass_write_index: Some(1),
        });
        let mut pass = encoder.begin_compute_pass(&wgpu::ComputePassDescriptor { label: None, timestamp_writes });
        pass.set_bind_group(0, &bindings, &[]);
        for pipeline in pipelines {
            pass.set_pipeline(pipeline);
            pass.dispatch_workgroups(items as u32, 1, 1);
        }
        drop(pass);
        if let Some(queries) = &clock {
            let resolved = self.buffer(CLOCK_BYTES as usize, Usage::QUERY_RESOLVE | Usage::COPY_SRC)?;
            encoder.resolve_query_set(queries, 0..2, &resolved, 0);
            encoder.copy_buffer_to_buffer(&resolved, 0, &staging, 0, CLOCK_BYTES);
        }
        encoder.copy_buffer_to_buffer(&own[3], 0, &staging, CLOCK_BYTES, output_bytes as u64);
        let submission_index = queue.submit([encoder.finish()]);
        let (sender, mapped) = mpsc::channel();
        staging.map_async(wgpu::MapMode::Read, .., move |result| _ = sender.send(result));
        let waited = device.poll(wgpu::PollType::Wait { submission_index, timeout: Some(self.wait) });
        // Another thread's poll may be the one that runs the callback.
        let Some(mapping) = waited.ok().and_then(|_| mapped.recv_timeout(self.wait).ok()) else {
            // To close a device is to wait for it.
            std::mem::forget((device.clone(), queue.clone()));
            return Err(self.distrust(format!("did not answer within {} s", self.wait.as_secs_f64())));
        };
        mapping.map_err(Error::device)?;
        let view = staging.get_mapped_range(..).map_err(Error::device)?;
        let (ticks, output) = view.split_at(CLOCK_BYTES as usize);
        let [start, end]: [u64; 2] = bytemuck::pod_read_unaligned(ticks);
        let records = Records { words: bytemuck::pod_collect_to_vec(&output[..output_bytes]), record_words };

        let mut traffic = locked(&self.traffic);
        traffic.dispatches += pipelines.len() as u64;
        traffic.waits += 1;
        traffic.bytes_down += output_bytes;
        if clock.is_some() {
            *traffic.device_seconds.get_or_insert(0.0) +=
                1e-9 * f64::from(queue.get_timestamp_period()) * end.saturating_sub(start) as f64;
        }
        match records.first_unstamped(serial, pipelines.len()) {
            Some(item) => {
                Err(self
                    .distrust(format!("did not finish item {item} of {items} in the shader `{}`", launch.shader.name)))
            }
            None => Ok(records),
        }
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

#[cfg(test)]
mod tests {
    use super::*;

    fn launch(source: &'static [&'static str]) -> Launch {
        let shader = Shader { name: "test", sources: source, constants: Vec::new() };
        Launch {
            shader,
            tables: Vec::new(),
            passes: vec!["main"; 2],
            jobs: vec![0.0; 9],
            job_words: 1,
            scratch_words: 0,
            output_words: 0,
        }
    }

    #[test]
    fn one_item_that_one_pass_leaves_out_ends_the_trust_in_a_device() {
        let Some(backend) = crate::testing::gpu() else { return };
        let skipping = &["@compute @workgroup_size(1) fn main(@builtin(workgroup_id) group: vec3<u32>) {
            enter(group, 0u);
            if item != 7u || records[item] == 0.0 { stamp(); }
        }"];
        let error = backend.test_device().run(launch(skipping)).err().unwrap().to_string();
        assert!(error.contains("did not finish item 7 of 9") && backend.test_device().is_lost(), "{error}");
    }
}
