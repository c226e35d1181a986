//! The conditions on walls and on the level set's boundary, whose outward normal is ν:
//!
//! ```text
//! a temperature g   ∫dt ∫ −κ ∂νu v − κ ∂νv (u − g) + p (u − g) v       (Nitsche's method)
//! an inflow         ∫dt ∫ −q(u) v
//! ablation at M     ∫dt ∫ max(q(u) − κ ∂νu + p (u − M), 0) v
//! ```

use multiversion::multiversion;

use super::materials::Properties;
use super::patches::Patches;
use super::slab::Slab;
use super::space::CutSpace;
use super::values::PartValues;
use crate::element::{GaussPoint, Lanes, dot};
use crate::error::Result;
use crate::scheme::assembler::{Account, Sink};
use crate::scheme::form::{ElementMatrix, Form};
use crate::scheme::law::Law;
use crate::scheme::sampler::Sites;
use crate::scheme::terms::{self, Contact, Traces};

/// The points of some patches at which one condition holds.
#[derive(Clone)]
pub struct Boundary {
    /// Which Gauss point in time, and which patches of its level.
    pub gauss: usize,
    pub patches: usize,
    pub condition: usize,
    /// 0 where another condition holds.
    pub weights: Vec<Lanes>,
}

impl Boundary {
    /// Those behind the points at which it holds.
    pub fn parts(&self, space: &CutSpace) -> impl Iterator<Item = u32> {
        let parts = self.on(space).parts;
        let lanes =
            (0..parts.count).filter(|&lane| self.weights.iter().any(|weights| weights.0[lane] != 0.0));
        lanes.map(move |lane| parts.items[lane][0])
    }

    /// The patches that it lies on.
    pub fn on<'a>(&self, space: &'a CutSpace) -> &'a Patches {
        &space.level(self.gauss + 1).patches[self.patches]
    }
}

/// Nitsche's penalty, in units of κ over a patch's length.
pub fn penalty(slab: &Slab) -> f64 {
    20.0 * slab.spaces.unknowns.space.basis.degree.pow(2) as f64
}

/// The conduction through one side of some patches.
pub struct Conduction<'a, const D: usize> {
    pub values: PartValues<'a, D>,
    /// Their slopes are the flux over what [`Self::at`] returns.
    pub traces: Traces,
    /// The derivatives of those slopes in u, which are 0 unless κ has axes.
    pub turns: Vec<Lanes>,
    length: Lanes,
    conductivities: Vec<Lanes>,
    axes: usize,
}

impl<'a, const D: usize> Conduction<'a, D> {
    pub fn new(slab: &Slab<'a>) -> Self {
        let values = slab.values();
        Self {
            traces: Traces::new(values.shapes.len()),
            turns: vec![Lanes::ZERO; values.shapes.len()],
            values,
            length: Lanes::ONE,
            conductivities: Vec::new(),
            axes: 1,
        }
    }

    pub fn reinit(&mut self, slab: &Slab, patches: &Patches, side: usize, gauss: &GaussPoint) {
        self.values.reinit_on(slab.iterate, (patches.parts.map(|parts| parts[side]), &patches.places), gauss);
        self.length = patches.lengths[side];
    }

    pub fn sample(&mut self, material: &Properties, t: f64, weights: &[Lanes]) -> Result<()> {
        let sites = Sites { places: &self.values.places, weights, u: &self.values.u, normals: &[] };
        self.axes = material.axes;
        material.conductivity.sample_where(t, sites, &mut self.conductivities)
    }

    /// Moves `traces` to point `p`. Returns ν·κν over the patch's length, and its derivative in u.
    pub fn at(&mut self, patches: &Patches, p: usize) -> [Lanes; 2] {
        conduct(self, patches, p)
    }
}

#[multiversion(targets("x86_64+avx2+fma"))]
fn conduct<const D: usize>(side: &mut Conduction<D>, patches: &Patches, p: usize) -> [Lanes; 2] {
    let (u, normal, count) = (side.values.at(p), patches.normal::<D>(p), patches.weights.len());
    let (mut conormal, mut turn) = (normal, normal);
    for c in 0..D {
        let axis = c.min(side.axes - 1);
        conormal[c] = normal[c] * side.conductivities[axis * count + p];
        turn[c] = normal[c] * side.conductivities[(side.axes + axis) * count + p];
    }
    let [conductance, change] = [dot(&conormal, &normal) / side.length, dot(&turn, &normal) / side.length];
    for c in 0..D {
        conormal[c] = conormal[c] / conductance;
        turn[c] = (turn[c] - conormal[c] * change) / conductance;
    }
    let traces = &mut side.traces;
    for j in 0..traces.values.len() {
        let shape = side.values.shapes.get(j);
        (traces.values[j], traces.slopes[j]) = (shape.value, dot(&conormal, &shape.gradient));
        traces.slope_changes[j] = dot(&turn, &u.gradient).mul_add(shape.value, traces.slopes[j]);
        side.turns[j] = dot(&turn, &shape.gradient);
    }
    (traces.u, traces.slope) = (u.value, dot(&conormal, &u.gradient));
    [conductance, change]
}

#[multiversion(targets("x86_64+avx2+fma"))]
pub fn add<const D: usize>(
    slab: &Slab,
    boundaries: &[Boundary],
    laws: &[Law],
    sink: &mut dyn Sink,
) -> Result<()> {
    let mut side = Conduction::<D>::new(slab);
    let (n, mut form, mut matrix) =
        (side.values.shapes.len(), Form::new(sink.wants_matrix()), ElementMatrix::diagonal());
    let (mut changes, mut data) = (vec![Lanes::ZERO; n], Vec::new());
    for boundary @ Boundary { gauss, condition, weights, .. } in boundaries {
        let (gauss, law) = (&slab.time.gauss[*gauss], &laws[*condition]);
        let (t, patches) = (slab.times[gauss.level], boundary.on(slab.space));
        let (material, count) = (&slab.materials[patches.material as usize], weights.len());
        let mut scatter = |form: &mut Form, values: &PartValues<D>, account: Account| {
            matrix.begin_with(n, slab.time.block(), sink.wants_matrix());
            matrix.add(form, gauss.weight * slab.step, &gauss.value, &gauss.value);
            sink.book_to(account);
            sink.add(values.all_numbers(), &matrix);
        };

        side.reinit(slab, patches, 0, gauss);
        law.sampler.sample_where(t, Sites { u: &side.values.u, ..patches.sites(weights) }, &mut data)?;
        form.begin(n);
        if law.is_held() {
            side.sample(material, t, weights)?;
        }
        for p in 0..count {
            if law.is_temperature {
                let [conductivity, slope] = side.at(patches, p);
                changes
                    .iter_mut()
                    .zip(&side.traces.values)
                    .for_each(|(change, &shape)| *change = slope * shape);
                let contact = Contact {
                    conductivity,
                    changes: Some(&changes),
                    penalty: penalty(slab).into(),
                    conductance: None,
                };
                let factor = terms::nitsche(&mut form, weights[p], &side.traces, data[p], &contact);
                if material.axes > 1 {
                    form.add(factor, &side.turns, &side.traces.values, Lanes::ZERO);
                }
            } else {
                side.values.shapes_at(p);
                terms::inflow(&mut form, weights[p], &side.values.shapes.value, data[p], data[count + p]);
            }
        }
        scatter(&mut form, &side.values, Account::Condition(*condition));

        if let Some(melts_at) = law.melts_at {
            let sites = Sites { u: &side.values.u, ..patches.sites(weights) };
            law.whole.iter().try_for_each(|whole| whole.sample_where(t, sites, &mut data))?;
            form.begin(n);
            for p in 0..count {
                let (conductance, inflow) = (side.at(patches, p), [data[p], data[count + p]]);
                terms::ablation(
                    &mut form,
                    weights[p],
                    &side.traces,
                    (melts_at, penalty(slab)),
                    conductance,
                    inflow,
                );
            }
            scatter(&mut form, &side.values, Account::Material);
        }
    }
    Ok(())
}
