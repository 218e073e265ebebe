//! Writes results in other formats, into a folder that may have earlier exports. Nothing is replaced by less: an export
//! takes in the results that the earlier one of its day was made from, and stands beside that where they are gone.

mod ledger;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::path::{Path, PathBuf};

use clap::ArgMatches;

use crate::batch::{mixture, resolved, sweep};
use crate::error::{Error, ErrorKind, Result};
use crate::result::{Schema, Stored};
use ledger::{Ledger, Source};

/// What one export is of: a day of one radar, or of a network on one grid.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Product {
    /// UTC days since 1970.
    pub day: i64,
    /// What the names of its files begin with. It has the date.
    pub name_start: String,
    /// All else that tells it from another product.
    pub subject: String,
}

pub(crate) trait Format {
    type Content: Content;
    const SCHEMA: &'static Schema;

    /// Those that a result has a part in.
    fn products(&self, result: &Stored) -> Result<Vec<Product>>;

    /// A product's exports: none if the results have no value for it, and several if they prove to be of several things.
    /// `fail` is told of each result that cannot be read.
    fn make(&self, product: &Product, results: &[PathBuf], fail: &mut Fail) -> Result<Vec<Self::Content>>;
}

pub(crate) type Fail<'a> = dyn FnMut(&Path, Error) + 'a;

/// A file or folder, ready to be written.
pub(crate) trait Content {
    /// Whether it is a folder of steps, which is written into an earlier one and leaves its other steps as they are.
    const ADDS: bool = false;

    /// Its name as the `number`th of that name, from 1.
    fn name(&self, number: usize) -> String;

    /// The results that it is made from.
    fn results(&self) -> &[PathBuf];

    /// Whether it has at least what the export at `path` has, as far as that shows.
    fn covers(&self, path: &Path) -> bool;

    fn write(&self, path: &Path) -> Result<()>;

    /// Removes what the export at `path` has beyond it, or all of that if it is not `kept`.
    fn clear(&self, path: &Path, kept: bool) {
        if !kept {
            _ = std::fs::remove_file(path);
        }
    }
}

/// What `heaviside export` is asked for, and where it reports.
pub(crate) struct Exporting<'a> {
    pub results: &'a [PathBuf],
    pub folder: &'a Path,
    pub flags: &'a ArgMatches,
    /// Whether earlier exports are replaced, and not merged.
    pub force: bool,
    /// Is told of each result that cannot be read.
    pub fail: &'a mut dyn FnMut(Error),
    pub warn: &'a mut dyn FnMut(String),
    /// Is told of each export once it is whole, and of how many results of earlier exports it has taken in.
    pub wrote: &'a mut dyn FnMut(&Path, usize),
}

/// An export that the folder has of a product.
struct Held {
    name: String,
    sources: Vec<Source>,
    /// Whether the results at hand lack some of what it has.
    has_more: bool,
}

struct Session<'a, 'b, F> {
    format: &'a F,
    job: &'a mut Exporting<'b>,
    /// The results that have been read without a fault, by path.
    sources: HashMap<PathBuf, Source>,
    /// The names of the exports that had a ledger at the start.
    ledgers: BTreeSet<String>,
    written: HashSet<String>,
}

/// Returns how many products the results have values of.
pub(crate) fn export<F: Format>(format: &F, job: &mut Exporting) -> Result<usize> {
    let mut sources = HashMap::new();
    let mut products = BTreeMap::<Product, Vec<PathBuf>>::new();
    for path in job.results {
        let survey = |result| Ok((format.products(&result)?, Source::of(path, &result, F::SCHEMA)?));
        match Stored::open(path, F::SCHEMA).and_then(survey) {
            Ok((own, source)) if !sources.contains_key(path) => {
                own.into_iter().for_each(|product| products.entry(product).or_default().push(path.clone()));
                sources.insert(path.clone(), source);
            }
            Ok(_) => {}
            Err(error) if error.kind() == ErrorKind::Input => (job.fail)(error),
            Err(error) => return Err(error),
        }
    }
    if products.is_empty() {
        return Ok(0);
    }
    std::fs::create_dir_all(job.folder).map_err(|error| Error::output(job.folder, error))?;
    // Two exports into one folder take turns, where the system can lock it.
    let _turn = std::fs::File::open(job.folder).inspect(|folder| _ = folder.lock());
    sweep(job.folder);
    let ledgers = Ledger::names(job.folder);
    let mut session = Session { format, job, sources, ledgers, written: HashSet::new() };
    let mut count = 0;
    for (product, results) in products {
        count += usize::from(session.export(&product, results)?);
    }
    Ok(count)
}

impl<F: Format> Session<'_, '_, F> {
    fn held(&self, product: &Product) -> Vec<Held> {
        let names = self.ledgers.range(product.name_start.clone()..);
        let mut held = Vec::new();
        for name in names.take_while(|name| name.starts_with(&product.name_start)) {
            let ledger = Ledger::of(self.job.folder, name).filter(|_| !self.written.contains(name));
            if let Some(Ledger { sources, .. }) = ledger.filter(|ledger| ledger.subject == product.subject) {
                held.push(Held { name: name.clone(), sources, has_more: false });
            }
        }
        held
    }

    /// The sources of those of some results that can be read, by the name of their station.
    fn by_station(&self, results: &[PathBuf]) -> HashMap<String, Vec<Source>> {
        let mut by_station = HashMap::<String, Vec<Source>>::new();
        for source in results.iter().filter_map(|path| self.sources.get(path)) {
            by_station.entry(source.station.clone()).or_default().push(source.clone());
        }
        by_station
    }

    /// Adds to a product's results those of its earlier exports that can still be found.
    fn recover(&mut self, product: &Product, held: &[Held], results: &mut Vec<PathBuf>) {
        let mut known = self.by_station(results);
        let mut tried: HashSet<PathBuf> = results.iter().map(|path| resolved(path)).collect();
        for wanted in held.iter().flat_map(|held| &held.sources) {
            let namesakes = known.entry(wanted.station.clone()).or_default();
            let heirs = std::iter::once_with(|| wanted.heirs()).flatten();
            let mut candidates = std::iter::once(PathBuf::from(&wanted.path)).chain(heirs);
            while !wanted.is_among(&*namesakes) {
                let Some(path) = candidates.next() else { break };
                let Ok(result) = Stored::open(&path, F::SCHEMA) else { continue };
                let Ok(source) = Source::of(&path, &result, F::SCHEMA) else { continue };
                let has_part = || self.format.products(&result).is_ok_and(|own| own.contains(product));
                if source.may_succeed(wanted) && has_part() && tried.insert(path.clone()) {
                    namesakes.push(source.clone());
                    self.sources.insert(path.clone(), source);
                    results.push(path);
                }
            }
        }
    }

    fn make(&mut self, product: &Product, results: &[PathBuf]) -> Result<Vec<F::Content>> {
        let readable: Vec<PathBuf> = results.iter().filter(|path| self.sources.contains_key(*path)).cloned().collect();
        self.format.make(product, &readable, &mut |path, error| {
            self.sources.remove(path);
            (self.job.fail)(error);
        })
    }

    /// Returns whether the results have any value of the product.
    fn export(&mut self, product: &Product, mut results: Vec<PathBuf>) -> Result<bool> {
        let mut held = self.held(product);
        let given = results.len();
        if !self.job.force {
            self.recover(product, &held, &mut results);
        }
        let recovered: HashSet<PathBuf> = results[given..].iter().cloned().collect();
        let mut contents = self.make(product, &results)?;
        if contents.is_empty() {
            return Ok(false);
        }

        let known = self.by_station(&results);
        let is_known = |source: &Source| source.is_among(known.get(&source.station).into_iter().flatten());
        for held in held.iter_mut().filter(|held| !self.job.force && !held.sources.iter().all(is_known)) {
            let path = self.job.folder.join(&held.name);
            let has_stations = held.sources.iter().all(|source| known.contains_key(&source.station));
            held.has_more = !(has_stations && contents.iter().any(|new| new.covers(&path)));
        }
        let (staying, replaced): (Vec<Held>, Vec<Held>) =
            held.into_iter().partition(|held| held.has_more && !F::Content::ADDS);
        if !staying.is_empty() {
            // What an export that stays already has is not written twice.
            let is_exported = |source: &Source| {
                let mut exported = staying.iter().flat_map(|held| &held.sources);
                source.is_among(exported.clone()) || exported.any(|old| old.is_same(source))
            };
            let is_new =
                |source: &&Source| !staying.iter().flat_map(|held| &held.sources).any(|old| old.is_same(source));
            let given = results.iter().filter_map(|path| self.sources.get(path));
            let redone = Vec::from_iter(given.filter(|source| is_exported(source)).filter(is_new));
            if let Some(first) = redone.first() {
                (self.job.warn)(format!(
                    "the new values of {} redone results, such as {}, are in no export, since {} has their rows and must \
                     stay; export them to another folder",
                    redone.len(),
                    first.path,
                    self.job.folder.join(&staying[0].name).display(),
                ));
            }
            results.retain(|path| self.sources.get(path).is_some_and(|source| !is_exported(source)));
            contents = self.make(product, &results)?;
        }
        let rest = if contents.is_empty() { "" } else { "what it lacks goes beside it, and " };
        for Held { name, sources, .. } in &staying {
            let gone = sources.iter().find(|source| !is_known(source)).map_or("", |source| &source.path);
            (self.job.warn)(format!(
                "{} is kept as it is, since it was also made from {gone}, which is gone or has changed; {rest}--force \
                 replaces it by what is given",
                self.job.folder.join(name).display(),
            ));
        }
        self.write(product, &contents, &replaced, &recovered).map(|()| true)
    }

    /// The first name that is free, or that of an export which may be replaced.
    fn name_for(&mut self, content: &F::Content, replaced: &[Held]) -> String {
        let folder = self.job.folder;
        let is_replaced = |name: &String| replaced.iter().any(|held| held.name == *name);
        if let Some(held) = replaced.iter().find(|held| held.has_more && !self.written.contains(&held.name)) {
            return held.name.clone();
        }
        let may_take = |name: &String| {
            let path = folder.join(name);
            let is_free = path.symlink_metadata().is_err();
            let is_forced = self.job.force && replaced.is_empty();
            let is_kept = || Ledger::of(folder, name).is_none() && (F::Content::ADDS || content.covers(&path));
            !self.written.contains(name) && (is_free || is_forced || is_replaced(name) || is_kept())
        };
        let name = (1..).map(|number| content.name(number)).find(may_take).unwrap_or_default();
        let first = content.name(1);
        if name != first && !is_replaced(&name) {
            let path = folder.join(first);
            (self.job.warn)(format!("{} has other values, so {name} stands beside it", path.display()));
        }
        name
    }

    /// Earlier releases kept no ledger, and gave each result of a day an export of its own. Such a one may also be of
    /// another radar at the same times, so only `--force` removes it.
    fn review_unrecorded(&mut self, content: &F::Content) {
        let folder = self.job.folder;
        for name in (2..).map(|number| content.name(number)).take_while(|name| folder.join(name).exists()) {
            let path = folder.join(&name);
            if Ledger::of(folder, &name).is_some() || !content.covers(&path) {
                continue;
            }
            if self.job.force {
                content.clear(&path, false);
            } else {
                let path = path.display();
                (self.job.warn)(format!(
                    "{path} is an earlier export of rows that the new one has; --force removes it"
                ));
            }
        }
    }

    fn write(
        &mut self,
        product: &Product,
        contents: &[F::Content],
        replaced: &[Held],
        recovered: &HashSet<PathBuf>,
    ) -> Result<()> {
        let folder = self.job.folder;
        for content in contents {
            let name = self.name_for(content, replaced);
            let path = folder.join(&name);
            let mut sources =
                Vec::from_iter(content.results().iter().filter_map(|path| self.sources.get(path)).cloned());
            if let Some(mixture) = mixture(sources.iter().map(|source| (&source.path, &source.settings))) {
                (self.job.warn)(format!("{} is made from results with different settings: {mixture}", path.display()));
            }
            let earlier = replaced.iter().find(|held| held.name == name);
            // The ledger keeps what the new results lack until the export is whole, and for good if that only adds.
            let known = self.by_station(content.results());
            let is_gone = |old: &&Source| !old.is_among(known.get(&old.station).into_iter().flatten());
            let mut gone = Vec::from_iter(earlier.iter().flat_map(|held| &held.sources).filter(is_gone).cloned());
            let mut has_more = earlier.is_some_and(|held| held.has_more);
            if path.exists() {
                if earlier.is_none() && !self.job.force {
                    gone.push(Source::unknown());
                    has_more = F::Content::ADDS;
                }
                Ledger::new(&product.subject, [&sources[..], &gone].concat()).save(folder, &name)?;
            }
            content.write(&path)?;
            if has_more {
                sources.extend(gone);
            } else {
                content.clear(&path, true);
            }
            Ledger::new(&product.subject, sources).save(folder, &name)?;
            (self.job.wrote)(&path, content.results().iter().filter(|path| recovered.contains(*path)).count());
            self.written.insert(name);
        }
        contents.iter().for_each(|content| self.review_unrecorded(content));
        // Their values are now under other names.
        for Held { name, .. } in replaced.iter().filter(|held| !held.has_more && !self.written.contains(&held.name)) {
            if let Some(content) = contents.first() {
                content.clear(&folder.join(name), false);
                Ledger::forget(folder, name);
            }
        }
        Ok(())
    }
}
