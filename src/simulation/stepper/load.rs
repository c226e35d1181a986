//! From a case file's text to the case and its background mesh.

use std::path::Path;

use crate::case::{Case, Draft, MeshSource};
use crate::error::Result;
use crate::mesh::{Background, gmsh};
use crate::parallel::World;

/// `origin` is where the text came from, for messages and relative paths. Rank 0 alone reads a mesh
/// file, which sets the dimension. *Collective.*
pub fn load(world: &World, text: &str, origin: &Path, overrides: &[String]) -> Result<(Case, Background)> {
    let draft = world.agree(Draft::parse(text, origin, overrides))?;
    let file = draft.mesh_file().filter(|_| world.is_root());
    let mesh =
        world.agree(file.map(|path| gmsh::read(&path).map_err(|e| e.within("mesh.file"))).transpose())?;
    let dim = world.on_root(|| Ok(mesh.as_ref().map(|mesh| mesh.dim)))?;
    let case = world.agree(draft.resolve(dim))?;
    let background = match case.mesh {
        MeshSource::Box { lower, upper, cells } => {
            Background::of_box(case.dim, lower, upper, cells, &case.walls)
        }
        MeshSource::File(_) => Background::of_file(world, mesh, &case.walls)?,
    };
    Ok((case, background))
}
