//! Holds the code to the rules in `docs/architecture.md`.

mod source;

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use source::Source;

const CRATES: [&str; 3] = ["src/lib.rs", "benches/fleet/main.rs", "tests/it/main.rs"];

/// The rows of the table of folders: each folder or file in `src/`, and those that it may use.
fn allowed_imports() -> BTreeMap<String, BTreeSet<String>> {
    let page = fs::read_to_string("docs/architecture.md").expect("the page is there");
    let quoted = |cell: &str| cell.split('`').skip(1).step_by(2).map(String::from).collect();
    let rows = page.lines().skip_while(|line| !line.ends_with("| May use |")).skip(2);
    let mut table = BTreeMap::new();
    for row in rows.take_while(|line| line.starts_with('|')) {
        let cells: Vec<_> = row.trim_matches('|').split('|').collect();
        let names: BTreeSet<String> = quoted(cells[0]);
        for name in names {
            table.insert(name, quoted(cells[cells.len() - 1]));
        }
    }
    table
}

/// The name in that table of what holds `file`, such as `fleet/` or `text.rs`.
fn row_of(file: &Path) -> String {
    let inner = file.strip_prefix("src").expect("it is in the library").to_string_lossy();
    inner.split_inclusive('/').next().unwrap_or_default().to_owned()
}

/// The two neighbours in one folder that hold `from` and `to`. Each is a file or a folder.
fn neighbours(from: &Path, to: &Path) -> (PathBuf, PathBuf) {
    let shared = from.iter().zip(to).take_while(|(a, b)| a == b).count();
    (from.iter().take(shared + 1).collect(), to.iter().take(shared + 1).collect())
}

/// The imports that lie on a circle, or between two.
fn circles<T: Ord + Clone>(mut imports: BTreeSet<(T, T)>) -> BTreeSet<(T, T)> {
    loop {
        let importers: BTreeSet<T> = imports.iter().map(|(from, _)| from.clone()).collect();
        let imported: BTreeSet<T> = imports.iter().map(|(_, to)| to.clone()).collect();
        let before = imports.len();
        imports.retain(|(from, to)| imported.contains(from) && importers.contains(to));
        if imports.len() == before {
            return imports;
        }
    }
}

fn assert_none(
    problem: &str,
    pairs: impl IntoIterator<Item = (impl AsRef<Path>, impl AsRef<Path>)>,
) {
    let line = |from: &Path, to: &Path| format!("{} -> {}", from.display(), to.display());
    let lines: Vec<_> =
        pairs.into_iter().map(|(from, to)| line(from.as_ref(), to.as_ref())).collect();
    assert!(lines.is_empty(), "{problem}:\n{}", lines.join("\n"));
}

#[test]
fn a_folder_imports_only_what_the_docs_allow_it() {
    let allowed = allowed_imports();
    let source = Source::read(Path::new("src/lib.rs"));
    let is_forbidden = |&(from, to): &(&Path, &Path)| {
        let may_use = allowed.get(&row_of(from));
        row_of(from) != row_of(to) && may_use.is_none_or(|rows| !rows.contains(&row_of(to)))
    };
    let forbidden = source.imports().into_iter().filter(is_forbidden);
    assert_none("the table in docs/architecture.md does not allow these imports", forbidden);
}

#[test]
fn no_files_or_folders_import_each_other_in_a_circle() {
    let sources = CRATES.map(|root| Source::read(Path::new(root)));
    let imports = sources.iter().flat_map(Source::imports);
    let imports = imports.map(|(from, to)| neighbours(from, to)).collect();
    assert_none("move what these share to a file of its own", circles(imports));
}

#[test]
fn a_type_has_its_methods_in_the_file_that_defines_it() {
    let sources = CRATES.map(|root| Source::read(Path::new(root)));
    let strays = sources.iter().flat_map(Source::stray_impls);
    assert_none("each of these has an impl block for a type from the other", strays);
}

#[test]
fn a_circle_through_a_re_export_or_a_macro_is_found() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("inner")).unwrap();
    for (name, text) in [
        ("lib.rs", "mod a; mod c; mod inner;"),
        ("a.rs", "use crate::inner::B; pub struct A; impl B {}"),
        ("c.rs", "use crate::a::A; pub struct C;"),
        ("inner/mod.rs", "mod b; pub use b::B;"),
        (
            "inner/b.rs",
            "pub struct B; m!(x = %crate::a::A); #[cfg(test)] mod t { use crate::c::C; }",
        ),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let source = Source::read(&folder.path().join("lib.rs"));
    let a = folder.path().join("a.rs");
    let b = folder.path().join("inner/b.rs");
    assert_eq!(circles(source.imports()), [(&*a, &*b), (&*b, &*a)].into());
    assert_eq!(source.stray_impls(), [(&*a, &*b)].into());
}
