// SPDX-License-Identifier: MPL-2.0

//! The element's reference stays in step with the element.

use gst::glib;
use gst::prelude::*;

use crate::rig::make_element;

const MANUAL: &str = include_str!("../../docs/element.md");

/// The cells of the table under `heading`, without its header and without code marks.
fn table(heading: &str) -> Vec<Vec<String>> {
    let section = MANUAL.lines().skip_while(|line| *line != heading);
    let is_row = |line: &&str| line.starts_with('|');
    let rows = section.skip_while(|line| !is_row(line)).take_while(is_row);
    let cell = |cell: &str| cell.trim().replace('`', "");
    rows.skip(2)
        .map(|row| row.split('|').skip(1).map(cell).collect())
        .collect()
}

fn first_column(heading: &str) -> Vec<String> {
    table(heading).iter().map(|row| row[0].clone()).collect()
}

fn own_properties(element: &gst::Element) -> Vec<glib::ParamSpec> {
    let all = element.list_properties().into_iter();
    all.filter(|spec| spec.owner_type() == element.type_())
        .collect()
}

#[test]
fn it_lists_every_property_with_its_default_and_choices() {
    let element = make_element();
    let specs = own_properties(&element);
    let names: Vec<&str> = specs.iter().map(glib::ParamSpec::name).collect();
    assert_eq!(first_column("## Properties"), names);

    for (spec, row) in specs.iter().zip(table("## Properties")) {
        let value = element.property_value(spec.name());
        let default = row[1].as_str();
        let agrees = match default {
            "read-only" => !spec.flags().contains(glib::ParamFlags::WRITABLE),
            "none" => value.get::<Option<gst::Structure>>() == Ok(None),
            _ => value.eq(&glib::Value::deserialize(default, value.type_()).unwrap()),
        };
        assert!(agrees, "{} is {value:?}, not {default}", spec.name());

        if let Some(choices) = glib::EnumClass::with_type(spec.value_type()) {
            let described = |choice: &glib::EnumValue| row[2].contains(choice.nick());
            assert!(choices.values().iter().all(described), "{}", spec.name());
        }
    }
}

#[test]
fn it_lists_every_statistic_with_its_type() {
    let stats: gst::Structure = make_element().property("stats");
    let fields: Vec<[&str; 2]> = stats
        .iter()
        .map(|(name, value)| [name.as_str(), &value.type_().name()[1..]])
        .collect();
    let rows = table("## Statistics");
    let listed: Vec<&[String]> = rows.iter().map(|row| &row[..2]).collect();
    assert_eq!(listed, fields);
}
