//! AVX-512 for the few kernels that arithmetic bounds. `multiversion` would leave Skylake and Cascade Lake without it.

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
