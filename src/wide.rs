//! What kernels ask of the processor: AVX-512 where arithmetic bounds them, and prefetching where memory does.
//! `multiversion` would leave Skylake and Cascade Lake without the first.

/// Defines a function with a version for AVX-512, one for AVX2 and one for any processor.
macro_rules! wide {
    ($(#[$doc:meta])* $vis:vis fn $name:ident $(<$(const $n:ident: usize),*>)? ($($argument:ident: $type:ty),* $(,)?) $(-> $result:ty)? $body:block) => {
        $(#[$doc])*
        #[inline]
        $vis fn $name $(<$(const $n: usize),*>)? ($($argument: $type),*) $(-> $result)? {
            #[multiversion::multiversion(targets("x86_64+avx2+fma"))]
            fn narrow $(<$(const $n: usize),*>)? ($($argument: $type),*) $(-> $result)? $body

            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx512f,avx512dq")]
                fn wide $(<$(const $n: usize),*>)? ($($argument: $type),*) $(-> $result)? $body

                if is_x86_feature_detected!("avx512dq") {
                    // SAFETY: the processor has AVX-512 DQ, and with that all else that the function asks.
                    return unsafe { wide $(::<$($n),*>)? ($($argument),*) };
                }
            }
            narrow $(::<$($n),*>)? ($($argument),*)
        }
    };
}

pub(crate) use wide;

/// `for $i in 0..$count`, spelled out for up to ten turns. The compiler vectorises a loop over lanes only if that has no
/// other loop inside, and does not unroll a long one by itself.
macro_rules! unrolled {
    (for $i:ident in ..$count:expr => $body:block) => {
        const { assert!($count < 11) };
        unrolled!($i, $count, $body; 0 1 2 3 4 5 6 7 8 9)
    };
    ($i:ident, $count:expr, $body:block; $($turn:literal)*) => {
        $(if const { $turn < $count } {
            let $i: usize = std::convert::identity($turn);
            $body
        })*
    };
}

pub(crate) use unrolled;

/// For a loop whose every turn is a vector operation already. With AVX-512, the compiler would else work on several
/// turns at once, by gathers that are many times slower.
#[inline(always)]
pub(crate) fn one_turn_at_a_time() {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: it has no instruction.
    unsafe {
        std::arch::asm!("", options(nomem, nostack, preserves_flags));
    }
}

/// Asks the processor to bring `values[index]` into its cache. The index may lie beyond the end: loops ask for what is
/// a few kilobytes ahead, where a profile shows that the processor does not fetch it by itself.
#[inline(always)]
pub(crate) fn prefetch<T>(values: &[T], index: usize) {
    hint(values.as_ptr().wrapping_add(index));
}

/// The same for what lies two kilobytes beyond `values[index]`.
#[inline(always)]
pub(crate) fn prefetch_ahead<T>(values: &[T], index: usize) {
    hint(values.as_ptr().wrapping_add(index).wrapping_byte_add(2048));
}

/// The same for the first few `lines` of the cache that a list takes. Asking for its true length would cost a branch
/// that waits for memory.
#[inline(always)]
pub(crate) fn prefetch_lines<T>(values: &[T], lines: usize) {
    (0..lines).for_each(|line| hint(values.as_ptr().wrapping_byte_add(64 * line)));
}

#[inline(always)]
fn hint<T>(_address: *const T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is a hint that cannot fault at any address, and every x86-64 processor has it.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}

/// The items that a loop at `index` will meet soon and later. It prefetches the record of the second, and what the
/// record of the first refers to.
#[inline(always)]
pub(crate) fn coming<T: Copy>(items: &[T], index: usize) -> Option<[T; 2]> {
    const AHEAD: usize = 16;
    items.get(index + 2 * AHEAD).map(|&later| [items[index + AHEAD], later])
}
