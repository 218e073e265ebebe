use super::*;

const SCHEMA: Schema = Schema {
    name: "a TEC table",
    required: &[("time", Kind::Time), ("satellite", Kind::Text), ("tec", Kind::Number)],
    optional: &[("elevation", Kind::Number)],
};
const CLEAN: &str = "time,satellite,tec\n2024-01-13T00:00:00Z,G01,1.5\n2024-02-01T00:00:30Z,G02,-1234.25\n";

#[test]
fn saved_forms_give_the_clean_values() {
    let utf16 = |mark: &str, unit: fn(u16) -> [u8; 2]| {
        format!("{mark}{CLEAN}").encode_utf16().flat_map(unit).collect::<Vec<u8>>()
    };
    let mut forms =
        vec![utf16("\u{feff}", u16::to_le_bytes), utf16("\u{feff}", u16::to_be_bytes), utf16("", u16::to_le_bytes)];
    forms.extend(
        [
            CLEAN.to_string(),
            format!("\u{feff}{CLEAN}"),
            CLEAN.replace('\n', "\r\n"),
            CLEAN.replace('\n', "\r"),
            CLEAN.replace('\n', "\n,,\n\n"),
            CLEAN.replace(',', ";").replace('.', ","),
            CLEAN.replace(',', "\t"),
            CLEAN.replace(',', "   "),
            CLEAN.replace(',', " , ").to_uppercase(),
            CLEAN.replace("tec\n", "\"TEC (TECU)\"\n").replace("-1234", "\u{2212}1234"),
            format!("The time series of tec for each satellite, 2024\n\n{CLEAN}"),
            CLEAN.replace("2024-01-13T", "13/01/2024 ").replace("2024-02-01T", "01/02/2024 "),
            CLEAN.replace("2024-01-13T", "1/13/2024 ").replace("2024-02-01T", "2/1/2024 "),
        ]
        .map(String::into_bytes),
    );
    for form in forms {
        let shown = String::from_utf8_lossy(&form);
        assert!(SCHEMA.recognises(&form), "{shown}");
        let table = SCHEMA.read(&form).unwrap_or_else(|error| panic!("{shown}: {error}"));
        assert_eq!(table.numbers("time"), [1_705_104_000.0, 1_706_745_630.0], "{shown}");
        assert_eq!(table.numbers("tec"), [1.5, -1234.25], "{shown}");
        assert_eq!(table.texts("satellite"), ["G01", "G02"], "{shown}");
        assert!(table.faults.is_empty() && table.optional("elevation").is_none(), "{shown}");
    }
}

#[test]
fn ambiguous_forms_name_their_cause() {
    for (form, cause) in [
        ("time,satellite,tec\n01/02/2024,G01,1\n", "day or the month"),
        ("time;satellite;tec\n2024-01-01;G01;1,234\n", "decimals or thousands"),
        ("time;satellite;tec\n2024-01-01;G01;1.234\n2024-01-01;G02;1,5\n", "both a point"),
        ("time,satellite,tec\n2024-01-01,G01,1,5\n", "4 fields"),
        ("time,satellite,tec,TEC\n2024-01-01,G01,1,2\n", "twice"),
        ("time,satellite,tec (m-2)\n2024-01-01,G01,1\n", "convert it"),
        ("time,sat,tec\n2024-01-01,G01,1\n", "`satellite` is missing"),
        ("time,satellite,tec\n", "no rows"),
    ] {
        let error = SCHEMA.read(form.as_bytes()).err().expect(form).to_string();
        assert!(error.contains(cause), "{form}: {error}");
    }
}

#[test]
fn a_bad_row_is_named_and_costs_no_other() {
    let table =
        SCHEMA.read(format!("{CLEAN}\n2024-03-01,G03,high\n2024-03-01,G04,\n2024-03-01,G0").as_bytes()).unwrap();
    assert_eq!(table.lines, [2, 3, 6]);
    assert!(table.numbers("tec")[2].is_nan());
    assert_eq!(table.faults[0].to_string(), "line 5: `tec` is \"high\", not a number");
    assert!(table.faults[1].to_string().starts_with("line 7: 2 fields"));
}

#[test]
fn a_spreadsheet_error_is_no_comment() {
    let table = SCHEMA.read(format!("{CLEAN}# checked\n#VALUE!,G03,1\n#N/A,G04,2\n").as_bytes()).unwrap();
    assert!(table.faults.len() == 1 && table.faults[0].to_string().starts_with("line 5: `time` is \"#VALUE!\""));
    assert_eq!(table.complete().err().unwrap().to_string(), "line 6: `time` is missing");
}
