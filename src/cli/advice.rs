//! `--config recommended` in a folder that was begun when it advised otherwise.

use crate::batch::{Advice, Batch, Options, some_settings};
use crate::error::Result;
use crate::formats::config;

/// What `recommended` advised in the releases whose folders do not record it.
const UNRECORDED: &str = "occultation = { aid = 'profiles' }
isr = { method = 'joint' }
convection = { model = 'network' }
roti = {}";

/// Makes a method from a table of settings and the command's flags.
type Build<'a> = dyn Fn(toml::Table) -> Result<Box<dyn Batch>> + 'a;

/// The advice of a folder that records none.
fn presumed(method: &str, today: &toml::Table, build: &Build, options: &Options) -> Option<toml::Table> {
    let then = config::parse(UNRECORDED).ok()?.remove(method)?.try_into().ok().filter(|then| then != today)?;
    let settings = some_settings(&options.output, method)?;
    let fits = |advice: &toml::Table| build(advice.clone()).is_ok_and(|job| job.departure_from(&settings).is_none());
    (fits(&then) && !fits(today)).then_some(then)
}

/// The method as the output folder is to be run, and what to tell the user of that. `job` is the one of `today`.
pub(super) fn follow(
    method: &str,
    today: toml::Table,
    job: Box<dyn Batch>,
    build: &Build,
    options: &mut Options,
) -> (Box<dyn Batch>, Option<String>) {
    let mut advice = Advice::of(&options.output, method).unwrap_or_else(|| Advice {
        followed: presumed(method, &today, build, options).unwrap_or(today.clone()),
        former: Vec::new(),
    });
    let then = (advice.followed != today).then(|| build(advice.followed.clone()).ok()).flatten();
    let change = then.as_ref().and_then(|then| job.departure_from(&then.own_settings()));
    let (job, notice) = match then.zip(change) {
        Some((then, change)) if !options.update && !options.force => {
            let notice = format!(
                "`recommended` has changed since this folder was begun ({change}). The folder keeps to its own \
                 settings; --update moves it on"
            );
            (then, Some(notice))
        }
        other => {
            let followed = std::mem::replace(&mut advice.followed, today);
            if followed != advice.followed && !advice.former.contains(&followed) {
                advice.former.push(followed);
            }
            (job, other.map(|(_, change)| format!("the folder moves on to today's `recommended` ({change})")))
        }
    };
    let former = advice.former.iter().filter_map(|table| build(table.clone()).ok());
    options.formerly = former.map(|job| job.own_settings()).collect();
    options.advice = Some(advice);
    (job, notice)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::Summary;
    use crate::compute::Backend;
    use crate::error::Error;

    /// A method that only has settings.
    struct Settled(String);

    impl Batch for Settled {
        fn run_batch(&self, _: &Options, _: &Backend) -> Result<Summary> {
            Err(Error::settings("it does not run"))
        }

        fn own_settings(&self) -> String {
            self.0.clone()
        }

        fn departure_from(&self, old: &str) -> Option<String> {
            (old != self.0).then(|| "another method".into())
        }
    }

    #[test]
    fn a_folder_that_records_no_advice_is_known_by_its_settings() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::create_dir(folder.path().join(".heaviside")).unwrap();
        let build = |table: toml::Table| Ok(Box::new(Settled(table.to_string())) as Box<dyn Batch>);
        let today = config::parse("method = 'newer'").unwrap();
        for (recorded, followed) in [("joint", "joint"), ("gated", "newer"), ("newer", "newer")] {
            let record = serde_json::json!({"method": "isr", "settings": format!("method = \"{recorded}\"\n")});
            std::fs::write(folder.path().join(".heaviside/a.unit.json"), record.to_string()).unwrap();
            let mut options = Options { output: folder.path().into(), ..Options::default() };
            let (job, notice) = follow("isr", today.clone(), build(today.clone()).unwrap(), &build, &mut options);
            assert_eq!(job.own_settings(), format!("method = \"{followed}\"\n"));
            assert_eq!(notice.is_some(), recorded == "joint");
        }
    }
}
