//! One V-cycle of hypre's BoomerAMG.

use std::ffi::c_void;
use std::ptr::null_mut;
use std::sync::Once;

use mpi::ffi::MPI_Comm;
use mpi::raw::AsRaw;
use mpi::topology::SimpleCommunicator;
use mpi::traits::Communicator;

use crate::linalg::block::{Block, inverse, product, times};
use crate::linalg::matrix::Matrix;
use crate::parallel::World;

/// `HYPRE_Int` and `HYPRE_BigInt`. The build script reads their widths from hypre's header.
#[cfg(not(hypre_wide_int))]
type Int = i32;
#[cfg(hypre_wide_int)]
type Int = i64;
#[cfg(not(hypre_wide_index))]
type Index = i32;
#[cfg(hypre_wide_index)]
type Index = i64;

type Handle = *mut c_void;

const PARCSR: Int = 5555;

unsafe extern "C" {
    #[cfg_attr(hypre_initialize, link_name = "HYPRE_Initialize")]
    fn HYPRE_Init() -> Int;
    fn HYPRE_ClearAllErrors() -> Int;

    fn HYPRE_IJMatrixCreate(c: MPI_Comm, i0: Index, i1: Index, j0: Index, j1: Index, m: *mut Handle) -> Int;
    fn HYPRE_IJMatrixSetObjectType(matrix: Handle, kind: Int) -> Int;
    fn HYPRE_IJMatrixSetDiagOffdSizes(matrix: Handle, local: *const Int, remote: *const Int) -> Int;
    fn HYPRE_IJMatrixInitialize(matrix: Handle) -> Int;
    fn HYPRE_IJMatrixSetValues(
        matrix: Handle,
        count: Int,
        lengths: *mut Int,
        rows: *const Index,
        columns: *const Index,
        values: *const f64,
    ) -> Int;
    fn HYPRE_IJMatrixAssemble(matrix: Handle) -> Int;
    fn HYPRE_IJMatrixGetObject(matrix: Handle, object: *mut Handle) -> Int;
    fn HYPRE_IJMatrixDestroy(matrix: Handle) -> Int;

    fn HYPRE_IJVectorCreate(comm: MPI_Comm, first: Index, last: Index, vector: *mut Handle) -> Int;
    fn HYPRE_IJVectorSetObjectType(vector: Handle, kind: Int) -> Int;
    fn HYPRE_IJVectorInitialize(vector: Handle) -> Int;
    fn HYPRE_IJVectorAssemble(vector: Handle) -> Int;
    fn HYPRE_IJVectorSetValues(vector: Handle, count: Int, indices: *const Index, values: *const f64) -> Int;
    fn HYPRE_IJVectorGetValues(vector: Handle, count: Int, indices: *const Index, values: *mut f64) -> Int;
    fn HYPRE_IJVectorGetObject(vector: Handle, object: *mut Handle) -> Int;
    fn HYPRE_IJVectorDestroy(vector: Handle) -> Int;
    fn HYPRE_ParVectorSetConstantValues(vector: Handle, value: f64) -> Int;

    fn HYPRE_BoomerAMGCreate(solver: *mut Handle) -> Int;
    fn HYPRE_BoomerAMGSetMaxIter(solver: Handle, count: Int) -> Int;
    fn HYPRE_BoomerAMGSetTol(solver: Handle, tolerance: f64) -> Int;
    fn HYPRE_BoomerAMGSetNumFunctions(solver: Handle, count: Int) -> Int;
    fn HYPRE_BoomerAMGSetStrongThreshold(solver: Handle, threshold: f64) -> Int;
    fn HYPRE_BoomerAMGSetRelaxType(solver: Handle, kind: Int) -> Int;
    fn HYPRE_BoomerAMGSetup(solver: Handle, matrix: Handle, b: Handle, x: Handle) -> Int;
    fn HYPRE_BoomerAMGSolve(solver: Handle, matrix: Handle, b: Handle, x: Handle) -> Int;
    fn HYPRE_BoomerAMGDestroy(solver: Handle) -> Int;
}

/// One of hypre's objects, which it frees when dropped.
struct Owned {
    handle: Handle,
    destroy: unsafe extern "C" fn(Handle) -> Int,
}

impl Drop for Owned {
    fn drop(&mut self) {
        // SAFETY: each constructor pairs a new handle with its destructor, and keeps no other owner.
        unsafe { (self.destroy)(self.handle) };
    }
}

/// A matrix or a vector: the object that takes values, and its view for solvers.
struct Assembled {
    owned: Owned,
    view: Handle,
}

/// This rank's rows, one unknown at a time, with global columns.
#[derive(Default)]
struct ScalarRows {
    local_lengths: Vec<Int>,
    remote_lengths: Vec<Int>,
    columns: Vec<Index>,
    values: Vec<f64>,
}

fn vector(comm: &SimpleCommunicator, first: Index, count: Index) -> Assembled {
    let (mut handle, mut view) = (null_mut(), null_mut());
    // SAFETY: hypre's sequence for a new vector, on a live communicator.
    unsafe {
        HYPRE_IJVectorCreate(comm.as_raw(), first, first + count - 1, &mut handle);
        HYPRE_IJVectorSetObjectType(handle, PARCSR);
        HYPRE_IJVectorInitialize(handle);
        HYPRE_IJVectorAssemble(handle);
        HYPRE_IJVectorGetObject(handle, &mut view);
    }
    Assembled { owned: Owned { handle, destroy: HYPRE_IJVectorDestroy }, view }
}

fn matrix(comm: &SimpleCommunicator, first: Index, indices: &[Index], rows: &ScalarRows) -> Assembled {
    let mut lengths: Vec<Int> =
        rows.local_lengths.iter().zip(&rows.remote_lengths).map(|(a, b)| a + b).collect();
    assert_eq!(indices.len(), lengths.len());
    let last = first + indices.len() as Index - 1;
    let (columns, values) = (rows.columns.as_ptr(), rows.values.as_ptr());
    let (mut handle, mut view) = (null_mut(), null_mut());
    // SAFETY: hypre's sequence for a new matrix, on a live communicator. `scalar_rows` gives each row its
    // two lengths, and as many columns and values as they add up to. hypre copies them all.
    unsafe {
        HYPRE_IJMatrixCreate(comm.as_raw(), first, last, first, last, &mut handle);
        HYPRE_IJMatrixSetObjectType(handle, PARCSR);
        HYPRE_IJMatrixSetDiagOffdSizes(handle, rows.local_lengths.as_ptr(), rows.remote_lengths.as_ptr());
        HYPRE_IJMatrixInitialize(handle);
        HYPRE_IJMatrixSetValues(
            handle,
            lengths.len() as Int,
            lengths.as_mut_ptr(),
            indices.as_ptr(),
            columns,
            values,
        );
        HYPRE_IJMatrixAssemble(handle);
        HYPRE_IJMatrixGetObject(handle, &mut view);
    }
    Assembled { owned: Owned { handle, destroy: HYPRE_IJMatrixDestroy }, view }
}

/// The rows of `a`, each multiplied from the left by its block of `mixing`. `starts` has the global index
/// of each node's first unknown.
fn scalar_rows<const B: usize>(a: &Matrix<B>, mixing: &[Block<B>], starts: &[Index]) -> ScalarRows {
    let mut rows = ScalarRows::default();
    let mut border = a.border.iter().enumerate().peekable();
    for (i, mixing) in mixing.iter().enumerate() {
        let remote = border.next_if(|(_, row)| **row as usize == i).map(|(k, _)| a.remote.row(k));
        for line in 0..B {
            let parts = [
                (a.local.row(i), &mut rows.local_lengths),
                (remote.unwrap_or_default(), &mut rows.remote_lengths),
            ];
            for ((columns, values), lengths) in parts {
                lengths.push((columns.len() * B) as Int);
                for (&j, value) in columns.iter().zip(values) {
                    rows.columns.extend((starts[j as usize]..).take(B));
                    rows.values.extend(product(mixing, value)[line]);
                }
            }
        }
    }
    rows
}

/// An algebraic multigrid hierarchy. Fields drop in order, and each may refer to those after it.
pub struct BoomerAmg<const B: usize> {
    solver: Owned,
    matrix: Assembled,
    b: Assembled,
    x: Assembled,
    /// The global indices of this rank's unknowns.
    indices: Vec<Index>,
    /// For each node, what makes its diagonal block a multiple of I. hypre relaxes one unknown at a time,
    /// which the coupling in time would defeat.
    mixing: Vec<Block<B>>,
    /// hypre's messages stay apart from ours.
    _comm: SimpleCommunicator,
}

impl<const B: usize> BoomerAmg<B> {
    /// `None` without MPI, or if hypre cannot handle the matrix. *Collective.*
    pub fn new(world: &World, a: &Matrix<B>, dim: usize) -> Option<Self> {
        static START: Once = Once::new();
        let comm = world.communicator()?.duplicate();
        let (count, first) = (a.rows() * B, world.offset((a.rows() * B) as u64));
        let entries = (a.local.values.len() + a.remote.values.len()) as u64;
        if world.any(first + count as u64 > Index::MAX as u64 || entries > Int::MAX as u64) {
            return None;
        }
        let (count, first) = (count as Index, first as Index);
        let mut starts: Vec<Index> = (first..).step_by(B).take(a.width()).collect();
        a.halo.update(world, &mut starts, 1);
        let mixing: Vec<Block<B>> = (0..a.rows())
            .map(|i| {
                let diagonal = a.diagonal(i);
                let size = diagonal.as_flattened().iter().fold(0.0, |most: f64, v| most.max(v.abs()));
                inverse(&diagonal).map(|line| line.map(|v| v * size))
            })
            .collect();

        // SAFETY: MPI is running, since the world has a communicator.
        START.call_once(|| _ = unsafe { HYPRE_Init() });
        let indices: Vec<Index> = (first..first + count).collect();
        let matrix = matrix(&comm, first, &indices, &scalar_rows(a, &mixing, &starts));
        let (b, x) = (vector(&comm, first, count), vector(&comm, first, count));
        let mut handle = null_mut();
        // SAFETY: the solver is new, and the matrix and the vectors are assembled over the same rows.
        let status = unsafe {
            HYPRE_ClearAllErrors();
            HYPRE_BoomerAMGCreate(&mut handle);
            HYPRE_BoomerAMGSetMaxIter(handle, 1);
            HYPRE_BoomerAMGSetTol(handle, 0.0);
            HYPRE_BoomerAMGSetNumFunctions(handle, B as Int);
            HYPRE_BoomerAMGSetStrongThreshold(handle, if dim == 2 { 0.25 } else { 0.5 });
            HYPRE_BoomerAMGSetRelaxType(handle, 8); // Symmetric Gauss-Seidel, ℓ₁-scaled between ranks.
            HYPRE_BoomerAMGSetup(handle, matrix.view, b.view, x.view)
        };
        let solver = Owned { handle, destroy: HYPRE_BoomerAMGDestroy };
        let this = Self { solver, matrix, b, x, indices, mixing, _comm: comm };
        (!world.any(status != 0)).then_some(this)
    }

    /// x ≈ A⁻¹ b. A failure shows in the residual, so hypre's status is not needed. *Collective.*
    pub fn solve(&mut self, b: &[f64], x: &mut [f64]) {
        let x = &mut x[..self.indices.len()];
        for ((x, b), mixing) in x.as_chunks_mut().0.iter_mut().zip(b.as_chunks().0).zip(&self.mixing) {
            *x = times(mixing, b);
        }
        let indices = self.indices.as_ptr();
        // SAFETY: `x` has a value for each index, and all of them are this rank's.
        unsafe {
            HYPRE_IJVectorSetValues(self.b.owned.handle, x.len() as Int, indices, x.as_ptr());
            HYPRE_ParVectorSetConstantValues(self.x.view, 0.0);
            HYPRE_BoomerAMGSolve(self.solver.handle, self.matrix.view, self.b.view, self.x.view);
            HYPRE_IJVectorGetValues(self.x.owned.handle, x.len() as Int, indices, x.as_mut_ptr());
        }
    }
}
