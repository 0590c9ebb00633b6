//! Stands for `rsa_ec.rs` in a build without the feature `jwt`: such keys are still recognized,
//! and get an error that names the feature.

use token_core::Error;

use crate::algorithm::Family;
use crate::material::Material;
use crate::problem::Problem;
use crate::{Algorithm, Secret};

pub(crate) fn rsa_private(_: &[u8]) -> Result<Material, Problem> {
    Err(Problem::NoJwt)
}

pub(crate) fn ec_private(_: Family, _: &[u8]) -> Result<Material, Problem> {
    Err(Problem::NoJwt)
}

pub(crate) use {ec_private as ec_public, rsa_private as rsa_public};

pub(crate) fn generate(algorithm: Algorithm) -> Result<(Secret, Vec<u8>), Error> {
    Err(Error::config(format!("a key for {algorithm} needs the `jwt` feature")))
}
