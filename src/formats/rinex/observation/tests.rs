//! Files that have tripped other readers.

use super::*;

fn line(content: &str, label: &str) -> String {
    format!("{content:<60}{label}\n")
}

fn header(version: f64, types: &str, compact: bool) -> String {
    let crinex = line(
        if version < 3.0 {
            "1.0                 COMPACT RINEX FORMAT"
        } else {
            "3.0                 COMPACT RINEX FORMAT"
        },
        "CRINEX VERS   / TYPE",
    );
    [
        if compact { crinex + &line("", "CRINEX PROG / DATE") } else { String::new() },
        line(&format!("{version:9.2}           OBSERVATION DATA    G"), "RINEX VERSION / TYPE"),
        line(types, if version < 3.0 { "# / TYPES OF OBSERV" } else { "SYS / # / OBS TYPES" }),
        line("", "END OF HEADER"),
    ]
    .concat()
}

/// Each epoch's second and values, and the faults.
fn read(text: &str) -> (Vec<(f64, Vec<i64>)>, Vec<String>) {
    let mut lines = Lines::new(text.as_bytes());
    let (mut reader, mut epochs, mut faults) =
        (Reader::new(Header::read(&mut lines).unwrap(), lines), Vec::new(), Vec::new());
    while let Some(outcome) = reader.advance() {
        match outcome {
            Ok(()) => epochs.push((
                reader.epoch.label_s % 60.0,
                reader.epoch.values.iter().map(|value| value.thousandths).collect(),
            )),
            Err(fault) => faults.push(fault.to_string()),
        }
    }
    (epochs, faults)
}

const TYPES_2: &str = "     2    L1    L2";
const TYPES_3: &str = "G    2 L1C L2W";
const FIRST_2: &str = " 24  1 10  0  0  0.0000000  0  1G07\n         1.000           2.000\n";
const SECOND_2: &str = " 24  1 10  0  0 30.0000000  0  1G07\n         3.000           4.000\n";
const FIRST_3: &str = "> 2024 01 10 00 00  0.0000000  0  1\nG07         1.000           2.000\n";
const SECOND_3: &str = "> 2024 01 10 00 00 30.0000000  0  1\nG07         3.000           4.000\n";
const FIRST_COMPACT: &str = "> 2024 01 10 00 00  0.0000000  0  1      G07\n\n3&1000 3&2000\n";

fn both() -> (Vec<(f64, Vec<i64>)>, Vec<String>) {
    (vec![(0.0, vec![1000, 2000]), (30.0, vec![3000, 4000])], Vec::new())
}

#[test]
fn an_event_without_a_date_is_no_epoch() {
    let comment = line("spliced here", "COMMENT");
    assert_eq!(read(&format!("{}{FIRST_2}{:28}4  1\n{comment}{SECOND_2}", header(2.11, TYPES_2, false), "")), both());
    assert_eq!(read(&format!("{}{FIRST_3}>{:30}4  1\n{comment}{SECOND_3}", header(3.04, TYPES_3, false), "")), both());
}

#[test]
fn a_dated_comment_is_no_epoch() {
    let event = format!(" 24  1 10  0  0 15.0000000  4  1\n{}", line(" 24  1 10  0  0 20.0000000  0  1G07", "COMMENT"));
    assert_eq!(read(&format!("{}{FIRST_2}{event}{SECOND_2}", header(2.11, TYPES_2, false))), both());
}

#[test]
fn an_event_may_change_the_types() {
    let event = format!(">{:30}4  1\n{}", "", line("G    3 S1C L1C L2W", "SYS / # / OBS TYPES"));
    let second = SECOND_3.replace("G07", "G07        45.000  ");
    assert_eq!(read(&format!("{}{FIRST_3}{event}{second}", header(3.04, TYPES_3, false))).0[1].1, [0, 3000, 4000]);
}

#[test]
fn a_compact_file_may_hold_an_event() {
    let event = format!("> 2024 01 10 00 00 15.0000000  4  1\n{}", line("antenna cleaned", "COMMENT"));
    let second = "> 2024 01 10 00 00 30.0000000  0  1      G07\n\n3&3000 3&4000\n";
    assert_eq!(read(&format!("{}{FIRST_COMPACT}{event}{second}", header(3.04, TYPES_3, true))), both());
}

#[test]
fn a_compact_clock_offset_may_be_of_any_size() {
    let first = FIRST_COMPACT.replace("\n\n", "\n3&-999999999999999999999\n");
    assert_eq!(
        read(&format!("{}{first}{:19}3\n888888888888888888888\n2000 2000\n", header(3.04, TYPES_3, true), "")),
        both()
    );
}

#[test]
fn the_list_of_types_counts_for_more_than_its_count() {
    assert_eq!(read(&format!("{}{FIRST_2}{SECOND_2}", header(2.11, "     1    L1    L2", false))), both());
    assert_eq!(read(&format!("{}{FIRST_3}{SECOND_3}", header(3.04, "G    1 L1C L2W", false))), both());
}

#[test]
fn a_last_epoch_that_is_cut_anywhere_never_gives_a_wrong_value() {
    let compact = format!("{:19}3\n\n2000 2000\n", "");
    for (start, last) in [
        (header(2.11, TYPES_2, false) + FIRST_2, SECOND_2),
        (header(3.04, TYPES_3, false) + FIRST_3, SECOND_3),
        (header(3.04, TYPES_3, true) + FIRST_COMPACT, &compact),
    ] {
        for length in 1..last.len() {
            let (epochs, faults) = read(&format!("{start}{}", &last[..length]));
            assert_eq!(epochs[0], both().0[0]);
            match epochs.get(1) {
                Some(epoch) => assert!(
                    epoch.1.iter().zip([3000, 4000]).all(|(&ours, value)| ours == value || ours == 0),
                    "{length}"
                ),
                None => {
                    assert!(last[..length].trim().is_empty() || faults[0].contains("cut off"), "{length}: {faults:?}")
                }
            }
        }
    }
}

#[test]
fn a_compact_file_may_repeat_an_epoch_and_end_in_blank_lines() {
    let (epochs, faults) =
        read(&format!("{}{FIRST_COMPACT}\n\n0 0\n{:19}3\n\n2000 2000\n\n\n", header(3.04, TYPES_3, true), ""));
    assert_eq!((epochs[1..].to_vec(), faults), both());
}

#[test]
fn files_may_be_joined_end_to_end() {
    let first = header(3.04, TYPES_3, true) + FIRST_COMPACT;
    assert_eq!(read(&format!("{first}{}{SECOND_2}", header(2.11, TYPES_2, false))), both());
}
