//! Planning for methods that must read their inputs to know the units. What is learned is kept in the run folder until
//! the file changes, which spares a resumed run and each further shard from reading it again.

use rayon::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::fingerprint::fingerprint_of;
use super::{Failure, InputFile, NAMED_FAILURES, Plan, digest, folder, write_atomically};
use crate::error::{Error, Result, contain_panic};
use crate::formats::archive::Stream;
use crate::formats::unexpected;

/// Goes up when findings change in kind or meaning within a version.
const EDITION: u32 = 2;

/// Looks into a file, given the member's path in it (empty for the file itself), its own name, its content, and where
/// to report the parts of it that are bad. Finding nothing means that it is not the method's business.
pub(crate) type Inspector<'a, T> =
    dyn Fn(&InputFile, &str, &str, Stream, &mut dyn FnMut(Error)) -> Result<Vec<T>> + Sync + 'a;

#[derive(Serialize, Deserialize)]
struct Survey<T> {
    /// The release and the state of the file that this holds for.
    validity: String,
    /// Each with its member.
    findings: Vec<(String, T)>,
    faults: Vec<(String, String)>,
}

impl Plan {
    /// The findings in each file that has any, by member. Faults become the plan's failures.
    pub fn survey<T: Serialize + DeserializeOwned + Send>(
        &mut self,
        files: Vec<InputFile>,
        is_marked: fn(&str) -> bool,
        expected: &str,
        inspect: &Inspector<T>,
    ) -> Vec<(InputFile, Vec<(String, T)>)> {
        let surveys: Vec<Survey<T>> =
            files.par_iter().with_max_len(1).map(|file| self.survey_file(file, is_marked, inspect)).collect();
        let mut found = Vec::new();
        for (file, Survey { findings, faults, .. }) in files.into_iter().zip(surveys) {
            if findings.is_empty() && faults.is_empty() {
                self.reject(
                    &file,
                    false,
                    &file.open().map_or_else(|error| error, |stream| unexpected(stream.head(), expected)),
                );
            }
            self.failures
                .extend(faults.into_iter().map(|(member, cause)| Failure { input: file.label(&member), cause }));
            found.extend((!findings.is_empty()).then_some((file, findings)));
        }
        found
    }

    fn survey_file<T: Serialize + DeserializeOwned>(
        &self,
        file: &InputFile,
        is_marked: fn(&str) -> bool,
        inspect: &Inspector<T>,
    ) -> Survey<T> {
        let path = self.memory.join(format!("{}.json", digest(file.canonical.as_os_str().as_encoded_bytes())));
        let validity = format!("{} {EDITION} {}", env!("CARGO_PKG_VERSION"), fingerprint_of([&file.path]));
        if let Ok(Some(known)) = folder::read_json::<Survey<T>>(&path)
            && known.validity == validity
        {
            return known;
        }
        let (mut findings, mut faults) = (Vec::new(), Vec::new());
        let mut visit = |member: &str, stream: Result<Stream>| {
            let mut fault = |error: Error| {
                faults.extend((faults.len() < NAMED_FAILURES).then(|| (member.to_string(), error.to_string())))
            };
            match stream.and_then(|stream| {
                contain_panic(|| inspect(file, member, &file.member_name(member), stream, &mut fault))
            }) {
                Ok(found) => findings.extend(found.into_iter().map(|finding| (member.to_string(), finding))),
                Err(error) => fault(error),
            }
        };
        let outcome = file.open().and_then(|stream| stream.for_each_member(&mut visit));
        faults.extend(
            outcome
                .err()
                .filter(|_| !findings.is_empty() || is_marked(&file.name()))
                .map(|error| (String::new(), error.to_string())),
        );
        // A fault may be the disk's and pass, so only a clean survey is kept. Without it the next run is only slower.
        let survey = Survey { validity, findings, faults };
        if self.may_write && survey.faults.is_empty() && !survey.findings.is_empty() {
            _ = write_atomically(&path, |sink| Ok(serde_json::to_writer(sink, &survey)?));
        }
        survey
    }
}
