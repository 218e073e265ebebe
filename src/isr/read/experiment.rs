//! Where the layout of dumps comes from: what `--experiment` names, or a built-in description.

use std::path::{Path, PathBuf};

use super::description::Description;
use super::dump::{Dump, Header};
use super::init::{self, Init};
use super::known;
use super::layout::Layout;
use crate::batch::{SideFiles, digest};
use crate::error::{Error, Result, ensure};
use crate::formats::archive::Stream;
use crate::formats::{config, matlab, unexpected};

/// The digests by which results of the first release name built-in descriptions that have been revised since.
const RELEASED_DIGESTS: [(&str, &str); 2] = [("beata-uhf", "40f751c828a2"), ("bella-vhf", "7867ccb117b4")];

enum Source {
    BuiltIn,
    Described(Box<Description>),
    Init(Init, PathBuf),
    Folder(PathBuf),
}

pub(in crate::isr) struct Experiment {
    source: Source,
    /// What a result's settings call it.
    identity: String,
}

/// A layout, with how it was come by.
pub(super) struct Reading {
    pub layout: Layout,
    /// For the result's attribute `experiment`.
    pub origin: String,
    pub warning: Option<String>,
}

impl Default for Experiment {
    fn default() -> Self {
        Self { source: Source::BuiltIn, identity: "built in".into() }
    }
}

fn misfit(what: &str) -> impl Fn(Error) -> Error {
    move |error| error.within(format_args!("{what} does not fit this dump"))
}

impl Experiment {
    pub fn load(path: &Path) -> Result<Self> {
        if path.is_dir() {
            return Ok(Self { source: Source::Folder(path.into()), identity: "init files".into() });
        }
        let head = Stream::open(path).map(|stream| stream.head().to_vec()).unwrap_or_default();
        if matlab::is_matlab(&head) {
            let content = Stream::open(path)
                .and_then(Stream::bytes)
                .map_err(|error| Error::settings(error).within(path.display()))?;
            return Ok(Self {
                identity: digest(content),
                source: Source::Init(Init::load(path).map_err(Error::settings)?, path.into()),
            });
        }
        if path.to_string_lossy().contains("init.mat") && path.is_file() {
            return Err(Error::settings(unexpected(&head, "a MATLAB file")).within(path.display()));
        }
        let description = Description::load(path)?;
        let stem = path.file_stem().unwrap_or_default().to_string_lossy();
        let is_shipped = |name: &str| {
            Description::load(name.as_ref()).is_ok_and(|own| config::to_toml(&own) == config::to_toml(&description))
        };
        let released = RELEASED_DIGESTS.iter().find(|(name, _)| stem.ends_with(name) && is_shipped(name));
        let identity = released.map_or_else(|| digest(config::to_toml(&description)), |released| released.1.into());
        Ok(Self { source: Source::Described(description.into()), identity })
    }

    /// A description is known by its content, wherever it lies. Init files are known by the units that used them.
    pub fn side_files(&self) -> SideFiles {
        let files = match &self.source {
            Source::BuiltIn | Source::Described(_) => SideFiles::default(),
            Source::Init(_, path) => SideFiles::sought(path),
            Source::Folder(folder) => SideFiles::sought_in(folder),
        };
        files.chosen_as("experiment", self.identity.as_str())
    }

    /// The layout of dumps like this one, once `check` has passed it. `seek` is told of the init files that it rests on.
    pub(super) fn read(
        &self,
        dump: &Dump,
        seek: &dyn Fn(&Path),
        check: impl Fn(&Layout) -> Result<()>,
    ) -> Result<Reading> {
        let (header, length) = (&dump.header, dump.data.len());
        let finish = |mut reading: Reading| {
            known::repeat(&mut reading.layout, header, length);
            check(&reading.layout).map(|()| reading)
        };
        let described = |description: &Description| {
            by_description(description, header, length).and_then(finish).map_err(misfit("the experiment description"))
        };
        let initialised = |init: &Init| {
            by_init(init, header, length).and_then(finish).map_err(misfit(&format!("the init file {}", init.file_name)))
        };
        match &self.source {
            Source::BuiltIn => described(&Description::shipped_for(header)?),
            Source::Described(description) => described(description),
            Source::Init(init, path) => {
                seek(path.file_name().unwrap_or_default().as_ref());
                initialised(init)
            }
            Source::Folder(folder) => initialised(&Init::load(&init::find(folder, header, seek)?)?),
        }
    }
}

fn by_description(description: &Description, header: &Header, length: usize) -> Result<Reading> {
    description.check_origin(header)?;
    let expected = description.dump_length.unwrap_or(length);
    ensure!(length == expected, "it has {length} addresses, not {expected}");
    Ok(Reading {
        layout: description.layout(length, header.antenna)?,
        origin: config::to_toml(description),
        warning: description
            .untried
            .then(|| "this experiment description has not been tried on real dumps: check that chi2 is near 1".into()),
    })
}

fn by_init(init: &Init, header: &Header, length: usize) -> Result<Reading> {
    init.check_origin(header)?;
    let family = header.family();
    ensure!(
        !known::UNREADABLE.contains(&family.as_str()),
        "{family} needs corrections of its own, which are not built in"
    );
    let layout = init.layout(header, length)?;
    let assumed = format!(
        "the experiment \"{family}\" is not in the built-in table, so it is assumed that every code is of the {} antenna, that the parameter \
         block describes it, that the layout ({} of {length} addresses) is there once, and that GUISDAP's scripts for it change nothing",
        header.antenna,
        layout.end()
    );
    let warning = (!known::KNOWN.contains(&family.as_str())).then_some(assumed);
    Ok(Reading { layout, origin: format!("init_file = {:?}\n", init.file_name), warning })
}
