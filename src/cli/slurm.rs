//! `heaviside slurm`: a method's command as a job array, one shard a task. Slurm does all the scheduling.

use std::ffi::{OsStr, OsString};
use std::io::Write;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use clap::Parser;

use super::methods::MethodCommand;
use crate::error::{Error, Result, require};

#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  heaviside slurm --tasks 64 --sbatch=--time=4:00:00 --sbatch=--gres=gpu:1 --submit -- occultation archive -o out --threads 16"
)]
pub(super) struct Args {
    /// Tasks in the array; each does one shard
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=4_000_000))]
    tasks: u32,
    /// Run at most this many tasks at a time
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    max_running: Option<u32>,
    /// One option for sbatch, as in --sbatch=--partition=gpu; may be repeated
    #[arg(long, value_name = "OPTION", allow_hyphen_values = true)]
    sbatch: Vec<String>,
    /// Hand the script to sbatch instead of printing it
    #[arg(long)]
    submit: bool,
    /// The method, with its inputs and flags
    #[arg(last = true, required = true, value_name = "METHOD")]
    command: Vec<OsString>,
}

/// What follows `--`.
#[derive(Parser)]
#[command(name = "heaviside slurm --tasks N --", no_binary_name = true)]
struct Inner {
    #[command(subcommand)]
    method: MethodCommand,
}

/// One word for the shell. It is all printable ASCII, since sbatch refuses some other bytes in a script.
fn shell_word(word: &OsStr) -> String {
    let bytes = word.as_encoded_bytes();
    if !bytes.is_empty() && bytes.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_./=:+,".contains(byte)) {
        return word.to_string_lossy().into();
    }
    let is_printable = |byte: &u8| (b' '..=b'~').contains(byte);
    if bytes.iter().all(is_printable) {
        return format!("'{}'", word.to_string_lossy().replace('\'', r"'\''"));
    }
    let escape = |byte: &u8| {
        if is_printable(byte) && !b"'\\".contains(byte) {
            char::from(*byte).to_string()
        } else {
            format!("\\{byte:03o}")
        }
    };
    format!("$'{}'", bytes.iter().map(escape).collect::<String>())
}

/// An `#SBATCH` line. sbatch reads these itself: double quotes group, a backslash escapes, and nothing is expanded.
fn directive(option: &str) -> Result<String> {
    require!(option.starts_with('-'), "--sbatch {option}: an option begins with a dash, as in --sbatch=--time=1:00:00");
    require!(
        !option.contains(char::is_control),
        "an sbatch option cannot hold a line break or control character: {option:?}"
    );
    let (name, separator, value) = match option.find(['=', ' ']) {
        Some(at) => (&option[..at], &option[at..=at], &option[at + 1..]),
        None => (option, "", ""),
    };
    require!(
        name.chars().all(|c| c.is_ascii_alphanumeric() || "-_:,./%@+".contains(c)),
        "--sbatch {option}: write it as --name=value"
    );
    let sets_array = (name.starts_with("--ar") && "--array".starts_with(name)) || name.starts_with("-a");
    require!(!sets_array, "--sbatch {option}: the array comes from --tasks and --max-running");
    Ok(if value.chars().all(|c| c.is_ascii_alphanumeric() || "-_:,./%@+=".contains(c)) {
        format!("#SBATCH {option}")
    } else {
        format!("#SBATCH {name}{separator}\"{}\"", value.replace('\\', r"\\").replace('"', "\\\""))
    })
}

fn script(args: &Args) -> Result<String> {
    let job = Inner::try_parse_from(&args.command).unwrap_or_else(|error| error.exit()).method.resolve()?;
    require!(job.options.shard.is_none(), "leave out --shard: each task gets its own");
    job.options.inputs.iter().try_for_each(|path| {
        require!(path.exists(), "{}: no such file or folder", path.display());
        Ok::<(), Error>(())
    })?;
    if args.tasks > 1001 {
        super::warn("Slurm refuses an array of over 1001 tasks unless its MaxArraySize has been raised");
    }
    let asks = |words: &[&str]| args.sbatch.iter().any(|option| words.iter().any(|word| option.starts_with(word)));
    if asks(&["--gres=gpu", "--gpus", "-G"]) && job.threads().is_none() && !asks(&["--cpus", "-c", "--exclusive"]) {
        super::warn("each task gets a GPU and one core, which cannot keep it fed; add --threads to the method's flags");
    }
    let located =
        |path: std::io::Result<PathBuf>| path.map(|path| shell_word(path.as_os_str())).map_err(Error::settings);
    let limit = args.max_running.map_or(String::new(), |limit| format!("%{limit}"));
    let mut lines = vec![
        "#!/usr/bin/env bash".into(),
        format!("#SBATCH --job-name=heaviside-{}", job.name()),
        format!("#SBATCH --array=0-{}{limit}", args.tasks - 1),
    ];
    lines.extend(job.threads().map(|threads| format!("#SBATCH --cpus-per-task={threads}")));
    // The user's come last, and so override ours.
    lines.extend(args.sbatch.iter().map(|option| directive(option)).collect::<Result<Vec<_>>>()?);
    let words: Vec<String> = args.command.iter().map(|word| shell_word(word)).collect();
    lines.extend([
        "set -eu".into(),
        format!("cd {}", located(std::env::current_dir())?),
        "# A task may see more cores than it was given.".into(),
        r#"export RAYON_NUM_THREADS="${SLURM_CPUS_PER_TASK:-${SLURM_CPUS_ON_NODE:-1}}""#.into(),
        format!(
            "exec {} {} --shard \"$SLURM_ARRAY_TASK_ID/{}\" {}",
            located(
                std::env::var_os("HEAVISIDE_COMMAND").map_or_else(std::env::current_exe, |script| Ok(script.into()))
            )?,
            words[0],
            args.tasks,
            words[1..].join(" ")
        ),
    ]);
    Ok(lines.join("\n"))
}

pub(super) fn run(args: &Args) -> Result<()> {
    let script = script(args)?;
    if !args.submit {
        super::say(script);
        return Ok(());
    }
    let unavailable =
        |error| Error::settings(format!("sbatch could not be run ({error}); without --submit the script is printed"));
    let mut sbatch = Command::new("sbatch").stdin(Stdio::piped()).spawn().map_err(unavailable)?;
    // If sbatch stops reading, its exit status says why.
    _ = sbatch.stdin.take().map(|mut pipe| writeln!(pipe, "{script}"));
    let status = sbatch.wait().map_err(unavailable)?;
    require!(status.success(), "sbatch refused the job ({status})");
    Ok(())
}
