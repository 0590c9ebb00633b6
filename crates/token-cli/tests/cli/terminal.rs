use std::io;

use tokenwheel::{Caller, ClaimsBuilder, RefreshTokenMetadata};

use crate::support::{Folder, Run, utf16};

#[test]
fn a_token_is_read_as_people_paste_and_pipe_it() {
    let folder = Folder::initialized();
    let token = folder.run("mint --user 1").done();
    let clean = folder.run(&format!("verify {token}")).done();
    for run in [
        folder.run(&format!("verify Bearer {token}")),
        Run::of(folder.command("verify").arg(format!(" bearer  {token}\n"))),
        folder.pipe(format!("Bearer {token}\r\n\n").as_bytes(), "verify -"),
        folder.pipe(format!("\u{feff}{token}").as_bytes(), "verify -"),
        folder.pipe(&utf16(&format!("{token}\n")), "verify -"),
    ] {
        assert_eq!(run.done(), clean);
    }
    for input in [&b""[..], b"\xff\x00\x80", &[b'a'; 20_000]] {
        folder.pipe(input, "verify -").refused("token refused");
    }
}

#[test]
fn a_token_in_the_wrong_place_is_not_echoed() {
    let folder = Folder::initialized();
    let token = folder.run("mint --user 1").done();
    for line in
        [token.clone(), format!("login --user 1 {token}"), format!("verify {token} {token}")]
    {
        let run = folder.run(&line);
        run.failed("error");
        assert!(!run.stderr.contains(&token[20..60]), "{run:?}");
    }
}

#[tokio::test]
async fn control_characters_in_a_session_reach_no_terminal() {
    let folder = Folder::initialized();
    let text = "a\x1b[2J\n\u{9b}\x7f\u{202e}é";
    let metadata = RefreshTokenMetadata { user_agent: Some(text.into()), ..Default::default() };
    let tokens = tokenwheel::connect(folder.path("tokenwheel.toml")).await.unwrap();
    let claims = ClaimsBuilder::new().user("1").build().unwrap();
    tokens.login_with(&claims, &Caller::new().client_id(text).metadata(metadata)).await.unwrap();

    let table = folder.run("sessions --user 1").done();
    assert_eq!(table.matches(r"a\u{1b}[2J\n\u{9b}\u{7f}\u{202e}é").count(), 2, "{table}");
    let run = folder.run("sessions --user 1 --json");
    assert_eq!(run.json()[0]["metadata"]["user_agent"], text);
    assert!(!run.done().contains(['\x1b', '\u{9b}', '\x7f', '\u{202e}']));
}

#[test]
fn output_that_nobody_reads_is_a_failure_and_not_a_panic() {
    let folder = Folder::initialized();
    let closed = || io::pipe().unwrap().1;
    // A process that another test is starting may hold the reading end for a moment.
    let broken = || {
        let mut pipe = closed();
        while io::Write::write(&mut pipe, b"x").is_ok() {}
        pipe
    };
    for line in ["login --user 1", "sessions --user 1", "--help"] {
        Run::of(folder.command(line).stdout(broken())).failed("cannot write the result");
    }
    Run::of(folder.command("verify x").stderr(broken())).refused("");
}

#[cfg(unix)]
#[test]
fn arguments_and_variables_that_are_not_utf8_cause_no_panic() {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;

    let (folder, odd) = (Folder::initialized(), OsStr::from_bytes(b"caf\xe9"));
    Run::of(folder.command("mint --user").arg(odd)).failed("UTF-8");
    Run::of(folder.command("jwks --config").arg(odd)).failed("no config file");
    Run::of(folder.command("jwks").env("TOKENWHEEL_TOKENS__ISSUER", odd)).failed("not UTF-8");
    Run::of(folder.command("jwks").env(odd, odd)).done();
}

#[test]
fn help_is_a_result_and_no_command_is_a_failure() {
    let folder = Folder::empty();
    assert!(folder.run("--help").done().contains("Exit status"));
    assert_eq!(folder.run("--version").done(), format!("tokenwheel {}", env!("CARGO_PKG_VERSION")));
    folder.run("").failed("Usage");
}
