//! Which names a config gives its service, and when it must give one.

use tokenwheel::{Algorithm, Application, Config, MemoryRefreshStorage, TokenService};

use super::{Site, key_paths, shared_key, table};

fn names(issuer: &str, audience: &str) -> Application {
    let given = |name: &str| Some(name.to_owned()).filter(|name| !name.is_empty());
    Application { issuer: given(issuer), audience: given(audience) }
}

fn config(site: &Site, text: &str) -> Config {
    site.write_key("paseto", shared_key(Algorithm::V4Public));
    site.write_key("jwt", shared_key(Algorithm::Es256));
    Config::from_file(site.write("tokenwheel.toml", text)).unwrap()
}

#[test]
fn the_names_are_those_of_the_format_that_issues_and_never_those_of_the_lists() {
    let [paseto, only_verifies] = ["paseto", ""].map(|key| table(Algorithm::V4Public, key));
    let (jwt, keys) = (table(Algorithm::Es256, "jwt"), key_paths(&["paseto.verify"]));
    let lists = "issuers = ['x']\naudiences = ['y']";
    for (text, expected) in [
        (format!("{paseto}issuer = 'p'\n{jwt}issuer = 'j'"), names("p", "api")),
        (format!("{only_verifies}issuer = 'p'\n{jwt}issuer = 'j'\n{keys}"), names("j", "api")),
        (format!("{only_verifies}audience = 'b'\n{keys}{lists}"), names("", "b")),
    ] {
        let site = Site::new();
        let config = config(&site, &format!("[auth.tokens]\naudience = 'api'\n{text}"));
        let service = config.builder().unwrap().store(MemoryRefreshStorage::new()).build().unwrap();
        assert_eq!(service.application(), &expected, "{text}");
    }
}

#[test]
fn without_a_config_the_generator_gives_the_names_or_else_the_validator() {
    let key = shared_key(Algorithm::Es256).private();
    let key = tokenwheel::SigningKey::from_bytes(Algorithm::Es256, key).unwrap();
    let nameless = tokenwheel::JwtGenerator::from_key(&key, Default::default()).unwrap();
    let named = nameless.clone().with_issuer("acme").with_audience("api");
    let builder = || {
        let builder = TokenService::builder().store(MemoryRefreshStorage::new());
        builder.validator(named.validator().unwrap().with_audiences(["other"]).unwrap())
    };
    for (builder, expected) in [
        (builder(), names("acme", "api")),
        (builder().generator(nameless.clone()), names("", "")),
        (builder().generator(nameless.with_issuer("own")), names("own", "")),
        (builder().generator(named.clone()).application("shop"), names("shop", "")),
    ] {
        assert_eq!(builder.build().unwrap().application(), &expected);
    }
}

#[cfg(all(feature = "postgres", feature = "redis", feature = "turso"))]
mod servers {
    use tokenwheel::Remedy;

    use super::*;
    use crate::connect::login;

    async fn a_nameless_service_does_not_start_on(url: &str) {
        let site = Site::new();
        let connect = async |key, more: &str| {
            let (storage, format) = ("[auth.storage]\nurl", table(Algorithm::V4Public, key));
            config(&site, &format!("{storage} = '{url}'\n{format}{more}")).connect().await
        };
        for more in ["", "[auth.verify]\nissuers = ['x']", "[auth.sessions]\nother_names = 'x'"] {
            let error = connect("paseto", more).await.unwrap_err();
            assert_eq!(error.remedy(), Remedy::FixConfiguration);
            assert!(error.to_string().contains("set `issuer`"), "{error}");
        }
        for more in ["issuer = 'a'", "audience = 'a'", "[auth.sessions]\nrealm = 'a'"] {
            let service = connect("paseto", more).await.unwrap();
            login(&service).await;
            assert_eq!(service.sessions("1").await.unwrap().len(), 1, "{more}");
        }
        // These start no session.
        connect("", &key_paths(&["paseto.verify"])).await.unwrap();
        connect("paseto", "[auth.refresh_tokens]\nenabled = false").await.unwrap();
    }

    #[tokio::test]
    #[ignore = "needs PostgreSQL; run `cargo xtask test`"]
    async fn on_postgres_a_service_needs_a_name() {
        a_nameless_service_does_not_start_on(&test_servers::Postgres::start().url()).await;
    }

    #[tokio::test]
    #[ignore = "needs Redis; run `cargo xtask test`"]
    async fn on_redis_a_service_needs_a_name() {
        a_nameless_service_does_not_start_on(&test_servers::Redis::start().url()).await;
    }

    #[tokio::test]
    #[ignore = "needs sqld; run `cargo xtask test`"]
    async fn on_a_turso_server_a_service_needs_a_name() {
        a_nameless_service_does_not_start_on(&test_servers::Sqld::start().url()).await;
    }
}
