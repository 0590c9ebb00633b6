//! Tests that cross crates are in `tests/`. This library only has the manual's snippets compiled.

macro_rules! compile {
    ($($name:ident: $path:literal,)+) => {$(
        #[cfg(doctest)]
        #[doc = include_str!(concat!("../../", $path))]
        mod $name {}
    )+

        #[test]
        fn every_page_of_the_manual_is_listed() {
            for page in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../docs")).unwrap() {
                let path = format!("docs/{}", page.unwrap().file_name().display());
                assert!(!path.ends_with(".md") || [$($path),+].contains(&&*path), "{path}");
            }
        }
    };
}

compile! {
    readme: "README.md",
    api_keys: "docs/api-keys.md",
    architecture: "docs/architecture.md",
    browser: "docs/browser.md",
    changing_claims: "docs/changing-claims.md",
    command_line: "docs/command-line.md",
    configuration: "docs/configuration.md",
    custom_storage: "docs/custom-storage.md",
    deploying: "docs/deploying.md",
    development: "docs/development.md",
    from_acton_service: "docs/from-acton-service.md",
    getting_started: "docs/getting-started.md",
    http: "docs/http.md",
    keys: "docs/keys.md",
    logout: "docs/logout.md",
    one_time_tokens: "docs/one-time-tokens.md",
    performance: "docs/performance.md",
    recipes: "docs/recipes.md",
    rotation: "docs/rotation.md",
    security: "docs/security.md",
    storage: "docs/storage.md",
    streams: "docs/streams.md",
}
