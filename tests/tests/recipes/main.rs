//! The manual's recipes, run as they are printed.

mod password;
mod streams;
mod tenant;

use tokenwheel::{MemoryRefreshStorage, PasetoGenerator, TokenService};

#[test]
fn the_manual_prints_the_recipes_that_are_tested() {
    for (page, recipe) in [
        (include_str!("../../../docs/security.md"), include_str!("printed/login.rs")),
        (include_str!("../../../docs/changing-claims.md"), include_str!("printed/tenant.rs")),
        (include_str!("../../../docs/streams.md"), include_str!("printed/sse.rs")),
        (include_str!("../../../docs/streams.md"), include_str!("printed/websocket.rs")),
        (include_str!("../../../docs/streams.md"), include_str!("printed/grpc.rs")),
    ] {
        assert!(page.contains(&format!("```rust\n{recipe}```")));
    }
}

fn service() -> TokenService {
    let generator = PasetoGenerator::with_symmetric_key([7; 32], Default::default());
    let builder = TokenService::builder().validator(generator.validator().unwrap());
    builder.generator(generator).store(MemoryRefreshStorage::new()).build().unwrap()
}
