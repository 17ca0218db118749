//! The schema for editors, shell completions, the manual page, help and colour.

use std::collections::BTreeSet;
use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::common::{Scratch, files};

pub struct Schema(Value);

impl Schema {
    pub fn new() -> Self {
        Self(serde_json::from_str(&Scratch::new().kantor(&["schema"]).stdout).unwrap())
    }

    /// Whether a part of a deck has only known keys, with values of their forms. It may lack any key.
    pub fn allows_part(mut self, part: &Value) -> bool {
        fn relax(rule: &mut Value) {
            match rule {
                Value::Object(keywords) => {
                    keywords.remove("required");
                    keywords.values_mut().for_each(relax);
                }
                Value::Array(rules) => rules.iter_mut().for_each(relax),
                _ => {}
            }
        }
        relax(&mut self.0);
        self.allows(&self.0, part)
    }

    /// The plain forms that a rule allows.
    fn forms<'a>(&'a self, rule: &'a Value) -> Vec<&'a Value> {
        if let Some(pointer) = rule["$ref"].as_str() {
            return self.forms(self.0.pointer(&pointer[1..]).expect(pointer));
        }
        match rule["anyOf"].as_array() {
            Some(rules) => rules.iter().flat_map(|rule| self.forms(rule)).collect(),
            None => vec![rule],
        }
    }

    /// Knows just the keywords that the schema uses, and fails on any other.
    fn allows(&self, rule: &Value, value: &Value) -> bool {
        let is = |kind: &Value| match kind.as_str().unwrap() {
            "number" => value.is_number(),
            "integer" => value.is_i64(),
            "string" => value.is_string(),
            "boolean" => value.is_boolean(),
            "array" => value.is_array(),
            _ => value.is_object(),
        };
        let list = |value: &Value| value.as_array().cloned().unwrap_or_default();
        let holds = |form: &Value, keyword: &str, detail: &Value| match keyword {
            "type" => list(detail).iter().any(is) || detail.is_string() && is(detail),
            "enum" => list(detail).contains(value),
            "items" => list(value).iter().all(|item| self.allows(detail, item)),
            "minItems" => Some(list(value).len() as u64) >= detail.as_u64(),
            "maxItems" => Some(list(value).len() as u64) <= detail.as_u64(),
            "required" => list(detail)
                .iter()
                .all(|key| value.get(key.as_str().unwrap()).is_some()),
            "additionalProperties" => (value.as_object().into_iter().flatten())
                .all(|(key, entry)| self.allows(entry_rule(form, key), entry)),
            "properties" | "description" | "title" | "$schema" | "definitions" => true,
            _ => panic!("the keyword {keyword} is not checked"),
        };
        self.forms(rule).into_iter().any(|form| {
            let keywords = form.as_object();
            keywords.is_some_and(|all| {
                all.iter()
                    .all(|(keyword, detail)| holds(form, keyword, detail))
            })
        })
    }

    /// Calls `visit` with the path of each table in `value` whose keys are fixed, and all the keys
    /// that the schema has there.
    fn walk(
        &self,
        rules: &[&Value],
        value: &Value,
        path: &str,
        visit: &mut dyn FnMut(&str, BTreeSet<&str>),
    ) {
        let forms: Vec<_> = rules.iter().flat_map(|rule| self.forms(rule)).collect();
        for (k, item) in value.as_array().into_iter().flatten().enumerate() {
            let rules: Vec<_> = forms.iter().map(|form| &form["items"]).collect();
            self.walk(&rules, item, &format!("{path}/{k}"), visit);
        }
        for (key, entry) in value.as_object().into_iter().flatten() {
            let rules: Vec<_> = forms.iter().map(|form| entry_rule(form, key)).collect();
            self.walk(&rules, entry, &format!("{path}/{key}"), visit);
        }
        let is_open =
            |form: &&Value| form["additionalProperties"].is_object() && self.allows(form, value);
        if value.is_object() && !forms.iter().any(is_open) {
            let known = forms
                .iter()
                .filter_map(|form| form["properties"].as_object());
            visit(
                path,
                known
                    .flat_map(|keys| keys.keys().map(String::as_str))
                    .collect(),
            );
        }
    }
}

fn entry_rule<'a>(form: &'a Value, key: &str) -> &'a Value {
    form["properties"]
        .get(key)
        .unwrap_or(&form["additionalProperties"])
}

/// JSON has no infinity, so a large number stands for it.
pub fn to_json(value: &toml::Value) -> Value {
    match value {
        toml::Value::Float(number) => json!(number.clamp(f64::MIN, f64::MAX)),
        toml::Value::Array(items) => items.iter().map(to_json).collect(),
        toml::Value::Table(entries) => entries
            .iter()
            .map(|(k, v)| (k.clone(), to_json(v)))
            .collect(),
        other => json!(other),
    }
}

/// Decks with the tables that the examples may lack.
const RARE: &[&str] = &[
    "axis.x = { range = [0, 1], mesh = { order = 4 }, left = { robin = 1 } }\nbound.count = 1",
    "axis.x.range = [0, 1]\nequation.channels = 1\nequation.potential.file = 'v.csv'\nbound.count = 1",
    "region = { variables = ['x', 'y'], box = [[0, 1], [0, 1]], mesh = { order = 4 } }\nbound.count = 1",
];

fn examples() -> Vec<(String, toml::Value)> {
    let paths = files("decks", "toml");
    let read = |path| toml::from_str(&fs::read_to_string(path).unwrap()).unwrap();
    let rare = RARE
        .iter()
        .map(|&deck| (deck.to_owned(), toml::from_str(deck).unwrap()));
    paths
        .iter()
        .map(|path| (path.display().to_string(), read(path)))
        .chain(rare)
        .collect()
}

#[test]
fn the_schema_accepts_every_example_and_refuses_slips() {
    let schema = Schema::new();
    for (name, deck) in examples() {
        for (key, value) in to_json(&deck).as_object().unwrap() {
            let part = json!({ key: value });
            assert!(
                schema.allows(&schema.0, &part),
                "the schema refuses `{key}` of {name}"
            );
        }
    }
    for slip in [
        json!({ "bound": { "cuont": 3 } }),
        json!({ "axis": { "x": { "range": [0] } } }),
        json!({ "axis": { "x": { "range": [0, 1], "left": "nuemann" } } }),
        json!({ "output": { "plots": "no" } }),
    ] {
        assert!(!schema.allows(&schema.0, &slip), "{slip}");
    }
}

/// The reader lists the keys of a table when it meets one that is like none of them.
#[test]
fn the_schema_has_every_key_that_the_reader_knows() {
    let (schema, mut seen) = (Schema::new(), BTreeSet::new());
    for (name, deck) in examples() {
        schema.walk(&[&schema.0], &to_json(&deck), "", &mut |path, keys| {
            let mut changed = deck.clone();
            let table = (path.split('/').skip(1)).fold(&mut changed, |value, step| {
                match step.parse::<usize>() {
                    Ok(index) => &mut value[index],
                    Err(_) => &mut value[step],
                }
            });
            let table = table.as_table_mut().unwrap();
            if !seen.insert(format!("{keys:?} {:?}", table.keys().collect::<Vec<_>>())) {
                return;
            }
            table.insert("zzzzzzzzzzzz".to_owned(), 1.into());
            let scratch = Scratch::new().with("deck.toml", toml::to_string(&changed).unwrap());
            let message = scratch.kantor(&["check", "deck.toml"]).stderr;
            let list = message
                .split("the keys here are")
                .nth(1)
                .unwrap_or_default();
            for key in list.split('`').skip(1).step_by(2) {
                assert!(
                    keys.contains(key),
                    "docs/kantor.schema.json lacks `{key}` at {path} of {name}"
                );
                seen.insert(key.to_owned());
            }
        });
    }
    assert!(
        [
            "smoothness",
            "plots",
            "window",
            "triangle",
            "polygon",
            "kicks"
        ]
        .iter()
        .all(|&key| seen.contains(key)),
        "{seen:?}"
    );
}

#[test]
fn bash_completes_commands_options_and_examples() {
    let script = Scratch::new().kantor(&["completions", "bash"]).stdout;
    let scratch = Scratch::new().with("kantor.bash", script);
    for (before, start, whole) in [
        ("", "mer", "merge"),
        ("run", "--res", "--resume"),
        ("new", "hydro", "hydrogen"),
    ] {
        let line = format!(
            "source ./kantor.bash; COMP_WORDS=(kantor {before} {start}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1)); \
             _kantor kantor {start} \"{before}\"; printf '%s\\n' \"${{COMPREPLY[@]}}\""
        );
        let output = Command::new("bash")
            .args(["-c", &line])
            .current_dir(scratch.path(""))
            .output()
            .unwrap();
        assert!(
            String::from_utf8_lossy(&output.stdout)
                .lines()
                .any(|word| word == whole),
            "{output:?}"
        );
    }
}

#[test]
fn every_command_has_an_example_in_its_help_and_in_the_manual() {
    let scratch = Scratch::new();
    let (help, manual) = (
        scratch.kantor(&["--help"]).stdout,
        scratch.kantor(&["manual"]).stdout,
    );
    let list = help
        .split("Commands:\n")
        .nth(1)
        .unwrap()
        .lines()
        .take_while(|line| !line.is_empty());
    for command in list
        .filter_map(|line| line.split_whitespace().next())
        .filter(|&name| name != "help")
    {
        let example = format!("  kantor {command}");
        assert!(
            scratch
                .kantor(&[command, "--help"])
                .stdout
                .contains(&example),
            "{command}"
        );
        assert!(manual.contains(&format!(".SS {command}\n")) && manual.contains(&example));
    }
    assert!(manual.contains(".TH kantor 1") && manual.contains("EXIT STATUS"));
}

/// util-linux's `script` gives the program a terminal.
#[cfg(target_os = "linux")]
#[test]
fn a_terminal_gets_colour_unless_no_color_is_set() {
    let scratch = Scratch::new().with("bad.toml", "[bound]\ncuont = 1");
    for arguments in ["check bad.toml", "--help"] {
        let is_coloured = |no_color: &str| {
            let line = format!("'{}' {arguments}", env!("CARGO_BIN_EXE_kantor"));
            let mut command = Command::new("script");
            command
                .args(["-qc", &line, "/dev/null"])
                .current_dir(scratch.path(""));
            command.envs([("TERM", "xterm"), ("NO_COLOR", no_color)]);
            command.output().unwrap().stdout.contains(&0x1b)
        };
        assert_eq!(
            [is_coloured(""), is_coloured("1")],
            [true, false],
            "{arguments}"
        );
    }
    assert!(
        !scratch
            .kantor(&["check", "bad.toml"])
            .stderr
            .contains('\x1b')
    );
}
