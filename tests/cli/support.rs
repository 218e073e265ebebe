use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

use netcdf_reader::NcFile;

pub struct Scratch(tempfile::TempDir);

pub struct Outcome {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Outcome {
    /// Checks the exit status, and that each of `words` was printed.
    #[track_caller]
    pub fn expect(self, code: i32, words: &[&str]) -> Self {
        let all = format!("{}{}", self.stdout, self.stderr);
        assert_eq!(self.code, code, "{all}");
        assert!(!all.contains("internal error"), "{all}");
        words.iter().for_each(|word| assert!(all.contains(word), "no \"{word}\" in:\n{all}"));
        self
    }
}

pub fn outcome(command: &mut Command) -> Outcome {
    let output = command.output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    Outcome { code: output.status.code().unwrap_or(-1), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

impl Scratch {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With the real data linked in as `data`, `reference` and `cases`. A test that calls this is marked `#[ignore]`.
    pub fn with_field_data() -> Self {
        let root = std::env::var_os("HEAVISIDE_FIELD_DATA").expect("HEAVISIDE_FIELD_DATA is not set");
        let scratch = Self::new();
        for name in ["data", "reference", "cases"] {
            let target = Path::new(&root).join(name).canonicalize().unwrap();
            #[cfg(unix)]
            std::os::unix::fs::symlink(target, scratch.path(name)).unwrap();
            #[cfg(windows)]
            std::os::windows::fs::symlink_dir(target, scratch.path(name)).unwrap();
        }
        scratch
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// The binary with arguments that are separated by spaces.
    pub fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_heaviside"));
        command.current_dir(self.0.path()).args(arguments.split_whitespace());
        command
    }

    /// The same, under limits that a line of shell sets.
    #[cfg(unix)]
    pub fn limited(&self, limits: &str, arguments: &str) -> Command {
        let mut command = Command::new("bash");
        command.current_dir(self.0.path()).args([
            "-c",
            &format!("{limits}; exec \"$@\""),
            "-",
            env!("CARGO_BIN_EXE_heaviside"),
        ]);
        command.args(arguments.split_whitespace());
        command
    }

    pub fn run(&self, arguments: &str) -> Outcome {
        outcome(&mut self.command(arguments))
    }

    #[track_caller]
    pub fn ok(&self, arguments: &str) -> Outcome {
        self.run(arguments).expect(0, &[])
    }

    pub fn read(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    /// A file's content; inflated if it is one compressed stream.
    pub fn inflated(&self, name: &str) -> Vec<u8> {
        let (packed, mut bytes) = (self.read(name), Vec::new());
        match name.rsplit('.').next() {
            Some("gz") => flate2::read::MultiGzDecoder::new(packed.as_slice()).read_to_end(&mut bytes).unwrap(),
            Some("bz2") => bzip2::read::MultiBzDecoder::new(packed.as_slice()).read_to_end(&mut bytes).unwrap(),
            _ => return packed,
        };
        bytes
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.read(name)).unwrap()
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    /// Removes a file or a folder.
    pub fn remove(&self, name: &str) {
        let path = self.path(name);
        if path.is_dir() { std::fs::remove_dir_all(path) } else { std::fs::remove_file(path) }.unwrap();
    }

    /// Gives a file a time stamp, in seconds since 1970.
    pub fn stamp(&self, name: &str, utc_s: u64) {
        let file = std::fs::File::options().write(true).open(self.path(name)).unwrap();
        file.set_modified(std::time::UNIX_EPOCH + std::time::Duration::from_secs(utc_s)).unwrap();
    }

    /// The visible names in a folder, sorted.
    pub fn list(&self, folder: &str) -> Vec<String> {
        let names = self
            .path(folder)
            .read_dir()
            .into_iter()
            .flatten()
            .map(|entry| entry.unwrap().file_name().into_string().unwrap());
        let mut names: Vec<String> = names.filter(|name| !name.starts_with('.')).collect();
        names.sort();
        names
    }

    /// A result file, or all those of a folder end to end.
    pub fn results(&self, name: &str) -> Results {
        let paths = if self.path(name).is_dir() {
            self.list(name).iter().map(|file| self.path(name).join(file)).collect()
        } else {
            vec![self.path(name)]
        };
        Results(paths.iter().map(|path| NcFile::open(path).unwrap()).collect())
    }

    /// The back ends to test.
    pub fn backends(&self) -> Vec<&'static str> {
        if self.ok("devices").stdout.contains("none found") {
            skip("no GPU adapter").unwrap_or(vec!["cpu"])
        } else {
            vec!["cpu", "gpu"]
        }
    }

    /// The members of a `.tar.gz`.
    pub fn members(&self, name: &str) -> Vec<(String, Vec<u8>)> {
        let bytes = self.read(name);
        let mut archive = tar::Archive::new(flate2::read::GzDecoder::new(bytes.as_slice()));
        let member = |mut entry: tar::Entry<_>| {
            let mut content = Vec::new();
            entry.read_to_end(&mut content).unwrap();
            (entry.path().unwrap().display().to_string(), content)
        };
        archive.entries().unwrap().map(Result::unwrap).map(member).collect()
    }

    pub fn pack(&self, name: &str, members: &[(String, Vec<u8>)]) {
        let mut archive = tar::Builder::new(flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast()));
        for (name, content) in members {
            let mut header = tar::Header::new_gnu();
            header.set_size(content.len() as u64);
            archive.append_data(&mut header, name, content.as_slice()).unwrap();
        }
        self.write(name, archive.into_inner().unwrap().finish().unwrap());
    }

    /// A column of a plain CSV file.
    pub fn column(&self, name: &str, column: &str) -> Vec<String> {
        let text = self.text(name);
        let index = text.lines().next().unwrap().split(',').position(|cell| cell == column).unwrap();
        text.lines().skip(1).map(|line| line.split(',').nth(index).unwrap().to_string()).collect()
    }
}

/// Says, past the harness's capture, that a test is skipped. In CI it fails instead.
pub fn skip<T>(reason: &str) -> Option<T> {
    assert!(std::env::var_os("CI").is_none(), "no test may be skipped in CI: {reason}");
    _ = writeln!(std::io::stderr(), "SKIPPED {}: {reason}", std::thread::current().name().unwrap_or_default());
    None
}

pub struct Results(pub Vec<NcFile>);

impl Results {
    pub fn values(&self, name: &str) -> Vec<f64> {
        self.0.iter().flat_map(|file| file.read_variable_as_f64(name).unwrap()).collect()
    }

    pub fn strings(&self, name: &str) -> Vec<String> {
        self.0.iter().flat_map(|file| file.read_variable_as_strings(name).unwrap()).collect()
    }

    /// A global attribute of the first file.
    pub fn text(&self, name: &str) -> String {
        self.0[0].global_attribute(name).unwrap().value.as_string().unwrap()
    }

    pub fn number(&self, name: &str) -> f64 {
        self.0[0].global_attribute(name).unwrap().value.as_f64().unwrap()
    }

    /// Every variable in full, to compare runs by.
    pub fn contents(&self) -> Vec<(String, String)> {
        let of_file = |file: &NcFile| {
            let content = |name: &str| match file.read_variable_as_strings(name) {
                Ok(strings) => strings.join(" "),
                Err(_) => format!("{:?}", file.read_variable_as_f64(name).unwrap().into_raw_vec_and_offset().0),
            };
            file.variables()
                .unwrap()
                .iter()
                .map(|variable| (variable.name.clone(), content(&variable.name)))
                .collect::<Vec<_>>()
        };
        self.0.iter().flat_map(of_file).collect()
    }
}

/// NaN counts as the largest value.
pub fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> =
        values.into_iter().map(|value| if value.is_nan() { f64::INFINITY } else { value }).collect();
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

pub fn rms(values: impl IntoIterator<Item = f64>) -> f64 {
    let squares: Vec<f64> = values.into_iter().map(|value| value * value).collect();
    (squares.iter().sum::<f64>() / squares.len() as f64).sqrt()
}

pub fn share(cases: impl IntoIterator<Item = bool>) -> f64 {
    let (hits, count) =
        cases.into_iter().fold((0.0, 0.0), |(hits, count), case| (hits + f64::from(u8::from(case)), count + 1.0));
    hits / count
}

/// How the errors of some estimates compare with their deviations.
#[derive(Debug)]
pub struct Score {
    /// Root mean square.
    pub error: f64,
    /// The share within 1.96 deviations.
    pub coverage: f64,
    /// The rms deviation over the rms error: 1 is right, and 2 twice too wide.
    pub width: f64,
}

impl Score {
    /// From each error and its deviation.
    pub fn of(pairs: &[(f64, f64)]) -> Self {
        let error = rms(pairs.iter().map(|(error, _)| *error));
        let coverage = share(pairs.iter().map(|(error, sd)| error.abs() < 1.96 * sd));
        Self { error, coverage, width: rms(pairs.iter().map(|(_, sd)| *sd)) / error }
    }
}
