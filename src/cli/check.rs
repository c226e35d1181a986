//! `phiheat check`.

use std::mem::MaybeUninit;

use clap::Args;
use indicatif::{DecimalBytes, HumanCount};

use super::CaseArgs;
use super::text::{aligned, count, number, print, say};
use crate::case::{Case, Formulation, Steps};
use crate::check::Preview;
use crate::error::{Error, Result};
use crate::mesh::Size;
use crate::parallel::World;
use crate::simulation::{formulation, load_case};

const EXAMPLES: &str = "\
Examples:
  phiheat check disk.toml
  phiheat check popcorn.toml --set 'mesh.cells=[2000,2000,2000]'

The exit status is 2 if the case is invalid or a run of it would fail, and 0 if there are only warnings.";

/// Validate a case, and say what a run would meet, without solving it
#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub struct Check {
    #[command(flatten)]
    case: CaseArgs,
}

impl Check {
    pub fn execute(self) -> Result<()> {
        let (mut case, background) = load_case(&World::alone(), &self.case.case, &self.case.overrides)?;
        let (reason, findings) = formulation::settle(&World::alone(), &mut case, background.size, None)?;
        let mut preview = Preview::new(&case, &background, findings)?;
        if let Some(free) = free_space().filter(|&free| preview.disk > free) {
            preview.warnings.push(format!(
                "the checkpoints need about {}, and this directory has {} free. Set checkpoint.every or \
                 checkpoint.keep, or write elsewhere with -o",
                bytes(preview.disk),
                bytes(free)
            ));
        }
        let verdict = match (preview.faults.len(), preview.warnings.len()) {
            (0, 0) => "ready to run".into(),
            (0, warnings) => format!("valid, with {}", count(warnings, "warning")),
            _ => "a run would fail".into(),
        };
        let mut lines = vec![("case", self.case.case.display().to_string())];
        lines.push(("formulation", format!("{}, since {reason}", case.method.formulation.name())));
        lines.extend(figures(&case, background.size, &preview));
        lines.push(("verdict", verdict));
        print(aligned(&lines))?;
        preview.warnings.iter().for_each(|warning| say(format!("warning: {warning}")));
        if preview.faults.is_empty() { Ok(()) } else { Err(Error::input(preview.faults.join("\n  and "))) }
    }
}

fn bytes(bytes: f64) -> DecimalBytes {
    DecimalBytes(bytes as u64)
}

fn figures(case: &Case, size: Size, preview: &Preview) -> Vec<(&'static str, String)> {
    let Preview { steps, samples, .. } = *preview;
    let in_a_slab = |value: f64| match samples {
        0 => format!("about {value:.1e} in a slab"),
        _ => format!("up to {} in a slab", HumanCount(value as u64)),
    };
    let (method, shapes) = (case.method, if case.dim == 2 { "triangles" } else { "tetrahedra" });
    let disk = match preview.checkpoints {
        0 => "no checkpoints".into(),
        kept => format!("about {} in {}", bytes(preview.disk), count(kept, "checkpoint")),
    };
    let motion = match preview.cells_crossed {
        0.0 => "the boundary is at rest".into(),
        cells => format!("the boundary crosses about {cells:.2} cells in a slab"),
    };
    let reached = preview.contacts.chunk_by(|a, b| (a.time, a.has_condition) == (b.time, b.has_condition));
    let reached = reached.map(|alike| {
        let names = alike.iter().map(|contact| match contact.wall.as_deref() {
            Some("all") => "[walls.all]",
            name => name.unwrap_or("a wall"),
        });
        let lack = if alike[0].has_condition { "" } else { " (no condition)" };
        format!("{}{lack} from t = {}", names.collect::<Vec<_>>().join(", "), number(alike[0].time))
    });
    let walls = match reached.collect::<Vec<_>>().join("; ") {
        none if none.is_empty() => "the domain touches none".into(),
        list => format!("the domain touches {list}"),
    };
    let resolution = match preview.resolution {
        Some([inside, cut]) => {
            format!("at worst {} cells inside for {} cut", HumanCount(inside as u64), HumanCount(cut as u64))
        }
        None if samples == 0 => "not checked".into(),
        None if method.formulation == Formulation::Cut => "cells are cut as finely as the shape needs".into(),
        None => "the boundary cuts no cell".into(),
    };
    let basis = match samples {
        0 => "estimates from the level set, since the mesh is too large to mark here".into(),
        _ => format!("{samples} of {} marked", count(steps, "slab")),
    };
    let (end, tolerance) = (number(case.time.end), case.time.tolerance);
    let slabs = match case.time.steps {
        _ if case.time.steady => "one, for the steady state".into(),
        Steps::Automatic => {
            format!("at least {steps}, to t = {end}, each as long as a tolerance of {tolerance:e} allows")
        }
        _ => format!("{steps} of length {}, to t = {end}", number(case.time.end / steps as f64)),
    };
    let for_level_set = match method.formulation {
        Formulation::PhiFem => format!(", {} for the level set", method.level_set_degree),
        Formulation::Cut => String::new(),
    };
    let mut lines = vec![
        ("mesh", format!("{} {shapes}, h = {}", HumanCount(size.cells as u64), number(size.h))),
        ("degrees", format!("{} in space, {} in time{for_level_set}", method.degree, case.time.degree)),
        ("slabs", slabs),
        ("active cells", in_a_slab(preview.active_cells)),
        ("unknowns", in_a_slab(preview.unknowns)),
        (
            "memory",
            format!(
                "about {} of data; this machine has {}",
                bytes(preview.memory),
                bytes(preview.available_memory)
            ),
        ),
        ("disk", disk),
        ("motion", motion),
        ("walls", walls),
        ("resolution", resolution),
    ];
    if preview.is_quench {
        lines.push((
            "start",
            "a quench: u jumps at the boundary, so the first slabs are the least accurate".into(),
        ));
    }
    lines.push(("based on", basis));
    lines
}

/// The bytes that the user may still write to the file system of the working directory.
fn free_space() -> Option<f64> {
    let mut facts = MaybeUninit::<libc::statvfs>::uninit();
    // SAFETY: the path ends in a NUL, and statvfs fills the whole struct when it returns 0.
    let facts =
        unsafe { (libc::statvfs(c".".as_ptr(), facts.as_mut_ptr()) == 0).then(|| facts.assume_init()) }?;
    Some(facts.f_bavail as f64 * facts.f_frsize as f64)
}
