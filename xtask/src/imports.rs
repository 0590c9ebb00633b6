//! Finding files that import each other in a circle.

use std::collections::BTreeSet;

/// Reads `use crate::a::b` and `use super::b`, and does not follow re-exports. A module and its own
/// submodules may import each other.
pub(crate) fn cycles(sources: &[(&str, String)]) -> Option<String> {
    let modules: BTreeSet<String> = sources.iter().map(|(path, _)| module_of(path)).collect();
    let mut edges = BTreeSet::new();
    for (path, text) in sources {
        let from = module_of(path);
        let statements = text.split("\nuse ").skip(1).filter_map(|rest| rest.split(';').next());
        for target in statements.flat_map(|statement| targets(&from, statement)) {
            let to = modules.iter().filter(|module| is_within(&target, module)).max();
            let to = to.filter(|to| !is_within(&from, to) && !is_within(to, &from));
            edges.extend(to.map(|to| (from.clone(), to.clone())));
        }
    }
    // An edge is in no cycle unless another edge leads to it, and another leads on from it.
    loop {
        let before = edges.clone();
        edges.retain(|(from, to)| {
            before.iter().any(|edge| edge.1 == *from) && before.iter().any(|edge| edge.0 == *to)
        });
        if edges == before {
            break;
        }
    }
    let edges: Vec<_> = edges.iter().map(|(from, to)| format!("{from} -> {to}")).collect();
    (!edges.is_empty()).then(|| format!("imports form a cycle: {}", edges.join(", ")))
}

fn module_of(path: &str) -> String {
    let (package, path) = path.trim_end_matches(".rs").split_once("/src").unwrap_or_default();
    let path = path.trim_end_matches("/mod").trim_end_matches("/lib").trim_end_matches("/main");
    format!("{package}{}", path.replace('/', "::"))
}

fn targets(module: &str, statement: &str) -> Vec<String> {
    let (base, rest) = match statement.split_once("::") {
        Some(("crate", rest)) => (module.split("::").next(), rest),
        Some(("super", rest)) => (module.rsplit_once("::").map(|(parent, _)| parent), rest),
        _ => return Vec::new(),
    };
    let (base, rest) = (base.unwrap_or_default(), rest.trim_end_matches('}'));
    let (prefix, names) = rest.split_once('{').unwrap_or(("", rest));
    names.split(',').map(str::trim).map(|name| format!("{base}::{prefix}{name}")).collect()
}

fn is_within(path: &str, module: &str) -> bool {
    path.strip_prefix(module).is_some_and(|rest| rest.is_empty() || rest.starts_with("::"))
}

#[cfg(test)]
mod tests {
    use super::cycles;

    fn found(in_b: &str, in_d: &str) -> Option<String> {
        let files = [
            ("x/src/a/mod.rs", "use crate::{Root, b};"),
            ("x/src/a/c.rs", "use super::A;\nuse crate::b::{B, C};"),
            ("x/src/b.rs", in_b),
            ("x/src/d.rs", in_d),
        ];
        let found = cycles(&files.map(|(path, text)| (path, format!("//! A file.\n{text}"))))?;
        Some(found.replace("imports form a cycle: ", "").replace("x::", ""))
    }

    #[test]
    fn two_files_may_not_import_each_other() {
        assert_eq!(found("use crate::Root;", "use crate::b;"), None);
        assert_eq!(found("use crate::a::A;", "").unwrap(), "a -> b, b -> a");
        assert_eq!(found("use super::a::c::C;", "").unwrap(), "a::c -> b, b -> a::c");
    }

    #[test]
    fn nor_may_three_in_a_circle() {
        let circle = found("use crate::{\n    Root,\n    d,\n};", "use crate::a::A;");
        assert_eq!(circle.unwrap(), "a -> b, b -> d, d -> a");
    }
}
