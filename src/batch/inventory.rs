//! The files that a result is made from, and how those of an earlier result differ from a unit's files now.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::OnceLock;

use super::fingerprint::{Glance, fingerprint_of, glance_at};
use super::inputs::resolved;
use super::record::{Ingredient, Record, Role};
use super::task::Task;
use crate::result::{Provenance, Span};

/// A unit's files as they are now.
pub(super) struct Inventory<'a> {
    pub task: &'a Task<'a>,
    pub fingerprint: String,
    glances: Vec<Glance>,
    ingredients: OnceLock<Vec<Ingredient>>,
}

/// How a unit's files differ from those of an earlier result.
#[derive(Default)]
pub(super) struct Difference {
    /// Whether that result is out of date. One that is only made from more files is not.
    pub outdates: bool,
    /// Whether one of its own files has other content now.
    pub is_altered: bool,
    /// Its own files that the unit lacks.
    pub lost: Vec<String>,
    /// Its side files that the unit lacks, and has nothing in the place of.
    pub lost_beside: Vec<String>,
}

impl Difference {
    pub fn first_loss(&self) -> Option<&String> {
        self.lost.first().or(self.lost_beside.first())
    }
}

/// How the files of one role differ.
#[derive(Default)]
struct Tally<'a> {
    is_altered: bool,
    is_renamed: bool,
    has_gained: bool,
    absent: Vec<&'a Ingredient>,
}

fn tally<'a>(old: &[&'a Ingredient], new: &[&Ingredient]) -> Tally<'a> {
    let identity = |file: &Ingredient| (file.name().to_owned(), file.content);
    let old_files: HashSet<_> = old.iter().map(|file| identity(file)).collect();
    let new_files: HashSet<_> = new.iter().map(|file| identity(file)).collect();
    let contents: HashSet<_> = new.iter().map(|file| file.content).collect();
    let paths: HashSet<_> = new.iter().map(|file| &file.path).collect();
    let mut tally = Tally { has_gained: !new_files.is_subset(&old_files), ..Tally::default() };
    for &file in old.iter().filter(|file| !new_files.contains(&identity(file))) {
        if contents.contains(&file.content) {
            tally.is_renamed = true;
        } else if paths.contains(&file.path) {
            tally.is_altered = true;
        } else {
            tally.absent.push(file);
        }
    }
    tally
}

impl<'a> Inventory<'a> {
    pub fn take(task: &'a Task<'a>) -> Self {
        let (fingerprint, glances) = glance_at(task.paths());
        Self { task, fingerprint, glances, ingredients: OnceLock::new() }
    }

    /// A file with the stamp of one of the `recorded` is not read again.
    pub fn ingredients(&self, recorded: &[Ingredient]) -> &[Ingredient] {
        self.ingredients.get_or_init(|| {
            let recorded = recorded.iter().filter_map(|file| Some((file.stamp, file.content?))).collect();
            let mut places = Vec::new();
            places.extend(self.task.sources.files.iter().map(|file| (file.canonical.clone(), Role::Own, None)));
            for (index, side) in self.task.side_files.iter().enumerate() {
                places.extend(side.files.iter().map(|file| (resolved(&file.path), Role::Side(index), file.span)));
            }
            let mut ingredients = Vec::new();
            for ((path, role, span), &glance) in places.into_iter().zip(&self.glances) {
                let content = Some(self.task.files.contents.of(&path, glance, &recorded));
                let path = path.to_string_lossy().into();
                ingredients.push(Ingredient { path, role, stamp: glance.stamp, content, span });
            }
            ingredients
        })
    }

    /// Whether the unit's own files are those of a record, wherever they lie.
    pub fn has_inputs_of(&self, record: &Record) -> bool {
        let own = |files: &[Ingredient]| {
            Vec::from_iter(files.iter().filter(|file| file.role == Role::Own).map(|file| file.content))
        };
        own(&record.inputs) == own(self.ingredients(&record.inputs))
    }

    /// Whether every file that was sought for a result is as it was.
    pub fn finds_the_same(&self, old: &[Ingredient]) -> bool {
        let mut sought = old.iter().filter(|file| file.role == Role::Sought);
        sought.all(|file| self.task.seek(Path::new(&file.path)).is_some_and(|now| now.content == file.content))
    }

    /// The files of a result whose record does not list them, as far as its attributes tell. A file that is older than
    /// the record counts as unchanged where the fingerprint cannot be checked, since another of the files is gone, or has
    /// been overwritten and is no longer the unit's.
    pub fn infer(&self, origin: &Provenance, record: Option<&Record>) -> Vec<Ingredient> {
        let now = self.ingredients(&[]);
        let mut by_name = HashMap::<&str, Vec<&Ingredient>>::new();
        now.iter().for_each(|file| by_name.entry(file.name()).or_default().push(file));
        let mut paths = Vec::new();
        let mut old = Vec::new();
        for written in &origin.inputs {
            let path = resolved(Path::new(written)).to_string_lossy().into_owned();
            let unknown = Ingredient { path, role: Role::Own, stamp: 0, content: None, span: None };
            let namesakes = by_name.get(unknown.name()).map_or(&[][..], Vec::as_slice);
            let is_in_place = namesakes.iter().any(|file| file.path == unknown.path);
            let mut same = namesakes.iter().copied().filter(|file| !is_in_place || file.path == unknown.path);
            let first = same.next().unwrap_or(&unknown).clone();
            paths.push(PathBuf::from(&first.path));
            // An archive may be both a unit's own file and a side file.
            old.extend(same.filter(|file| file.path == first.path).cloned());
            old.push(first);
        }
        if fingerprint_of(&paths) != origin.fingerprint {
            let started_utc_s = record.map_or(0.0, |record| record.started_utc_s);
            let may_have_changed = |file: &Ingredient| {
                let changed = Path::new(&file.path).metadata().and_then(|metadata| metadata.modified()).ok();
                let changed = changed.and_then(|time| time.duration_since(std::time::UNIX_EPOCH).ok());
                changed.is_none_or(|changed| changed.as_secs_f64() >= started_utc_s)
            };
            let has_all = !old.iter().any(|file| file.content.is_none() && may_have_changed(file));
            old.iter_mut().filter(|file| has_all || may_have_changed(file)).for_each(|file| file.content = None);
        }
        old
    }

    /// `span` is that of the result that was made from `old`. Side files of other times do not count.
    pub fn compare(&self, old: &[Ingredient], span: Option<Span>) -> Difference {
        let new = self.ingredients(old);
        let of_role = |files, role| bearing_on(files, role, span);
        let mut difference = Difference::default();

        let own = tally(&of_role(old, Role::Own), &of_role(new, Role::Own));
        difference.is_altered = own.is_altered;
        difference.outdates = own.is_altered || own.is_renamed || own.has_gained || !self.finds_the_same(old);
        difference.lost = own.absent.iter().map(|file| file.path.clone()).collect();

        let mut has_other_side_files = false;
        for (index, side) in self.task.side_files.iter().enumerate() {
            let before = of_role(old, Role::Side(index));
            let now = of_role(new, Role::Side(index));
            let Tally { is_altered, has_gained, absent, .. } = tally(&before, &now);
            difference.outdates |= is_altered || (has_gained && before.is_empty() && !side.are_neighbours);
            has_other_side_files |= has_gained || !absent.is_empty();
            for file in absent {
                let has_stand_in = match file.span.zip(span).and_then(|(own, result)| own.overlap(result)) {
                    _ if side.are_neighbours => false,
                    Some(needed) => needed.is_within(now.iter().filter_map(|other| other.span)),
                    None => !now.is_empty(),
                };
                if !has_stand_in && !self.task.still_has(file) {
                    difference.lost_beside.push(file.path.clone());
                }
            }
        }
        // What one side file would add is not worth what another's loss would take.
        difference.outdates |= has_other_side_files && difference.first_loss().is_none();
        difference
    }
}

fn bearing_on(files: &[Ingredient], role: Role, span: Option<Span>) -> Vec<&Ingredient> {
    let is_near = |file: &Ingredient| file.span.zip(span).is_none_or(|(own, result)| own.overlap(result).is_some());
    files.iter().filter(|file| file.role == role && is_near(file)).collect()
}
