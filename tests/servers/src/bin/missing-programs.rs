//! Prints each program that tests need and this machine lacks, with its Debian package if any.

fn main() {
    for program in test_servers::Program::ALL.iter().filter(|program| program.find().is_none()) {
        println!("{} {}", program.name, program.package.unwrap_or_default());
    }
}
