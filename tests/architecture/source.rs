//! Reads a crate's source, and finds which file imports which.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
};

use proc_macro2::{TokenStream, TokenTree};
use syn::{
    Attribute, Item, ItemImpl, ItemMod, ItemUse, Type, UseTree, Visibility,
    visit::{self, Visit},
};

/// The names that lead from the crate's root to a module or an item.
type Names = Vec<String>;

/// One file. Code under `#[cfg(test)]` is left out.
#[derive(Default)]
struct Module {
    file: PathBuf,
    children: Vec<String>,
    /// What each name that a `use` brings in stands for, as written.
    uses: BTreeMap<String, Names>,
    /// Every path in its code and its `use`s, as written.
    paths: Vec<Names>,
    /// The types that it has an `impl` block for, other than a trait's.
    implemented: Vec<Names>,
}

pub struct Source(BTreeMap<Names, Module>);

impl Source {
    /// Reads the crate whose root is the file `root`.
    pub fn read(root: &Path) -> Self {
        let mut source = Self(BTreeMap::new());
        source.add(Vec::new(), root);
        source
    }

    /// Pairs of a file and a file that it imports. A name counts where it is defined, however often
    /// it was re-exported on the way.
    pub fn imports(&self) -> BTreeSet<(&Path, &Path)> {
        self.references(|module| module.paths.iter().collect())
    }

    /// Pairs of a file with an `impl` block and another file that defines its type.
    pub fn stray_impls(&self) -> BTreeSet<(&Path, &Path)> {
        self.references(|module| module.implemented.iter().collect())
    }

    fn references(&self, paths_in: impl Fn(&Module) -> Vec<&Names>) -> BTreeSet<(&Path, &Path)> {
        let mut pairs = BTreeSet::new();
        for (names, module) in &self.0 {
            for path in paths_in(module) {
                let target = &self.0[&self.resolve(names, path)];
                if target.file != module.file {
                    pairs.insert((&*module.file, &*target.file));
                }
            }
        }
        pairs
    }

    fn add(&mut self, names: Names, file: &Path) {
        let text = fs::read_to_string(file).unwrap_or_else(|error| panic!("{file:?}: {error}"));
        let syntax = syn::parse_file(&text).unwrap_or_else(|error| panic!("{file:?}: {error}"));
        let mut module = Module { file: file.to_owned(), ..Module::default() };
        module.visit_file(&syntax);
        for child in &module.children {
            let flat = file.with_file_name(format!("{child}.rs"));
            let nested = file.with_file_name(child).join("mod.rs");
            let child_names = names.iter().chain([child]).cloned().collect();
            self.add(child_names, if flat.exists() { &flat } else { &nested });
        }
        self.0.insert(names, module);
    }

    /// The module that defines `path`, as written in the module `from`. For what another crate
    /// defines, that is the last module that names it.
    fn resolve(&self, from: &Names, path: &[String]) -> Names {
        let Some((first, rest)) = path.split_first() else { return from.clone() };
        let module = &self.0[from];
        match first.as_str() {
            "crate" => self.resolve(&Vec::new(), rest),
            "self" => self.resolve(from, rest),
            "super" => self.resolve(&from[..from.len().saturating_sub(1)].to_vec(), rest),
            _ if module.children.contains(first) => {
                self.resolve(&from.iter().chain([first]).cloned().collect(), rest)
            }
            // A `use` such as that of `anyhow::anyhow` would lead back to itself.
            _ => match module.uses.get(first).filter(|used| used[0] != *first) {
                Some(used) => self.resolve(from, &[used, rest].concat()),
                None => from.clone(),
            },
        }
    }
}

impl Module {
    /// Finds the paths in a macro's arguments, which may have any syntax.
    fn add_paths_in(&mut self, tokens: TokenStream) {
        let mut paths: Vec<Names> = Vec::new();
        let mut colons = 0;
        for token in tokens {
            match (&token, paths.last_mut()) {
                (TokenTree::Ident(name), Some(path)) if colons == 2 => path.push(name.to_string()),
                (TokenTree::Ident(name), _) => paths.push(vec![name.to_string()]),
                (TokenTree::Group(group), _) => self.add_paths_in(group.stream()),
                _ => {}
            }
            let is_colon = matches!(&token, TokenTree::Punct(mark) if mark.as_char() == ':');
            colons = if is_colon { colons + 1 } else { 0 };
        }
        self.paths.extend(paths.into_iter().filter(|path| path.len() > 1));
    }

    fn add_use(&mut self, mut path: Names, tree: &UseTree) {
        match tree {
            UseTree::Path(step) => {
                path.push(step.ident.to_string());
                self.add_use(path, &step.tree);
            }
            UseTree::Group(group) => {
                for tree in &group.items {
                    self.add_use(path.clone(), tree);
                }
            }
            UseTree::Name(name) => {
                if name.ident != "self" {
                    path.push(name.ident.to_string());
                }
                self.paths.push(path.clone());
                self.uses.insert(path[path.len() - 1].clone(), path);
            }
            UseTree::Rename(rename) => {
                path.push(rename.ident.to_string());
                self.paths.push(path.clone());
                self.uses.insert(rename.rename.to_string(), path);
            }
            UseTree::Glob(_) => self.paths.push(path),
        }
    }
}

impl Visit<'_> for Module {
    fn visit_item(&mut self, item: &Item) {
        match item {
            Item::Mod(ItemMod { attrs, .. }) if attrs.iter().any(is_cfg_test) => {}
            Item::Mod(ItemMod { ident, content: None, .. }) => {
                self.children.push(ident.to_string());
            }
            Item::Use(ItemUse { tree, .. }) => self.add_use(Vec::new(), tree),
            Item::Impl(ItemImpl { trait_: None, self_ty, .. }) => {
                if let Type::Path(kind) = &**self_ty {
                    self.implemented.push(names_of(&kind.path));
                }
                visit::visit_item(self, item);
            }
            _ => visit::visit_item(self, item),
        }
    }

    fn visit_path(&mut self, path: &syn::Path) {
        // A name that stands alone is local, or has come in by a `use`.
        if path.segments.len() > 1 {
            self.paths.push(names_of(path));
        }
        visit::visit_path(self, path);
    }

    /// The path in `pub(in crate::server)` imports nothing.
    fn visit_visibility(&mut self, _: &Visibility) {}

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.add_paths_in(call.tokens.clone());
    }
}

fn names_of(path: &syn::Path) -> Names {
    path.segments.iter().map(|segment| segment.ident.to_string()).collect()
}

fn is_cfg_test(attribute: &Attribute) -> bool {
    let condition = attribute.parse_args::<syn::Ident>();
    attribute.path().is_ident("cfg") && condition.is_ok_and(|name| name == "test")
}
