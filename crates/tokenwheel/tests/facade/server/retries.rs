//! Two instances whose config has only a key and an issuer.

use std::sync::Mutex;
use std::thread;

use oauth2::basic::BasicErrorResponseType::InvalidGrant;
use test_servers::Proxy;

use super::oauth_client::{exchange, refresh};
use super::process::{Server, configure, serve_if_child};

#[test]
fn an_oauth_client_stays_signed_in_through_parallel_refreshes_and_a_lost_reply() {
    serve_if_child();
    let (_folder, config) = configure("issuer = 'shop'");
    let servers = [(); 2].map(|()| Server::start(&config));

    // Each thread takes whatever token is stored, and stores the answer.
    let first = servers[0].login("alice").1;
    let (stored, (done, answers)) = (Mutex::new(first.clone()), std::sync::mpsc::channel());
    thread::scope(|scope| {
        for (index, server) in servers.iter().cycle().take(32).enumerate() {
            let (stored, done) = (&stored, done.clone());
            scope.spawn(move || {
                let token = stored.lock().unwrap().clone();
                let outcome = refresh(server, &token).map(|it| *stored.lock().unwrap() = it.1);
                done.send(()).unwrap();
                outcome.unwrap();
            });
            // The second half starts once a new token is stored.
            if index == 15 {
                answers.recv().unwrap();
            }
        }
    });
    let token = stored.into_inner().unwrap();
    assert_ne!(token, first);
    assert_eq!(servers[1].get("/me", &refresh(&servers[0], &token).unwrap().0).0, 200);

    let spent = servers[0].login("bob").1;
    let network = Proxy::start(servers[0].address.rsplit(':').next().unwrap().parse().unwrap());
    network.cut_after_write(b"grant_type");
    assert!(exchange(&format!("127.0.0.1:{}", network.port()), &spent, &[]).is_err());
    assert_eq!(network.cuts(), 1);
    let (access, token) = refresh(&servers[1], &spent).unwrap();
    assert_eq!(servers[0].get("/me", &access).0, 200);

    assert_eq!(servers[0].refresh_as_another_program(&spent), "invalid_grant");
    assert_eq!(servers[1].get("/me", &access).0, 401);
    assert_eq!(refresh(&servers[1], &token), Err(InvalidGrant));
}
