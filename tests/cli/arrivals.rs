//! Inputs arrive in random pieces and order, with repeats, are sometimes deleted once done, and are exported after each
//! arrival. In the end no row is missing, and none counts twice.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rand::seq::SliceRandom;
use rand::{Rng, SeedableRng};

use crate::pieces::{COARSE, Rinex, drifts, grid_counts, madrigal_times};
use crate::radar::dumps::Dumps;
use crate::support::{Results, Scratch};

/// `HEAVISIDE_ARRIVAL_SEEDS=200` digs deeper.
fn seeds() -> Range<u64> {
    0..std::env::var("HEAVISIDE_ARRIVAL_SEEDS").map_or(6, |count| count.parse().unwrap())
}

/// Paths within the folder of inputs, and contents.
type Files = Vec<(String, Vec<u8>)>;

struct Record<'a> {
    /// The method, and all that it is given beside the pieces.
    command: &'a str,
    /// The count of the rows or epochs that pieces are cut from.
    length: usize,
    /// The files of some of them. A piece that has only one is named by the second argument.
    piece: &'a dyn Fn(Range<usize>, &str) -> Files,
    formats: &'a [&'a str],
}

impl Record<'_> {
    /// Leaves the results in `out`, and each export in a folder of its format's name.
    fn arrive(&self, scratch: &Scratch, seed: u64) {
        let mut random = rand_pcg::Pcg64::seed_from_u64(seed);
        let mut cuts = BTreeSet::from([0, self.length]);
        cuts.extend((0..4).map(|_| random.random_range(0..self.length)));
        let mut pieces = Vec::from_iter(cuts.iter().zip(cuts.iter().skip(1)).map(|(&start, &end)| start..end));
        // One comes again, and one overlaps others.
        pieces.push(pieces[random.random_range(0..pieces.len())].clone());
        let start = random.random_range(0..self.length);
        pieces.push(start..random.random_range(start..self.length) + 1);
        pieces.shuffle(&mut random);

        for folder in ["in", "out"].iter().chain(self.formats).filter(|folder| scratch.path(folder).exists()) {
            scratch.remove(folder);
        }
        for piece in pieces {
            let name = if random.random_bool(0.3) { "latest".into() } else { format!("{}-{}", piece.start, piece.end) };
            let files = (self.piece)(piece, &name);
            let paths = Vec::from_iter(files.iter().map(|(path, _)| format!("in/{path}")));
            paths.iter().zip(&files).for_each(|(path, (_, content))| scratch.write(path, content));
            let inputs = if random.random_bool(0.3) { paths.join(" ") } else { "in".into() };
            scratch.ok(&format!("{} {inputs} --config recommended -o out", self.command));
            if random.random_bool(0.4) {
                paths.iter().for_each(|path| scratch.remove(path));
            }
            let all = Vec::from_iter(scratch.list("out").iter().map(|name| format!("out/{name}")));
            for format in self.formats {
                // Some results may be too short to have a value.
                let outcome = scratch.run(&format!("export {} --format {format} -o {format}", all.join(" ")));
                assert!(outcome.code == 0 || outcome.stderr.contains("have no value"), "{seed}: {}", outcome.stderr);
            }
        }
        let status: serde_json::Value = serde_json::from_str(&scratch.ok("status out --json").stdout).unwrap();
        assert!(status["waiting"] == 0 && status["failed"] == 0, "seed {seed}: {status:#}");
    }

    /// The result of all in one run.
    fn whole(&self, scratch: &Scratch) -> Results {
        (self.piece)(0..self.length, "all")
            .iter()
            .for_each(|(path, bytes)| scratch.write(&format!("all/{path}"), bytes));
        scratch.ok(&format!("{} all --config recommended -o whole", self.command));
        scratch.results("whole")
    }
}

fn times(results: &Results) -> BTreeSet<i64> {
    results.values("time").into_iter().map(|utc_s| utc_s as i64).collect()
}

#[test]
fn occultations() {
    let scratch = Scratch::new();
    scratch.ok("simulate occultation --count 12 -o simulated");
    let members = scratch.members("simulated/ionPrf_sim_2024_080.tar.gz");
    let loose = |rows: Range<usize>, _: &str| members[rows].to_vec();
    let packed = |rows: Range<usize>, name: &str| {
        scratch.pack("piece.tar.gz", &members[rows]);
        vec![(format!("{name}.tar.gz"), scratch.read("piece.tar.gz"))]
    };
    let record = |piece| Record { command: "occultation", length: 12, piece, formats: &[] };
    let keys = |results: Results| BTreeSet::from_iter(results.strings("occultation_key"));
    let expected = keys(record(&loose).whole(&scratch));
    for seed in seeds() {
        record(if seed % 2 == 0 { &loose } else { &packed }).arrive(&scratch, seed);
        assert!(expected.len() == 12 && keys(scratch.results("out")) == expected, "seed {seed}");
    }
}

#[test]
fn radar_dumps() {
    let scratch = Scratch::new();
    Dumps { in_hour_folders: true, ..Dumps::new(8) }.write(&scratch, "beata");
    let mut dumps = Files::new();
    for hour in scratch.list("beata").iter().map(|hour| format!("beata/{hour}")) {
        let paths = scratch.list(&hour).into_iter().map(|name| format!("{hour}/{name}"));
        dumps.extend(paths.map(|path| (path.clone(), scratch.read(&path))));
    }
    let piece = |steps: Range<usize>, _: &str| dumps[steps].to_vec();
    let record = Record { command: "isr", length: 8, piece: &piece, formats: &["madrigal", "guisdap"] };
    let expected = times(&record.whole(&scratch));
    for seed in seeds() {
        record.arrive(&scratch, seed);
        assert!(expected.len() == 8 && times(&scratch.results("out")) == expected, "seed {seed}");
        let exported = Vec::from_iter(expected.iter().map(|&utc_s| utc_s as f64));
        assert_eq!(madrigal_times(&scratch, "madrigal"), [exported], "seed {seed}");
        assert_eq!(scratch.list("guisdap"), ["2021-03-10_beata_5@uhf"], "seed {seed}");
        assert_eq!(scratch.list("guisdap/2021-03-10_beata_5@uhf").len(), 8, "seed {seed}");
    }
}

#[test]
fn drift_tables_across_midnight() {
    let scratch = Scratch::new();
    let piece =
        |maps: Range<usize>, name: &str| vec![(format!("{name}.csv"), drifts(maps.map(|map| 20 + map), "a").into())];
    let record = Record { command: &format!("convection {COARSE}"), length: 8, piece: &piece, formats: &[] };
    let expected = times(&record.whole(&scratch));
    for seed in seeds() {
        record.arrive(&scratch, seed);
        let results = scratch.results("out");
        assert!(expected.len() == 8 && times(&results) == expected, "seed {seed}");
        assert!(results.values("n_vectors").iter().all(|&count| count == 12.0), "seed {seed}");
        scratch.run("plot out --frames -o frames/map.png").expect(0, &["wrote 8 frames"]);
    }
}

#[test]
fn rinex_files_across_midnight() {
    let scratch = Scratch::new();
    let [station] = Rinex::simulate(&scratch, 4.0);
    let piece = |part: Range<usize>, name: &str| {
        vec![(format!("{name}.rnx"), station.piece(300 + 10 * part.start..300 + 10 * part.end).into())]
    };
    let record = Record { command: "roti sky.rnx", length: 12, piece: &piece, formats: &["grid"] };
    // By sample: whether any copy of it has a ROTI.
    let samples = |results: Results| {
        let mut all = BTreeMap::<(String, i64), bool>::new();
        let keys = results.strings("satellite").into_iter().zip(results.values("time"));
        for ((satellite, utc_s), roti) in keys.zip(results.values("roti")) {
            *all.entry((satellite, utc_s as i64)).or_default() |= !roti.is_nan();
        }
        all
    };
    let expected = samples(record.whole(&scratch));
    for seed in seeds() {
        record.arrive(&scratch, seed);
        let found = samples(scratch.results("out"));
        assert!(expected.len() > 500 && found.keys().eq(expected.keys()), "seed {seed}");
        let counts = grid_counts(&scratch, "grid");
        assert_eq!(counts.iter().sum::<f64>(), found.values().filter(|known| **known).count() as f64, "seed {seed}");
        assert!(counts.len() <= 2, "seed {seed}");
    }
}
